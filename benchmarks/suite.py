"""csg-joint and its rivals on the real archives in BAYES_EMOS_DATA.

Name parts to run only those: scores, published, forest, new-stations, nuts, shortcut, refit,
rolling.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measuring import ARCHIVES, SUITE, heavy_rain_score, suite_archive, timed

import bayes_emos as be

CLASSICAL = ("csg:crps", "gev:crps", "bma:em")
THRESHOLDS = [[0], [5], [25]]


def forest_members(train, test):
    """100 quantiles of an untuned quantile regression forest, as an ensemble."""
    from quantile_forest import RandomForestQuantileRegressor

    climate = pd.Series(train.obs).groupby(train.stations).mean()

    def features(data):
        angle = 2 * np.pi * pd.DatetimeIndex(data.dates).dayofyear.to_numpy() / 365.25
        members = data.forecasts
        return np.column_stack(
            [
                *(np.nanmean(members, axis=1), np.nanstd(members, axis=1)),
                *np.nanquantile(members, [0.1, 0.5, 0.9], axis=1),
                *((members > 0).mean(axis=1), np.nan_to_num(data.leads)),
                *(np.cos(angle), np.sin(angle)),
                climate.reindex(data.stations).fillna(climate.mean()),
            ]
        )

    forest = RandomForestQuantileRegressor(
        200, min_samples_leaf=20, max_samples_leaf=None, max_features=0.5, n_jobs=-1, random_state=0
    )
    levels = list((np.arange(100) + 0.5) / 100)
    return forest.fit(features(train), train.obs).predict(features(test), quantiles=levels)


def scores():
    rows = {}
    for name in SUITE:
        train, test = suite_archive(name)
        fits = {model: be.fit(train, model, quiet=True) for model in (*CLASSICAL, "csg-joint")}
        forecasts = {model: fit.predict(test) for model, fit in fits.items()}
        crps = {model: own.crps(test.obs).mean() for model, own in forecasts.items()}
        heavy = {m: heavy_rain_score(own, test.obs, train) for m, own in forecasts.items()}
        pit = be.scoring.pit(test.obs, forecasts["csg-joint"])
        rows[name] = {"raw": be.scoring.crps(test.obs, test.forecasts).mean(), **crps} | {
            "gain": 100 * (1 - crps["csg-joint"] / min(crps[model] for model in CLASSICAL)),
            "heavy rain": 100 * (1 - heavy["csg-joint"] / min(heavy[m] for m in CLASSICAL)),
            "coverage": 100 * np.mean(np.abs(pit - 0.5) < 0.45),
            "converged": fits["csg-joint"].converged,
        }
        print(name, file=sys.stderr)
    table = pd.DataFrame(rows).T.infer_objects()
    print(table.round(4).to_string(), table[["gain", "heavy rain"]].mean().round(2), sep="\n")


def published():
    train, test = suite_archive("frankfurt-leads")
    for model in ("csg-joint", *CLASSICAL, "logistic:ml", "idr"):
        crps = pd.Series(be.fit(train, model, quiet=True).predict(test).crps(test.obs))
        print(model, crps.groupby(test.leads).mean().round(3).tolist(), f"mean {crps.mean():.4f}")


def forest():
    for name in SUITE:
        train, test = suite_archive(name)
        print(f"{name}: forest {be.scoring.crps(test.obs, forest_members(train, test)).mean():.4f}")


def new_stations():
    """A fifth of the stations is left out of training in turn."""
    for name in ("east-africa", "brazil"):
        (train, test), totals = suite_archive(name), {True: 0.0, False: 0.0}
        for fifth in range(5):
            left_out = np.unique(train.stations)[fifth::5]
            known, new = (
                train[~np.isin(train.stations, left_out)],
                test[np.isin(test.stations, left_out)],
            )
            for spatial in totals:
                fit = be.fit(known, be.CSGJoint(spatial=spatial), quiet=True)
                totals[spatial] += fit.predict(new, draws=100).crps(new.obs).sum()
        print(f"{name}: coordinates gain {1 - totals[True] / totals[False]:.2%} at new stations")


def nuts():
    for name, model in (
        ("uwme", "csg"),
        ("frankfurt-60-days", "csg-joint"),
        ("hefs-6h", "csg-joint"),
    ):
        (train, test), found = suite_archive(name), []
        for method in ("laplace", "bayes"):
            chosen = f"{model}:{method}"
            be.fit(
                train[:200], chosen, draws=20, tune=20, quiet=True
            )  # so that no compiling is timed
            seconds, fit = timed(lambda c=chosen, t=train: be.fit(t, c, quiet=True))
            found.append(fit.predict(test).exceedance(THRESHOLDS))
            score = fit.predict(test).crps(test.obs).mean()
            print(f"{name} {chosen}: {seconds:.2f} s, CRPS {score:.4f}, {fit.diagnostics}")
        gaps = np.abs(found[0] - found[1])
        print(
            f"  probabilities differ by {gaps.mean():.4f} on average, and {gaps.max():.4f} at most"
        )


def shortcut():
    """The default forecast against that of all draws, at its own quantiles, for 400 test cases."""
    for name in SUITE:
        train, test = suite_archive(name)
        fit, some = be.fit(train, "csg-joint", quiet=True), test[:: 1 + len(test) // 400]
        few, every = fit.predict(some), fit.predict(some, draws=4000)
        amounts = np.vstack([np.zeros(len(some)), few.quantiles([0.5, 0.8, 0.95, 0.999])])
        own, exact = few.exceedance(amounts), every.exceedance(amounts)
        most, in_tail = np.abs(own - exact).max(), np.abs(own[-1] / exact[-1] - 1).max()
        print(f"{name}: {most:.4f} in a probability, {in_tail:.0%} of one of 0.001")


def refit():
    """A fit that begins at that of the day before, against one from nothing."""
    for name in SUITE:
        train, test = suite_archive(name)
        before = be.fit(train[train.dates < train.dates.max()], "csg-joint", quiet=True)
        cold, warm = (be.fit(train, "csg-joint", start=own, quiet=True) for own in (None, before))
        chances = (own.predict(test).exceedances([0, 5, 25]) for own in (cold, warm))
        rounds = " and ".join(str(own.diagnostics["iterations"]) for own in (cold, warm))
        print(f"{name}: {np.abs(np.subtract(*chances)).max():.4f} in a chance; {rounds} iterations")


def rolling():
    data = be.read(f"{ARCHIVES}/frankfurt.csv")
    options = {"window": 30, "lag": 2, "test_from": "2015-01-01", "quiet": True}
    result = be.compare(data, ["csg-joint"], **options)
    print(
        result.scores[["forecast", "crpss", "pit_coverage_90"]].to_string(), *result.notes, sep="\n"
    )


if __name__ == "__main__":
    if not ARCHIVES:
        sys.exit("Set BAYES_EMOS_DATA to the folder that holds the archives.")
    warnings.simplefilter("ignore")
    parts = {
        "scores": scores,
        "published": published,
        "forest": forest,
        "new-stations": new_stations,
        "nuts": nuts,
        "shortcut": shortcut,
        "refit": refit,
        "rolling": rolling,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
