"""The validation behind the defaults of csg-joint. It sees no test period.

Each training period is cut into three blocks of dates, and each block is forecast from the other
two. A candidate's figure is its gain over csg-joint in per cent: in the CRPS, and in
the threshold-weighted CRPS of heavy rain. Name candidates to run only those.
"""

import sys
import warnings
from typing import ClassVar

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from measuring import ARCHIVES, SUITE, heavy_rain_score, suite_archive

import bayes_emos as be
from bayes_emos.families.csg import CSGFamily
from bayes_emos.families.gev import GEVFamily
from bayes_emos.kernels import csg
from bayes_emos.kernels.compiler import kernel
from bayes_emos.terms.ensemble import Statistic, StatisticFactor
from bayes_emos.terms.priors import Gamma, LogNormal, Normal
from bayes_emos.terms.term import Basis, Term
from bayes_emos.terms.variable import ANY_SIGN, Variable

DAY = np.timedelta64(1, "D")


class Climatology(Term, frozen=True, tag="climatology"):
    """The station's mean rain at that time of year, without the week around the case."""

    is_factor: ClassVar[bool] = False

    def learn(self, train):
        gauges = pd.DataFrame({"station": train.stations, "day": train.dates, "obs": train.obs})
        return {"gauges": gauges.drop_duplicates(["station", "day"])}

    def variable(self, summary):
        return Variable("a_climate", LogNormal(np.log(0.1), 1.0), 0.1)

    def basis(self, data, summary):
        overall = summary.state["gauges"]["obs"].mean()
        means = np.full(len(data), overall)
        for station, own in summary.state["gauges"].groupby("station"):
            days, codes = np.unique(data.dates[data.stations == station], return_inverse=True)
            apart = (days[:, None] - own["day"].to_numpy()) / DAY
            weights = np.exp(4 * (np.cos(2 * np.pi * apart / 365.25) - 1)) * (np.abs(apart) > 7)
            smooth = (weights @ own["obs"].to_numpy() + 5 * overall) / (weights.sum(axis=1) + 5)
            means[data.stations == station] = smooth[codes]
        return Basis(means[None])


class JointGEV(be.CSGJoint, frozen=True, kw_only=True, tag="gev-joint"):
    """The same optional terms on Scheuerer's GEV."""

    def family(self, scale):
        return GEVFamily()

    def own_terms(self, groups, scale):
        return be.GEV().own_terms(groups, scale)

    def optional_terms(self):
        return [
            term for term in super().optional_terms() if term.on not in ("shift", "ensemble_power")
        ]


class WithRoots(be.CSGJoint, frozen=True, kw_only=True, tag="with-roots"):
    """The members' mean square root as a further term of the baseline."""

    def own_terms(self, groups, scale):
        weight = Variable("a_root", LogNormal(np.log(0.1), 0.7), 0.1)
        term = Statistic("baseline", weight, lambda f: np.nanmean(np.sqrt(scale * f), axis=1))
        return [*super().own_terms(groups, scale), term]


def mixed_loss(weight):
    """Three quarters of the log score, and the CRPS times ``weight``."""
    log_loss, crps = csg.log_loss, csg.crps

    def loss(parameters, y):
        return 0.75 * log_loss(parameters, y) + weight * crps(parameters, y)

    return kernel(loss)


class MixedFamily(CSGFamily):
    losses: ClassVar[dict] = {}  # functools.cache could not be sent to a worker from a script

    def loss(self, score):
        # The weight frees the CRPS from the unit. It is rounded so that few kernels are compiled.
        weight = 2.0 ** round(np.log2(1 / self.scale))
        return self.losses.setdefault(weight, mixed_loss(weight))


class WithCRPS(be.CSGJoint, frozen=True, kw_only=True, tag="with-crps"):
    """The CRPS as about a quarter of the loss."""

    def family(self, scale):
        return MixedFamily(scale, spread_is_variance=False)


class Saturating(be.CSGJoint, frozen=True, kw_only=True, tag="saturating"):
    """A factor that falls only for large ensemble means."""

    def own_terms(self, groups, scale):
        slope = Variable("bend", Normal(-0.2, 0.2), 0.0, 0.25, ANY_SIGN)
        term = StatisticFactor(
            "forecast", slope, lambda f: np.log1p(np.nanmean(f, 1) / (2 * scale))
        )
        return [*super().own_terms(groups, scale), term]


SCALES = {"forecast": 0.15, "mean": 0.1, "spread": 0.075, "baseline": 0.225}


def with_scale_prior(shape, factor):
    priors = {f"tau_{on}": Gamma(shape, shape / (factor * sd)) for on, sd in SCALES.items()}
    return be.CSGJoint(priors=priors)


CANDIDATES = {
    "csg-joint": be.CSGJoint(),
    "no-power": be.CSGJoint(power=False),
    "saturation": Saturating(power=False),
    "crps-in-loss": WithCRPS(),
    "fixed-scales": with_scale_prior(1e4, 2),
    "loose-scales": with_scale_prior(3, 2),
    "climatology": be.CSGJoint(terms=[Climatology("baseline")]),
    "forgetting": be.CSGJoint(),
    "gev": JointGEV(),
    "roots": WithRoots(),
}


def favouring_near_dates(train, held_out):
    """The half of the cases that is nearest in time to the held-out block counts twice."""
    days = np.abs(train.dates[:, None] - [held_out.dates.min(), held_out.dates.max()]).min(1) / DAY
    return train[np.r_[np.arange(len(train)), np.flatnonzero(days < np.median(days))]]


def summed_scores(name, model, archive):
    warnings.simplefilter("ignore")
    data, total = suite_archive(archive)[0], 0.0
    days = np.unique(data.dates, return_inverse=True)[1]
    for block in range(3):
        is_held_out = days * 3 // (days.max() + 1) == block
        train, held_out = data[~is_held_out], data[is_held_out]
        train = favouring_near_dates(train, held_out) if name == "forgetting" else train
        fit = be.fit(train, model, draws=100, jobs=1, quiet=True)
        forecast, obs = fit.predict(held_out, draws=32), held_out.obs
        total += obs.size * np.array(
            [forecast.crps(obs).mean(), heavy_rain_score(forecast, obs, data)]
        )
    return total


if __name__ == "__main__":
    if not ARCHIVES:
        sys.exit("Set BAYES_EMOS_DATA to the folder that holds the archives.")
    workers = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    futures = {
        name: [workers.submit(summed_scores, name, CANDIDATES[name], archive) for archive in SUITE]
        for name in dict.fromkeys(["csg-joint", *(sys.argv[1:] or CANDIDATES)])
    }
    scores = np.array([[future.result() for future in own] for own in futures.values()])
    for title, own in zip(("CRPS", "Heavy rain"), np.moveaxis(scores, -1, 0), strict=True):
        gain = pd.DataFrame(100 * (1 - own / own[0]), list(futures), list(SUITE))
        print(title, gain.assign(mean=gain.mean(axis=1)).round(2).to_string(), sep="\n")
