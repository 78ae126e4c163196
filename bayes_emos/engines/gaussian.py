"""A normal distribution by its arrow-shaped precision, at a cost linear in the random effects."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

from bayes_emos.arrays import Floats
from bayes_emos.design.curvature import Curvature

type WithGradient = Callable[[Floats], tuple[float, Floats]]

_LEAST_CURVATURE = 0.02  # the coordinates are scaled so that a spread is about 1
_MANY = 2000  # coefficients
_IMPOSSIBLE = 1e3  # stands for an infinite rise, so that the line search steps back


class Gaussian:
    """A root ``R`` of the covariance, ``R Rᵀ``, given that ``constraints @ x = 0``.

    The random effects are eliminated by a sparse factorisation, which leaves a small dense matrix.

    Attributes
    ----------
    is_definite
        False if the curvature of the shared coefficients had to be made positive.

    Raises
    ------
    numpy.linalg.LinAlgError
        If that of the random effects is not positive, or some of it is not finite.
    """

    def __init__(self, precision: Curvature, constraints: Floats) -> None:
        self.precision = precision
        self.size, self.shared = precision.border.shape
        corner, cross = precision.border[: self.shared], precision.border[self.shared :]
        if not (np.isfinite(precision.border).all() and np.isfinite(precision.effects.data).all()):
            raise np.linalg.LinAlgError
        self._solve, self._root = np.array, sparse.csr_array((0, 0))
        if cross.size:
            self._factorise(precision.effects)
        self._regression = self._solve(cross)
        reduced = corner - cross.T @ self._regression
        curvature, axes = np.linalg.eigh((reduced + reduced.T) / 2)
        self.is_definite = bool(curvature.min() > 0)
        self._shared_root = axes / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE)) @ axes.T
        self._forbidden = np.zeros((self.size, 0))
        self._forbidden = np.linalg.qr(self.root_transposed(constraints.T))[0]

    def _factorise(self, effects: sparse.sparray) -> None:
        """Without pivoting, SuperLU's factors of a symmetric matrix are ``L`` and ``D Lᵀ``."""
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        try:
            factors = splu(sparse.csc_array(effects), "MMD_AT_PLUS_A", **options)
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        if not ((pivots := factors.U.diagonal()) > 0).all():
            raise np.linalg.LinAlgError
        self._solve = factors.solve
        self._root = sparse.csr_array(factors.L @ sparse.diags_array(np.sqrt(pivots)))[
            factors.perm_r
        ]

    def _allowed(self, standard: Floats) -> Floats:
        return standard - self._forbidden @ (self._forbidden.T @ standard)

    def root(self, standard: Floats) -> Floats:
        """``R z``, for a vector or for columns: standard normal ones become draws."""
        standard = self._allowed(standard)
        shared = self._shared_root @ standard[: self.shared]
        effects = self._solve(self._root @ standard[self.shared :]) - self._regression @ shared
        return np.concatenate([shared, effects])

    def root_transposed(self, gradient: Floats) -> Floats:
        """``Rᵀ g``: a gradient in the standard coordinates."""
        shared, effects = gradient[: self.shared], gradient[self.shared :]
        reduced = self._shared_root @ (shared - self._regression.T @ effects)
        below = self._root.T @ self._solve(effects) if effects.size else effects
        return self._allowed(np.concatenate([reduced, below]))

    def shared_covariance(self) -> Floats:
        """The covariance's columns for the shared coefficients."""
        return self.root(self.root_transposed(np.eye(self.size, self.shared)))

    def descend(
        self, function: WithGradient, x: Floats, steps: int, tolerance: float
    ) -> tuple[Floats, float, int]:
        """L-BFGS from ``x`` in the standard coordinates: the position, the fall, and the steps."""
        at_start, gradient = function(x)
        if not (np.isfinite(at_start) and np.isfinite(gradient).all()):
            return x, 0.0, 0
        # SciPy's first step has length 1. Among many coefficients Newton's is far longer.
        slope, longest = self.root_transposed(gradient), np.sqrt(x.size) if x.size > _MANY else 1
        unit = float(np.clip(np.linalg.norm(slope), 1, longest))

        def standardised(z: Floats) -> tuple[float, Floats]:
            if not z.any():
                return 0.0, unit * slope
            value, gradient = function(x + self.root(unit * z))
            if not (-np.inf < value - at_start < _IMPOSSIBLE and np.isfinite(gradient).all()):
                return _IMPOSSIBLE, np.zeros(z.size)
            return value - at_start, unit * self.root_transposed(gradient)

        options = {"maxiter": steps, "gtol": unit * tolerance, "ftol": 0.0}
        found = minimize(
            standardised, np.zeros(x.size), jac=True, method="L-BFGS-B", options=options
        )
        if not np.isfinite(found.x).all():  # a slope near the end of the support can overflow
            return x, 0.0, int(found.nit)
        return x + self.root(unit * found.x), -float(found.fun), int(found.nit)
