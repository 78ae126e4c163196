"""The posterior of the CRPS, ``prior · exp(-η Σ CRPS)``, with the learning rate η from the data."""

from dataclasses import replace

import msgspec
import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.execution.runner import Runner
from bayes_emos.inference.nuts import sample, sample_with_care
from bayes_emos.inference.optimiser import minimise
from bayes_emos.inference.resampling import resampled
from bayes_emos.inference.training import Estimate, Sampling, Training
from bayes_emos.scoring.significance import date_codes

_RESAMPLES = 200
_MOST_PILOTS = 6
_MOST_CASES = 500
_CLOSE = 0.05  # in the log of the ratio of the spreads; a pilot's own error is about as large
_FAR = 0.25
_THINNING = 3  # the CRPS leaves (a0, b0, delta) a long bent ridge, which chains cross slowly


def _spread(training: Training, values: Floats) -> float:
    """How much the predictive mean varies over rows of coefficients, on average over the cases."""
    cases = training.data[:: -(-len(training.data) // _MOST_CASES)]
    means = training.design.distribution(training.design.columns(cases), values).mean()
    return float(means.std(axis=0).mean())


def _learning_rate(training: Training, sampling: Sampling, runner: Runner) -> tuple[float, float]:
    """The rate, and the ratio of the posterior's spread to the bootstrap's in the last pilot run.

    Station effects have no point estimate, so both sides do without them.
    """
    data = training.data
    regional = msgspec.structs.replace(training.model, pooling="regional")
    pilot = Training.prepare(data, regional)
    point = Training.prepare(data, msgspec.structs.replace(regional, method="crps"))
    best = minimise(point).values
    estimates = [
        minimise(replace(point, data=d), best).values
        for d in resampled(data, _RESAMPLES, sampling.seed)
    ]
    target = _spread(point, np.array(estimates))

    floor = 1e-3 * point.setting.scale * len(data)  # an all-dry archive has a CRPS of 0
    total = point.loss(point.problem, best, np.empty(best.size)) + floor
    # At the least, a date counts as a quarter of a case; below that the prior would be all.
    least = (date_codes(data.dates, len(data)).max() + 1) / (4 * total)
    most = 20 * len(data) / total
    rate = (least * most) ** 0.5
    short = replace(sampling, chains=2, draws=200, tune=150)
    for _ in range(_MOST_PILOTS):
        draws = sample(pilot, short, runner.silent(), rate).values
        ratio = _spread(pilot, draws.reshape(-1, draws.shape[-1])) / max(target, 1e-12)
        better = float(np.clip(rate * ratio**2, least, most))
        if abs(np.log(better / rate)) < 2 * _CLOSE:
            break
        rate = better
    return rate, ratio


def sample_gibbs(training: Training, sampling: Sampling, runner: Runner) -> Estimate:
    """Set the rate so that the predictive mean varies as over a bootstrap of dates, then sample."""
    rate, ratio = _learning_rate(training, sampling, runner)
    estimate = sample_with_care(training, sampling, runner, rate, _THINNING)
    doubts = estimate.doubts
    if abs(np.log(ratio)) > _FAR:
        doubts += (
            f"The posterior's spread is {ratio:.2g} times the bootstrap's at the best learning "
            "rate. Train on more dates, or use the method bayes.",
        )
    diagnostics = estimate.diagnostics | {"learning_rate": rate, "spread_ratio": ratio}
    return replace(estimate, doubts=doubts, diagnostics=diagnostics)
