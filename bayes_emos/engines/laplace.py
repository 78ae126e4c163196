"""The normal distribution nearest to the posterior, at a cost linear in the cases and stations.

**The objective.** Let ``L(x, τ)`` be minus the log posterior, in unconstrained coordinates ``x``
and with the prior scales τ of any penalised blocks. The mean ``m``, the precision ``P`` and τ
minimise the variational free energy

    F = E[L(x, τ)] + ½ log det P,        x ~ N(m, P⁻¹)

For a quadratic ``L`` that is Laplace's approximation. Otherwise it keeps the draws on the
posterior's curved ridges, which draws about the mode would leave. At the minimum (Opper and
Archambeau 2009),

    E[∇L] = 0,        P = E[∇²L],        ∂F/∂τ = 0

**The iteration** starts near the mode, and takes the expectations by :mod:`.cubature`.

1. ``m`` takes Newton steps towards ``E[∇L] = 0``.
2. ``log τ`` takes a Newton step (:mod:`.prior_scales`), and ``m`` follows it.
3. ``P`` moves towards ``E[∇²L]``.
4. The last few of these updates are mixed (:mod:`.anderson`). If that raises ``F``, the plain
   steps 2 and 3 are halved until it does not.

Where a coefficient lies near its bound, the mixing can go round in circles. So once the updates
have stopped shrinking, step 4 is left out, and step 3 is halved whenever an update turns back.

**The test of convergence.** An iteration changes no mean, no standard deviation and no ``log τ``
by more than ``TOLERANCE`` times that quantity's posterior standard deviation.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_emos import console
from bayes_emos.arrays import Floats, Integers
from bayes_emos.design.curvature import Curvature
from bayes_emos.design.objective import Objective
from bayes_emos.design.search_state import EarlierPosterior, SearchState
from bayes_emos.engines.anderson import Anderson
from bayes_emos.engines.cubature import probes_for, rule_for, standard_points
from bayes_emos.engines.dependence import learning_rate_of, sandwich_widening
from bayes_emos.engines.descent import MOST_ITERATIONS, descend, near_mode
from bayes_emos.engines.engine import Engine, Estimate, Settings
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.prior_scales import scale_step, scale_terms
from bayes_emos.engines.unconstrained import UnconstrainedPosterior, unconstrained_posterior
from bayes_emos.errors import InputError
from bayes_emos.execution.runner import Runner

TOLERANCE = 0.05

_CASES_FOR_A_START = 50_000
_HELD_SCALE = 0.15  # of a prior scale's start, in the search for the mode
_MOST_NEWTON_STEPS = 5  # of step 1
_RELAXATION = 2 / 3  # of step 3, which overshoots: a larger precision lowers E[∇²L]
_PATIENCE = 6  # iterations without a new smallest update, after which the search has stalled
_SHARES = 0.5 ** np.arange(1, 9)  # of a step, which are tried in turn
_LINEAR_WITHIN = 2.0  # standard deviations: how far the mean follows τ, and updates are mixed
_CLEAR_STEP = 0.3  # standard deviations of a log τ
_MOST_ERROR = 0.5  # of the approximation, without a warning
_MOST_VALUES, _LEAST_DRAWS = 4e6, 50  # draws times coefficients; draws of a chain


class _Iterate(NamedTuple):
    """``mean`` also holds ``log τ``. The precision is the ``curvature`` plus the penalty."""

    mean: Floats
    curvature: Curvature


class _Update(NamedTuple):
    """The ``mean`` and the ``fall`` of ``F`` after step 1, and what steps 2 and 3 add to it.

    ``residual`` has a row with the whole change of each mean, and one with that of each ``sd``.
    """

    mean: Floats
    fall: float
    shift: Floats
    curvature: Curvature
    residual: Floats
    sd: Floats
    scale_covariance: Floats
    discount: Floats


class _Approximation:
    """An iterate with its normal distribution, and its free energy ``F``."""

    def __init__(self, posterior: UnconstrainedPosterior, at: _Iterate, points: Floats) -> None:
        self.posterior, self.at = posterior, at
        self.gaussian = posterior.gaussian(*at)
        self._offsets = offsets = self.gaussian.root(points).T
        self._expected = partial(posterior.expected, offsets=np.vstack([offsets, -offsets]))
        self._evaluation = self._expected(at.mean)
        penalty = np.vdot(offsets.T, posterior.penalty(at.mean) @ offsets.T) / len(offsets)
        others = (penalty + self.gaussian.log_determinant) / 2 + scale_terms(
            posterior.coefficients, at.mean
        )
        self.free_energy = self._evaluation.value + others if self._evaluation.is_finite else np.inf

    def update(self, probes: Floats) -> _Update:
        """Steps 1 to 3."""
        posterior, gaussian, scales = (
            self.posterior,
            self.gaussian,
            self.posterior.coefficients.scales,
        )
        found = descend(
            self._expected, self._evaluation, gaussian, _MOST_NEWTON_STEPS, TOLERANCE / 2
        )
        probed = gaussian.root(probes)
        step, covariance, response, discount = scale_step(posterior, found.x, gaussian, probed)
        shift, sd = response @ step, np.sqrt(np.mean(probed**2, axis=1))
        sd[scales] = np.sqrt(np.diag(covariance))
        overshoot = max(np.abs(shift / sd).max() / _LINEAR_WITHIN, 1.0)
        shift[scales] = step
        shift /= overshoot
        curvature = posterior.curvature(found.x + self._offsets, found.bend) - self.at.curvature
        narrowing = np.mean(probed * (curvature @ probed), axis=1) / 2
        residual = np.array([found.x + shift - self.at.mean, narrowing * sd])
        fall = self._evaluation.value - found.value
        return _Update(found.x, fall, shift, curvature, residual, sd, covariance, discount)


type _Start = tuple[UnconstrainedPosterior, _Iterate]  # the first in coordinates that suit it


def _with_stand_in(posterior: UnconstrainedPosterior, mean: Floats) -> _Start:
    """The outer products of the cases' gradients stand in for the curvature."""
    return posterior, _Iterate(mean, posterior.curvature(mean[None], None))


