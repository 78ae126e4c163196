"""Totals over days and means over areas, on the real archives in BAYES_EMOS_DATA."""

import sys
import warnings

import numpy as np
import pandas as pd
from measuring import ARCHIVES, SUITE, suite_archive

import bayes_emos as be
from bayes_emos.data.places import points_on_sphere, station_places
from bayes_emos.data.sums import Sums
from bayes_emos.readers.areas import read_areas
from bayes_emos.readers.options import lengths_of

# The archive, the length of the total, and whether it is the mean over ten near stations.
APART = [
    ("brazil", "7d", False),
    ("england-daily", "15d", False),
    ("frankfurt-leads", "5d", False),
    ("east-africa", "5d", False),
    ("hefs-6h", "48h", False),
    ("brazil", None, True),
    ("east-africa", None, True),
]
TOGETHER = [("brazil", "3d", True), ("east-africa", "3d", True)]


def neighbourhoods(data):
    """Every tenth station with its nine nearest."""
    places = station_places(data).sort_index()
    points = points_on_sphere(*places.to_numpy().T)
    nearest = (np.linalg.norm(points - own, axis=1).argsort()[:10] for own in points[::10])
    return {f"area {i}": list(places.index[rows]) for i, rows in enumerate(nearest)}


def scores(fit, test, period, by_area):
    areas = neighbourhoods(test) if by_area else None
    forecast = be.totals(fit, test, period=period, areas=areas)
    obs, weights = forecast.cases.obs, Sums.of(test, lengths_of(period), read_areas(areas)).weights
    return {
        "raw": be.scoring.crps(obs, forecast.cases.forecasts).mean(),
        "ecc": be.scoring.crps(obs, weights @ be.scenarios(fit, test)).mean(),
        "copula": forecast.crps(obs).mean(),
        "coverage": np.mean(np.abs(be.scoring.pit(obs, forecast) - 0.5) < 0.4),
    }


def table(rows):
    fits, found = {}, {}
    for name, period, by_area in rows:
        train, test = suite_archive(name)
        fit = fits[name] = fits.get(name) or be.fit(train, "csg-joint", quiet=True)
        found[name, period or "", "areas" * by_area] = scores(fit, test, period, by_area)
    made = pd.DataFrame(found).T
    return made.assign(gain=1 - made.copula / made.ecc)


def percentiles():
    for name in SUITE:
        train, test = suite_archive(name)
        made = be.fit(train, "csg-joint", quiet=True).predict(test).to_dataframe([], ["p90"])
        print(
            f"{name}: {made.p_gt_p90.mean():.3f} forecast, {(test.obs > made.p90).mean():.3f} seen"
        )


if __name__ == "__main__":
    if not ARCHIVES:
        sys.exit("Set BAYES_EMOS_DATA to the folder that holds the archives.")
    warnings.simplefilter("ignore")
    print(table(APART + TOGETHER).round(3).to_string())
    percentiles()
