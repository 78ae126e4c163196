"""A normal distribution by its arrow-shaped precision, at a cost linear in the sparse part."""

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.design.curvature import Curvature
from bayes_emos.engines.sparse_factor import Pattern, SparseFactor

_LEAST_CURVATURE = 0.02  # the coordinates are scaled so that a spread is about 1


class Gaussian:
    """A root ``R`` of the covariance, ``R Rᵀ``, given that ``constraints @ x = 0``.

    The sparse coefficients are eliminated first, which leaves a small dense matrix.

    Attributes
    ----------
    is_definite
        False if the shared coefficients' precision had to be made positive.
    log_determinant
        That of the precision within the constraints, up to a constant.

    Raises
    ------
    FloatingPointError
        If the sparse coefficients' precision is not positive, or some entry is not finite.
    """

    def __init__(self, precision: Curvature, constraints: Floats, pattern: Pattern) -> None:
        if not precision.is_finite:
            raise FloatingPointError("The curvature of the posterior is not finite.")
        self.size, self.shared = precision.dense.shape
        shared, across = precision.dense[: self.shared], precision.dense[self.shared :]
        self._factor = SparseFactor(precision.sparse, pattern)
        if not self._factor.is_definite:
            raise FloatingPointError("The curvature of the posterior is not positive.")
        self._regression = self._factor.solve(across)
        reduced = shared - across.T @ self._regression  # the Schur complement
        curvature, axes = np.linalg.eigh((reduced + reduced.T) / 2)
        self.is_definite = bool(curvature.min() > 0)
        curvature = np.maximum(np.abs(curvature), _LEAST_CURVATURE)
        self._shared_root = axes / np.sqrt(curvature) @ axes.T
        self._forbidden = np.zeros((self.size, 0))
        self._forbidden, spans = np.linalg.qr(self.root_transposed(constraints.T))
        pivots = np.r_[self._factor.diagonal**2, curvature, np.diag(spans) ** 2]
        self.log_determinant = float(np.log(pivots).sum())

    def _allowed(self, standard: Floats) -> Floats:
        return standard - self._forbidden @ (self._forbidden.T @ standard)

    def root(self, standard: Floats) -> Floats:
        """``R z``, for a vector or for columns: standard normal ones become draws."""
        standard = self._allowed(standard)
        shared = self._shared_root @ standard[: self.shared]
        others = self._factor.root(standard[self.shared :]) - self._regression @ shared
        return np.concatenate([shared, others])

    def root_transposed(self, gradient: Floats) -> Floats:
        """``Rᵀ g``: a gradient in the standard coordinates."""
        shared, others = gradient[: self.shared], gradient[self.shared :]
        reduced = self._shared_root @ (shared - self._regression.T @ others)
        return self._allowed(np.concatenate([reduced, self._factor.root_transposed(others)]))

    def covariance_times(self, columns: Floats) -> Floats:
        """``R Rᵀ g``: of a gradient, Newton's step."""
        return self.root(self.root_transposed(columns))

    def shared_covariance(self) -> Floats:
        """The covariance's columns for the shared coefficients."""
        return self.covariance_times(np.eye(self.size, self.shared))
