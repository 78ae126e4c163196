"""The compiled kernels as PyTensor Ops. A gradient is a second output of the same pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_emos.arrays import Floats, Integers
from bayes_emos.kernels.compiler import SOURCE_DIGEST, Kernel
from bayes_emos.kernels.regression import Problem


class _KernelOp(Op):
    """An Op whose two backends, Python and numba, both run :meth:`function`."""

    __props__ = ("kernel_name",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.kernel_name = f"{kernel.__module__}.{kernel.__qualname__}"

    def function(self) -> Kernel:
        """The call of the kernel. It copies its inputs, which may be strided or read-only."""
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self.function()(*inputs)

    def _needs_second_derivative(self, cotangents: Sequence[Any]) -> bool:
        return not isinstance(cotangents[1].type, DisconnectedType)


@register_funcify_default_op_cache_key(_KernelOp)
def _numba_form(op: _KernelOp, **_: Any) -> tuple[Kernel, int]:
    return numba_njit(op.function()), int(SOURCE_DIGEST[:12], 16)


class _PointwiseLoss(_KernelOp):
    def make_node(self, parameters: pt.TensorVariable, y: pt.TensorVariable) -> Apply:
        return Apply(self, [parameters, y], [pt.dvector(), pt.dmatrix()])

    def function(self) -> Kernel:
        kernel = self.kernel

        def pointwise(parameters: Floats, y: Floats) -> tuple[Floats, Floats]:
            rows = kernel(parameters.copy(), y.copy())
            return rows[0], rows[1:]

        return pointwise

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[1], shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self._needs_second_derivative(cotangents):
            return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        gradient = cotangents[0] * outputs[1]
        # The amount enters only as y + shift, and the shift is the last parameter.
        return [gradient, gradient[-1]]


class _TotalLoss(_KernelOp):
    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dscalar(), pt.dvector()])

    def function(self) -> Kernel:
        kernel = self.kernel

        def total(
            coefficients: Floats, columns: Floats, terms: Integers, obs: Floats
        ) -> tuple[Floats, Floats]:
            gradient = np.empty(coefficients.size)
            problem = Problem(columns.copy(), terms.copy(), obs.copy())
            return np.array(kernel(problem, coefficients.copy(), gradient)), gradient

        return total

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        if not self._needs_second_derivative(cotangents):
            gradients[0] = cotangents[0] * outputs[1]
        return gradients


def pointwise_loss(kernel: Kernel, y: Any, *parameters: Any) -> pt.TensorVariable:
    """A CSG loss kernel on ``y`` and ``(shape, scale, shift)``, which broadcast together."""
    y, *parameters = pt.broadcast_arrays(*(pt.cast(x, "float64") for x in (y, *parameters)))
    loss, _ = _PointwiseLoss(kernel)(pt.stack([p.ravel() for p in parameters]), y.ravel())
    return loss.reshape(y.shape)


def total_loss(kernel: Kernel, problem: Problem, coefficients: Any) -> pt.TensorVariable:
    """The summed loss of a training set, differentiable in the coefficients."""
    return _TotalLoss(kernel)(coefficients, *problem)[0]
