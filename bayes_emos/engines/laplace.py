"""A Gaussian approximation to the posterior, at a cost linear in the cases and the stations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_emos import console
from bayes_emos.arrays import Floats
from bayes_emos.design.objective import Objective
from bayes_emos.engines.dependence import learning_rate_of, sandwich_excess
from bayes_emos.engines.engine import Engine, Estimate, Settings
from bayes_emos.engines.gaussian import Gaussian
from bayes_emos.engines.sums import summing
from bayes_emos.engines.unconstrained import UnconstrainedPosterior
from bayes_emos.engines.variational import MANY_CASES, best_mean, refined, standard_draws
from bayes_emos.engines.widths import width_steps
from bayes_emos.execution.runner import Runner

MOST_ROUNDS = 30
_USUAL_ROUNDS = 12  # for the progress bar
_STEPS_A_ROUND = 15
_NEAR = 3.0  # the fall of the log posterior in a round, below which the exact curvature is safe
_SETTLED = 0.05  # that fall, at the mode
_SETTLED_WIDTH = 0.05  # the change in the logarithm of a width
_VALUES_FOR_WIDTHS = 200_000  # draws times coefficients
_MOST_VALUES = 2e7  # draws times coefficients
_LEAST_DRAWS = 50  # of a chain
_MOST_ERROR = 0.5
_ROUNDS_A_CURVATURE = 4
_HURRY, _MOST_GAIN = 1.6, 4.0


@dataclass
class _Search:
    """Where the approximation stands, and how it got there."""

    posterior: UnconstrainedPosterior
    x: Floats
    show: Callable[[int], None]
    rounds: int = 0
    iterations: int = 0
    has_settled: bool = True

    def _count(self, steps: int) -> None:
        self.rounds, self.iterations = self.rounds + 1, self.iterations + steps
        self.show(min(self.rounds, _USUAL_ROUNDS))

    def to_mode(self) -> Gaussian:
        """Find the mode for the widths at their start, and the normal distribution there."""
        exact = is_rescaled = False
        for _ in range(MOST_ROUNDS):
            gaussian = self.posterior.approximation(self.x, exact=exact)
            self.x, fall, steps = gaussian.descend(self.posterior, self.x, _STEPS_A_ROUND, 0.02)
            self._count(steps)
            if is_rescaled and fall < _SETTLED:
                return gaussian
            if exact and not is_rescaled:
                self.posterior, self.x = _with_scales_from(self.posterior, self.x, gaussian)
                is_rescaled = True
            exact = exact or fall < _NEAR
        self.has_settled = False
        return gaussian

    def learn_widths(self, gaussian: Gaussian, rng: np.random.Generator) -> tuple[Gaussian, Floats]:
        """Update the mean and the widths in turn. Also give the spread of their coordinates.

        With the mode in place of the mean they can run away together: the mode favours
        coefficients under which a small random effect does much, which shrinks its width again.
        """
        # Random signs estimate a trace with less noise than normal numbers. One set serves all
        # rounds, so that what noise there is does not keep the widths moving.
        size = self.x.size
        signs = np.sign(rng.normal(size=(size, int(np.clip(_VALUES_FOR_WIDTHS // size, 16, 200)))))
        standard = standard_draws(self.posterior, rng, most_pairs=16)
        posterior, is_width = self.posterior, self.posterior.is_width
        gain, last = np.ones(is_width.sum()), np.zeros(is_width.sum())
        # ``excess`` makes up for a rough curvature. So with many cases the cheap one will do, and
        # each serves for some rounds.
        is_large = len(posterior.objective.data) > MANY_CASES
        kept_for = _ROUNDS_A_CURVATURE if is_large else 1
        for done in range(MOST_ROUNDS):
            self.x, excess = best_mean(posterior, self.x, gaussian, standard, steps=2)
            steps, spreads = width_steps(posterior, self.x, gaussian.root(signs), excess)
            # A width that keeps its direction is hurried on, and one that has overshot is held.
            gain[steps * last > 0] *= _HURRY if is_large else 1
            gain = np.where(
                steps * last < 0, np.minimum(gain, 1.0) / 2, np.minimum(gain, _MOST_GAIN)
            )
            last, values = np.clip(gain * steps, -1, 1), posterior.values(self.x)
            values[is_width] *= np.exp(last)
            pull = posterior.prior_gradient(self.x)
            self.x[is_width] = posterior.position(values)[is_width]
            has_settled = np.abs(last / np.maximum(gain, 1)).max() < _SETTLED_WIDTH
            if done % kept_for == 0:
                curvature = posterior.loss_curvature(self.x, exact=not is_large)
            gaussian = posterior.approximation(self.x, exact=not is_large, loss=curvature)
            if is_large:  # the mean's answer to such long steps needs no pass over the cases
                change = posterior.prior_gradient(self.x) - pull
                self.x -= gaussian.root(gaussian.root_transposed(change))
            self._count(2)
            if has_settled:
                break
        else:
            self.has_settled = False
        return gaussian, spreads * (values / posterior.jacobian(self.x))[is_width]


def _with_scales_from(
    posterior: UnconstrainedPosterior, x: Floats, gaussian: Gaussian
) -> tuple[UnconstrainedPosterior, Floats]:
    """Give each softplus the scale of its coefficient's spread.

    The bulk of the posterior is then linear in the coordinates, and so are its ridges. In
    logarithms they would be curved, and normal draws would leave them.
    """
    shared, limits = gaussian.shared, posterior.objective.coefficients.limits
    spread = np.sqrt(np.diag(gaussian.shared_covariance())) * posterior.jacobian(x)[:shared]
    is_softplus = (np.isfinite(limits[:, 0]) & ~posterior.is_width)[:shared]
    scale = posterior.scale.copy()
    scale[:shared][is_softplus] = spread[is_softplus]
    rescaled = posterior.rescaled(scale)
    return rescaled, rescaled.position(posterior.values(x))


def _run(objective: Objective, settings: Settings, runner: Runner) -> Estimate:
    coefficients, rng = objective.coefficients, np.random.default_rng(settings.seed)
    size, width_sd = coefficients.size, np.empty(0)
    with (
        summing(objective, runner) as summed,
        console.progress("Fitting", _USUAL_ROUNDS + 1, quiet=runner.quiet) as show,
    ):
        scale = coefficients.step_scale * np.where(coefficients.limits[:, 0] < 0, 1, 10)
        posterior = UnconstrainedPosterior(objective, summed, scale, learning_rate_of(objective))
        search = _Search(posterior, posterior.position(coefficients.start), show)
        gaussian, posterior = search.to_mode(), search.posterior
        if posterior.is_width.any():
            gaussian, width_sd = search.learn_widths(gaussian, rng)
        mean, gaussian, error = refined(posterior, search.x, gaussian, rng)
        excess = sandwich_excess(posterior, mean, gaussian)

    draws = min(settings.draws, max(int(_MOST_VALUES // (size * settings.chains)), _LEAST_DRAWS))
    pairs = (settings.chains * draws + 1) // 2  # opposite draws leave no noise in a linear mean
    standard, noise = (rng.normal(size=(rows, pairs)) for rows in (size, excess.shape[1]))
    offsets = (gaussian.root(standard) + excess @ noise).T
    offsets[:, posterior.is_width] *= width_sd
    values = np.empty((settings.chains * draws, size))
    for i, row in enumerate(values):  # one by one, for the memory's sake
        position = mean + offsets[i] if i < pairs else mean - offsets[i - pairs]
        row[:] = objective.design.canonical(posterior.values(position))
    warnings = []
    if not search.has_settled:
        warnings.append(
            f"The approximation had not settled after {search.iterations} iterations. "
            "Use the method bayes."
        )
    elif not error <= _MOST_ERROR:
        warnings.append(
            f"The posterior is far from normal (approximation error {error:.2f}, above "
            f"{_MOST_ERROR}), so its intervals cannot be trusted. Use the method bayes."
        )
    diagnostics = {"iterations": search.iterations, "approximation_error": error}
    return Estimate(values.reshape(settings.chains, draws, size), tuple(warnings), diagnostics)


LAPLACE = Engine(
    _run,
    score="log",
    gives_draws=True,
    description="as an approximate posterior",
    needs_only_sums=True,
)