def _cold_start(posterior: UnconstrainedPosterior) -> _Start:
    """Near the mode, in coordinates that suit the posterior's spread there.

    Penalised blocks are held near 0 on the way, since the mode of many weakly known effects
    overfits. The iteration, which takes their uncertainty into account, then lets them go.
    """
    x = posterior.position(posterior.coefficients.start)
    is_scale = np.isin(np.arange(x.size), posterior.coefficients.scales)
    held, least_fall = is_scale * np.log(_HELD_SCALE), 1.0
    if (rough := posterior.on_a_sample(_CASES_FOR_A_START)) is not posterior:
        # A sample has few cases at each station, and counts each many times, so it is held tighter.
        weight = rough.learning_rate / posterior.learning_rate
        tighter = held - is_scale * np.log(weight)
        x = near_mode(rough, x + tighter, least_fall=weight)[0].x - tighter
        least_fall = np.inf  # one round on all the cases is then enough
    mode, gaussian = near_mode(posterior, x + held, least_fall)
    sd = np.sqrt(np.diag(gaussian.shared_covariance()))
    suited = posterior.with_softplus_units(sd * posterior.slopes(mode.x)[: sd.size])
    return _with_stand_in(suited, suited.position(posterior.values(mode.x - held)))


def _warm_start(posterior: UnconstrainedPosterior, earlier: EarlierPosterior) -> _Start:
    """Where an earlier search ended. A new coefficient begins at its own start."""
    coefficients, state = posterior.coefficients, earlier.state
    place = pd.Index(earlier.labels).get_indexer(coefficients.labels)
    suited = posterior.with_softplus_units(
        np.where(place >= 0, state.units[place], coefficients.step_scale)
    )
    mean = suited.position(np.where(place >= 0, state.centre[place], coefficients.start))
    if (curvature := state.curvature_of(place, coefficients.shared)) is None:
        return _with_stand_in(suited, mean)
    curvature = curvature.rescaled(suited.slopes(mean))
    curvature.dense[coefficients.scales, coefficients.scales] = 1.0
    return suited, _Iterate(mean, curvature)


def _first_below(
    most: Callable[[_Iterate], float],
    posterior: UnconstrainedPosterior,
    points: Floats,
    tries: Iterable[_Iterate],
) -> _Approximation | None:
    """The first of the tries that has a positive precision, and a free energy below ``most``."""
    for at in tries:
        with suppress(FloatingPointError):
            if (found := _Approximation(posterior, at, points)).free_energy < most(at):
                return found
    return None


def _tries(
    at: _Iterate, update: _Update, scales: Integers, mixer: Anderson, relaxation: float
) -> Iterator[_Iterate]:
    """The mixture of step 4, and after it step 1 with ever less of the steps 2 and 3."""

    def stepped(of_scales: float, of_curvature: float) -> _Iterate:
        curvature = at.curvature + update.curvature * (of_curvature * relaxation)
        return _Iterate(update.mean + of_scales * update.shift, curvature)

    if np.abs(update.residual / update.sd).max() > _LINEAR_WITHIN:
        mixer.forget()
    mixed = _Iterate(*mixer.mixed(stepped(1, 1), update.residual.ravel(), np.tile(update.sd, 2)))
    # Where a scale's steps grow as it rises, mixing would lead it back to where they vanish.
    steps, moves = (own[scales] / update.sd[scales] for own in (update.shift, mixed.mean - at.mean))
    if ((steps * moves < 0) & (np.abs(steps) > _CLEAR_STEP)).any():
        mixer.forget()
        mixed = stepped(1, 1)
    yield mixed
    mixer.forget()
    yield from (stepped(share, 1) for share in _SHARES[:3] if update.shift.any())
    yield from (stepped(0, share) for share in (1, *_SHARES))


