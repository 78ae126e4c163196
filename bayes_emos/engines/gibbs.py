"""The posterior of the CRPS, ``prior · exp(-η Σ CRPS)``, with the learning rate η from the data."""

from dataclasses import replace

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.design.objective import Objective
from bayes_emos.engines.engine import Engine, Estimate, Settings
from bayes_emos.engines.nuts import sample, sample_once
from bayes_emos.engines.optimiser import minimise
from bayes_emos.engines.resampling import resampled
from bayes_emos.execution.runner import Runner
from bayes_emos.scoring.significance import date_codes

_RESAMPLES = 200
_MOST_PILOTS = 6
_MOST_CASES = 500
_CLOSE = 0.05  # in the log of the ratio of the spreads; a pilot's own error is about as large
_FAR = 0.25
_THINNING = 3  # the CRPS leaves (a0, b0, delta) a long bent ridge, which chains cross slowly


def _spread(objective: Objective, values: Floats) -> float:
    """How much the predictive mean varies over rows of coefficients, on average over the cases."""
    cases = objective.data[:: -(-len(objective.data) // _MOST_CASES)]
    return float(objective.design.distribution(cases, values).mean().std(axis=0).mean())


def _learning_rate(objective: Objective, settings: Settings, runner: Runner) -> tuple[float, float]:
    """The rate, and the ratio of the posterior's spread to the bootstrap's in the last pilot run.

    Penalised blocks have no point estimate, so both sides do without them.
    """
    data = objective.data
    pilot = replace(objective, design=objective.design.without_penalised_blocks())
    best = minimise(pilot, Runner()).values
    estimates = [
        minimise(replace(pilot, data=resample, warm_start=best), Runner()).values
        for resample in resampled(data, _RESAMPLES, settings.seed)
    ]
    target = _spread(pilot, np.array(estimates))

    floor = 1e-3 * pilot.design.summary.scale * len(data)  # an all-dry archive has a CRPS of 0
    total = pilot.loss(pilot.arrays, best, np.empty(best.size)) + floor
    # At the least, a date counts as a quarter of a case; below that the prior would be all.
    least = (date_codes(data.dates, len(data)).max() + 1) / (4 * total)
    most = 20 * len(data) / total
    rate = (least * most) ** 0.5
    short = Settings(settings.seed, 200, 150, 2, settings.target_accept)
    for _ in range(_MOST_PILOTS):
        draws = sample_once(pilot, short, runner.silent(), rate).values
        ratio = _spread(pilot, draws.reshape(-1, draws.shape[-1])) / max(target, 1e-12)
        better = float(np.clip(rate * ratio**2, least, most))
        if abs(np.log(better / rate)) < 2 * _CLOSE:
            break
        rate = better
    return rate, ratio


def _run(objective: Objective, settings: Settings, runner: Runner) -> Estimate:
    """Set the rate so that the predictive mean varies as over a bootstrap of dates, then sample."""
    rate, ratio = _learning_rate(objective, settings, runner)
    estimate = sample(objective, settings, runner, rate, _THINNING)
    warnings = estimate.warnings
    if abs(np.log(ratio)) > _FAR:
        warnings += (
            f"The posterior's spread is {ratio:.2g} times the bootstrap's at the best learning "
            "rate. Train on more dates, or use the method bayes.",
        )
    diagnostics = estimate.diagnostics | {"learning_rate": rate, "spread_ratio": ratio}
    return replace(estimate, warnings=warnings, diagnostics=diagnostics)


GENERALISED_POSTERIOR = Engine(
    _run, score="crps", gives_draws=True, description="as a generalised posterior of the CRPS"
)
