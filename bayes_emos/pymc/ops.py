"""The compiled kernels as PyTensor Ops. A gradient is a second output of the same pass."""

from collections.abc import Sequence
from secrets import token_hex
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import Kernel, fingerprint
from bayes_emos.kernels.curvature import curvature_of
from bayes_emos.kernels.program import ModelArrays


def _is_used(cotangent: Any) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


class _KernelOp(Op):
    """An Op whose two backends, Python and numba, both run :meth:`function`."""

    __props__: tuple[str, ...] = ("fingerprint",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.fingerprint = fingerprint(kernel) or token_hex(32)

    def __str__(self) -> str:
        return self.kernel.__qualname__

    def function(self) -> Kernel:
        """The call of the kernel. It copies its inputs, which may be strided or read-only."""
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        results = self.function()(*inputs)
        for output, result in zip(outputs, results if outputs[1:] else [results], strict=True):
            output[0] = result


@register_funcify_default_op_cache_key(_KernelOp)
def _numba_form(op: _KernelOp, **_: Any) -> tuple[Kernel, int]:
    return numba_njit(op.function()), int(op.fingerprint[:12], 16)


class _Curvature(_KernelOp):
    def make_node(self, parameters: pt.TensorVariable, y: pt.TensorVariable) -> Apply:
        return Apply(self, [parameters, y], [pt.dtensor3()])

    def function(self) -> Kernel:
        kernel = self.kernel

        def curvature(parameters: Floats, y: Floats) -> Floats:
            found = kernel(parameters.copy(), y.copy())
            padded = np.zeros((len(parameters), len(parameters), y.size))
            padded[: len(found), : len(found)] = found
            return padded

        return curvature


class _PointwiseLoss(_KernelOp):
    """``shift_row`` names a parameter that the amount enters only by adding to, if there is one."""

    __props__ = ("fingerprint", "shift_row")

    def __init__(self, kernel: Kernel, shift_row: int | None) -> None:
        super().__init__(kernel)
        self.shift_row = shift_row

    def make_node(self, parameters: pt.TensorVariable, y: pt.TensorVariable) -> Apply:
        return Apply(self, [parameters, y], [pt.dvector(), pt.dmatrix()])

    def function(self) -> Kernel:
        kernel = self.kernel

        def pointwise(parameters: Floats, y: Floats) -> tuple[Floats, Floats]:
            rows = kernel(parameters.copy(), y.copy())
            if len(rows) > len(parameters):
                return rows[0], rows[1:]
            return rows[0], np.vstack(
                (rows[1:], np.zeros((len(parameters) + 1 - len(rows), y.size)))
            )

        return pointwise

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[1], shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradient = cotangents[0] * outputs[1] if _is_used(cotangents[0]) else 0.0
        if _is_used(cotangents[1]):
            curvature = _Curvature(curvature_of(self.kernel))(*inputs)
            gradient += (curvature * cotangents[1]).sum(axis=1)
        if self.shift_row is None:
            return [gradient, grad_not_implemented(self, 1, inputs[1])]
        return [gradient, gradient[self.shift_row]]  # type: ignore[index]


class _TotalLoss(_KernelOp):
    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dscalar(), pt.dvector()])

    def function(self) -> Kernel:
        kernel = self.kernel

        def total(
            values: Floats,
            columns: Floats,
            program: Integers,
            constants: Floats,
            obs: Floats,
            count: Integers,
        ) -> tuple[Floats, Floats]:
            gradient = np.empty(values.size)
            arrays = ModelArrays(
                columns.copy(), program.copy(), constants.copy(), obs.copy(), count.item()
            )
            return np.array(kernel(arrays, values.copy(), gradient)), gradient

        return total

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        if not _is_used(cotangents[1]):
            gradients[0] = cotangents[0] * outputs[1]
        return gradients


def pointwise_loss(
    kernel: Kernel, y: Any, *parameters: Any, shift_row: int | None = None
) -> pt.TensorVariable:
    """A family's loss, twice differentiable, for ``y`` and parameters that broadcast together."""
    y, *parameters = pt.broadcast_arrays(*(pt.cast(x, "float64") for x in (y, *parameters)))
    rows = pt.stack([parameter.ravel() for parameter in parameters])
    return _PointwiseLoss(kernel, shift_row)(rows, y.ravel())[0].reshape(y.shape)


def on_support(y: Any, function: Any, at_infinity: float = -np.inf) -> pt.TensorVariable:
    """A log probability ``function(y)`` for amounts from 0 up, and 0 for a missing one.

    The function never sees any other amount, so no NaN can reach a gradient.
    """
    outside = (y < 0) | pt.isinf(y) | pt.isnan(y)
    beyond = pt.switch(pt.isnan(y), 0.0, pt.switch(y < 0, -np.inf, at_infinity))
    return pt.switch(outside, beyond, function(pt.switch(outside, 1.0, y)))


def total_loss(kernel: Kernel, arrays: ModelArrays, coefficients: Any) -> pt.TensorVariable:
    """The summed loss of a training set, differentiable in the coefficients."""
    return _TotalLoss(kernel)(coefficients, *(np.asarray(part) for part in arrays))[0]