def _with_discount(level: float, now: _Approximation, discount: Floats, at: _Iterate) -> float:
    """A level of ``F``, raised by as much as discounted evidence makes a step of τ cost."""
    scales = now.posterior.coefficients.scales
    return level + float(discount @ np.expm1(-2 * (at.mean - now.at.mean)[scales])) / 2


class _Pace:
    """Whether the search has stalled, and the share of step 3 that it takes."""

    def __init__(self) -> None:
        self.has_stalled = False
        self.relaxation = _RELAXATION
        self._last = np.empty(0)
        self._sizes: list[float] = []

    def follow(self, update: _Update) -> None:
        """Take in the next update, before its steps are taken."""
        residual = (update.residual / update.sd).ravel()
        if self.has_stalled and residual @ self._last < 0:
            self.relaxation /= 2
        self._last = residual
        self._sizes.append(np.abs(residual).max())
        self.has_stalled |= bool(np.argmin(self._sizes) < len(self._sizes) - _PATIENCE)


def _iterate(
    now: _Approximation, points: Floats, show: Callable[[float], None]
) -> tuple[_Approximation, _Update, int, bool]:
    """The approximation, its last update, the number of iterations, and whether they converged."""
    posterior, mixer, pace, least = now.posterior, Anderson(), _Pace(), np.inf
    probes = probes_for(posterior.coefficients)
    for iteration in range(1, MOST_ITERATIONS + 1):
        update = now.update(probes)
        pace.follow(update)
        if pace.has_stalled:
            mixer.forget()
        # The first curvature was a stand-in, or of other cases, so it is replaced whole.
        relaxation = pace.relaxation if iteration > 1 else 1.0
        tries = _tries(now.at, update, posterior.coefficients.scales, mixer, relaxation)
        # The cubature gives F only roughly, so it may rise by about the spread of a log density.
        least = min(least, now.free_energy - update.fall)
        slack = np.sqrt(now.at.mean.size)
        most = partial(_with_discount, least + slack, now, update.discount)
        if (following := _first_below(most, posterior, points, tries)) is None:
            break
        least = most(following.at) - slack
        changes = np.vstack([update.residual, following.at.mean - now.at.mean])
        now, change = following, np.abs(changes / update.sd).max()
        if change < TOLERANCE:
            return now, update, iteration, True
        show(TOLERANCE / change)
    return now, update, iteration, False


