"""The design of any EMOS: terms make predictors, and the family's link makes those parameters."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.sharing import sharing
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.curvature import Curvature
from bayes_emos.design.design import Design, Inputs, Point
from bayes_emos.design.expression import LINEAR, evaluate, predictor
from bayes_emos.distributions.distribution import Distribution
from bayes_emos.distributions.parametric import apply_kernel
from bayes_emos.distributions.posterior import FromCoefficients
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.families.family import Family
from bayes_emos.kernels import program
from bayes_emos.kernels.chunks import CHUNK
from bayes_emos.kernels.compiler import Kernel
from bayes_emos.kernels.curvature import summed_curvature
from bayes_emos.kernels.program import ADD, CENTRE, CONSTANT, DENSE, INDEXED, INTERCEPT, ModelArrays
from bayes_emos.terms.priors import AnyPrior
from bayes_emos.terms.term import Block, Gap, Term, TrainingSummary


def _parameters(arrays: ModelArrays, values: Floats) -> Floats:
    """Of shape ``(parameter, case)``, or ``(parameter, draw, case)`` for a row per draw."""
    draws, cases = np.ascontiguousarray(np.atleast_2d(values)), arrays.columns.shape[1]
    out = np.empty((arrays.parameter_count, len(draws), cases))
    program.parameters_by_draw(arrays, draws, out)
    return out if values.ndim > 1 else out[:, 0]


def _distribution(
    family: Family, arrays: ModelArrays, columns: Floats, values: Floats
) -> Distribution:
    own = arrays._replace(columns=np.ascontiguousarray(columns))
    return family.distribution(_parameters(own, values))


def _blocks_in(operation: int, *operands: Any) -> tuple[Block, ...]:
    return () if operation == CONSTANT else operands if operation == LINEAR else sum(operands, ())


class AdditiveDesign(Design):
    """A family, and terms bound to training data.

    Attributes
    ----------
    link
        An expression of the blocks for each of the family's parameters.
    """

    def __init__(
        self,
        family: Family,
        terms: Sequence[Term],
        summary: TrainingSummary,
        priors: Mapping[str, AnyPrior],
    ) -> None:
        for term in terms:
            require_one_of("predictor", term.on, family.predictors)
        self.family, self.summary, self._priors = family, summary, priors
        self.blocks = [Block(term, term.variable(summary)) for term in terms]
        self.coefficients = Coefficients((block.variable for block in self.blocks), priors)
        self.link = family.link(
            {
                name: predictor([block for block in self.blocks if block.term.on == name], default)
                for name, default in family.predictors.items()
            }
        )
        used = {b.variable.name for found in evaluate(self.link, _blocks_in) for b in found}
        if idle := [block.term for block in self.blocks if block.variable.name not in used]:
            raise InputError(
                f"A term on {idle[0].on!r} would have no effect in this model. Leave it out."
            )
        self._constraints = [
            (CENTRE, 0, self.coefficients.slices[v.name].start, v.centred, v.size)
            for v in self.coefficients
            if v.centred
        ]

    def without_penalised_blocks(self) -> Self:
        kept = [block for block in self.blocks if not block.variable.is_penalised]
        names = {v.name for v in Coefficients((block.variable for block in kept), {})}
        priors = {key: p for key, p in self._priors.items() if key.partition("[")[0] in names}
        return type(self)(self.family, [block.term for block in kept], self.summary, priors)

    def arrays(self, train: EnsembleData) -> ModelArrays:
        """Compile the link's expressions into the kernel's program and its columns."""
        columns: list[np.ndarray] = []
        constants: list[float] = []
        instructions = list(self._constraints)
        registers, sample = count(len(self.link)), 1 + len(train) // 64

        def column(values: np.ndarray) -> int:
            """Several terms may have the same, such as the index of the station."""
            alike = (
                i for i, own in enumerate(columns) if (own[::sample] == values[::sample]).all()
            )
            if (
                found := next((i for i in alike if np.array_equal(columns[i], values)), None)
            ) is None:
                columns.append(values)
            return len(columns) - 1 if found is None else found

        def add_block(target: int, block: Block) -> None:
            first = self.coefficients.slices[block.variable.name].start
            if (basis := block.basis(train, self.summary)) is None:
                instructions.append((INTERCEPT, target, first, 0, 0))
            elif basis.indices is None:
                for i, weights in enumerate(basis.weights):
                    instructions.append((DENSE, target, first + i, column(weights), 0))
            else:
                for weights, index in zip(basis.weights, basis.indices, strict=True):
                    instructions.append((INDEXED, target, first, column(weights), column(index)))

        def step(operation: int, *operands: Any) -> int:
            target = next(registers)
            if operation == CONSTANT:
                instructions.append((CONSTANT, target, len(constants), 0, 0))
                constants.append(operands[0])
            elif operation == LINEAR:
                for block in operands:
                    add_block(target, block)
            elif operation == ADD:
                instructions.extend((ADD, target, operand, 0, 0) for operand in operands)
            else:
                instructions.append((operation, target, operands[0], operands[-1], 0))
            return target

        with sharing():
            results = evaluate(self.link, step)
        instructions += [(ADD, target, result, 0, 0) for target, result in enumerate(results)]
        return ModelArrays(
            np.array(columns, dtype=float).reshape(len(columns), len(train)),
            np.array(instructions, dtype=np.int64),
            np.array(constants, dtype=float),
            np.array(train.obs),
            len(results),
        )

    def loss(self, score: str) -> Kernel:
        return program.summed_loss(self.family.loss(score))

    def curvature(self, score: str, points: Iterable[Point], *, exact: bool) -> Curvature:
        kernel, coefficients = summed_curvature(self.family.loss(score)), self.coefficients
        dense, chunks = np.zeros((coefficients.size, coefficients.shared)), []
        for arrays, values, slopes in points:
            chunks += [
                kernel(arrays, values, slopes, exact, start, dense)
                for start in range(0, arrays.obs.size, CHUNK)
            ]
        pairs, entries = (np.concatenate(own, axis=-1) for own in zip(*chunks, strict=True))
        shape = (coefficients.size - coefficients.shared,) * 2
        return Curvature(dense, sparse.csr_array((entries, tuple(pairs)), shape))

    def gaps(self, data: EnsembleData) -> dict[Gap, int]:
        return {k: n for term, _ in self.blocks for k, n in term.gaps(data, self.summary).items()}

    def prepare(self, data: EnsembleData) -> tuple[FromCoefficients, Floats]:
        arrays = self.arrays(data)
        return partial(_distribution, self.family, arrays.take(slice(0))), arrays.columns

    def inputs(self, data: EnsembleData) -> Inputs:
        inputs: Inputs = {}
        for block in self.blocks:
            name = block.variable.name
            dim = self.coefficients.variables[name].dim
            if (basis := block.basis(data, self.summary)) is None:
                continue
            if basis.indices is not None:
                inputs[f"{name}_basis"] = ("case", f"{name}_entry"), basis.weights.T
                inputs[f"{name}_index"] = ("case", f"{name}_entry"), basis.indices.T
            elif dim:
                inputs[f"{name}_basis"] = ("case", dim), basis.weights.T
            else:
                inputs[f"{name}_basis"] = ("case",), basis.weights[0]
        return inputs

    def canonical(self, values: Floats) -> Floats:
        """Apply the constraints, as the loss does."""
        constrained = np.array(values, order="C")
        for _, _, first, centred, size in self._constraints:
            own = constrained[..., first : first + size]
            own -= own[..., :centred].mean(axis=-1, keepdims=True)
        return constrained

    def _log_likelihood(self, data: EnsembleData, draws: Floats) -> Floats:
        parameters = list(_parameters(self.arrays(data), draws))
        return -apply_kernel(self.family.loss("log"), parameters, data.obs, 1)[0]

    def simulate(self, data: EnsembleData, draws: Floats, rng: np.random.Generator) -> Floats:
        return self.family.as_observed(super().simulate(data, draws, rng))
