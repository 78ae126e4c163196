"""The link as an expression of the terms. It is the one description that both backends compile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_emos.kernels.program import ADD, CONSTANT, DIVIDE, EXP, MULTIPLY, POWER
from bayes_emos.terms.term import Block

LINEAR = -1  # beside the kernel's operations: the sum of some blocks

type Operand = Expression | float


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on operands. Adding 0 and multiplying by 1 or 0 leave no trace."""

    operation: int
    operands: tuple[Any, ...]

    def __add__(self, other: Operand) -> Operand:
        return self if other == 0.0 else Expression(ADD, (self, other))

    def __mul__(self, other: Operand) -> Operand:
        if other == 0.0:
            return 0.0
        return self if other == 1.0 else Expression(MULTIPLY, (self, other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Operand:
        return -1.0 * self

    def __sub__(self, other: Operand) -> Operand:
        return self + -other

    def __rsub__(self, other: float) -> Operand:
        return -self + other

    def __truediv__(self, other: Operand) -> Operand:
        return Expression(DIVIDE, (self, other))

    def __rtruediv__(self, other: float) -> Operand:
        return Expression(DIVIDE, (other, self))

    def __pow__(self, other: Operand) -> Operand:
        """Of a base that is not negative."""
        return self if other == 1.0 else Expression(POWER, (self, other))


def predictor(blocks: Sequence[Block], default: float) -> Operand:
    """``(Σ additive terms) · exp(Σ factors)``, with ``default`` in place of an empty first sum."""
    additive = tuple(block for block in blocks if not block.term.is_factor)
    factors = tuple(block for block in blocks if block.term.is_factor)
    level = Expression(LINEAR, additive) if additive else default
    return level * Expression(EXP, (Expression(LINEAR, factors),)) if factors else level


def evaluate[T](outputs: Sequence[Operand], step: Callable[..., T]) -> list[T]:
    """Call ``step(operation, *operands)`` once for each part of the expressions, inside out.

    The operands are a number for ``CONSTANT``, blocks for ``LINEAR``, and else earlier results.
    """
    results: dict[Operand, T] = {}
    return [_visit(output, step, results) for output in outputs]


def _visit[T](part: Operand, step: Callable[..., T], results: dict[Operand, T]) -> T:
    if part not in results:
        if not isinstance(part, Expression):
            results[part] = step(CONSTANT, float(part))
        elif part.operation == LINEAR:
            results[part] = step(LINEAR, *part.operands)
        else:
            results[part] = step(part.operation, *(_visit(x, step, results) for x in part.operands))
    return results[part]