def _error(start: Gaussian, found: _Approximation) -> float:
    """How far the posterior is from normal; 0 if it is normal.

    The error is the variance of the log ratio of the two densities over some draws, for each
    coefficient, plus the share of draws under which an observation is impossible. A curved ridge
    makes the approximation narrow, so the median log of its narrowing since the start is added.
    """
    posterior = found.posterior
    size, (points, hands) = found.at.mean.size, rule_for(posterior.objective)
    standard = np.random.default_rng(0).normal(size=(size, 6 * points // hands))
    standard[posterior.coefficients.scales] = 0.0
    log_ratios = posterior.at_each(found.at.mean + found.gaussian.root(standard).T)
    log_ratios -= (standard**2).sum(axis=0) / 2
    is_possible = np.isfinite(log_ratios)
    quartiles = np.quantile(log_ratios[is_possible] if is_possible.any() else 0.0, [0.25, 0.75])
    variance = (np.ptp(quartiles) / 1.35) ** 2  # as for a normal sample; one wild draw adds nothing
    # A penalised block narrows with its scale, which says nothing of the posterior's shape.
    is_plain = ~posterior.coefficients.is_penalised[: start.shared]
    before, after = (np.diag(own.shared_covariance())[is_plain] for own in (start, found.gaussian))
    narrowing = max(np.median(np.log(before / after)) / 2, 0.0)
    return float(variance / size + 1 - is_possible.mean() + narrowing)


def _draws(
    found: _Approximation, scale_covariance: Floats, widening: Floats, settings: Settings
) -> Floats:
    """Of shape ``(chain, draw, coefficient)``, in opposite pairs: a linear mean has no noise."""
    posterior = found.posterior
    coefficients, rng = posterior.coefficients, np.random.default_rng(settings.seed)
    size, scales, chains = coefficients.size, coefficients.scales, settings.chains
    draws = min(settings.draws, max(int(_MOST_VALUES // (size * chains)), _LEAST_DRAWS))
    of_scales = np.linalg.cholesky(scale_covariance)
    values = np.empty((2, (chains * draws + 1) // 2, size))
    for some in np.array_split(values, 1 + values.size // 2_000_000, axis=1):  # to save memory
        standard, noise = (rng.normal(size=(n, some.shape[1])) for n in (size, widening.shape[1]))
        offsets = found.gaussian.root(standard) + widening @ noise
        offsets[scales] = of_scales @ standard[scales]
        for own, sign in zip(some, (1, -1), strict=True):
            own[:] = posterior.objective.design.canonical(
                posterior.values(found.at.mean + sign * offsets.T)
            )
    # A station's effect is known to two digits, and in single precision takes half the file.
    values[..., coefficients.shared :] = values[..., coefficients.shared :].astype(np.float32)
    return values.reshape(-1, size)[: chains * draws].reshape(chains, draws, size)


class _Result(NamedTuple):
    """The first and the last approximation of a search, and how it went."""

    first: _Approximation
    found: _Approximation
    last: _Update
    iterations: int
    has_converged: bool
    error: float


def _search(start: _Start, show: Callable[[int], None]) -> _Result:
    posterior, at = start
    points = standard_points(posterior.coefficients, rule_for(posterior.objective))
    # Where a GEV's support ends within the points, the start is made narrower.
    narrower = (at._replace(curvature=at.curvature * share**-2) for share in (1.0, *_SHARES))
    if (first := _first_below(lambda _: np.inf, posterior, points, narrower)) is None:
        raise InputError("The posterior is too far from normal to begin. Use the method bayes.")
    show(20)
    ended = _iterate(first, points, lambda near: show(20 + round(75 * near**0.3)))
    return _Result(first, *ended, _error(first.gaussian, ended[0]))


def _is_sound(result: _Result) -> bool:
    """Whether a warm start ended well, and near enough for its coordinates to suit these data."""
    sd = np.sqrt(np.diag(result.found.gaussian.shared_covariance()))
    moves = (result.found.at.mean - result.first.at.mean)[: sd.size] / np.maximum(sd, 1e-9)
    is_near = np.median(np.abs(moves)) <= _LINEAR_WITHIN
    return bool(is_near and result.has_converged and result.error <= _MOST_ERROR)


def _state(result: _Result, is_warm: bool) -> SearchState:
    """Over many warm starts, the units keep their ratio to the posterior's standard deviations."""
    posterior, (mean, curvature) = result.found.posterior, result.found.at
    units = posterior.units.copy()
    if is_warm:
        before, after = (
            np.diag(own.gaussian.shared_covariance()) for own in (result.first, result.found)
        )
        units[: after.size] *= np.sqrt(np.maximum(after, 1e-12) / np.maximum(before, 1e-12))
    per_coefficient = curvature.rescaled(1 / posterior.slopes(mean))
    return SearchState.of(posterior.values(mean), units, per_coefficient)


def _run(objective: Objective, settings: Settings, runner: Runner) -> Estimate:
    with (
        unconstrained_posterior(objective, runner, learning_rate_of(objective)) as posterior,
        console.progress("Fitting", 100, quiet=runner.quiet) as show,
    ):
        result = None
        if isinstance(earlier := objective.warm_start, EarlierPosterior):
            with suppress(InputError, FloatingPointError), np.errstate(all="ignore"):
                result = _search(_warm_start(posterior, earlier), show)
        warm = result if result is not None and _is_sound(result) else None
        result = warm or _search(_cold_start(posterior), show)
        _, found, last, iterations, has_converged, error = result
        widening = sandwich_widening(found.posterior, found.at.mean, found.gaussian)
    warnings = []
    if not error <= _MOST_ERROR:
        warnings.append(
            f"The posterior is far from normal (approximation error {error:.2f}, above "
            f"{_MOST_ERROR}), so its intervals cannot be trusted. Use the method bayes."
        )
    elif not has_converged:
        warnings.append(
            f"The approximation had not settled after {iterations} iterations, so the posterior "
            "may be far from normal. Use the method bayes."
        )
    diagnostics = {"iterations": iterations, "approximation_error": error}
    draws = _draws(found, last.scale_covariance, widening, settings)
    return Estimate(draws, tuple(warnings), diagnostics, search_state=_state(result, bool(warm)))


LAPLACE = Engine(
    _run,
    score="log",
    gives_draws=True,
    description="as an approximate posterior",
    needs_only_sums=True,
)
