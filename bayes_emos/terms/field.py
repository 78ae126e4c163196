"""Station effects as a Gaussian field in space."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_emos.arrays import Floats, Integers, Mask, codes_of, first_rows
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import COORDINATES, coordinate, has_place, on_sphere
from bayes_emos.data.sharing import shared
from bayes_emos.data.vecchia import (
    earlier_neighbours,
    kriging,
    nearest,
    scattered,
    with_nowhere,
)
from bayes_emos.terms.stations import Stations, station_basis
from bayes_emos.terms.term import Basis, TrainingSummary
from bayes_emos.terms.variable import GaussianPrior, Variable

_NEIGHBOURS = 10
_SPATIAL_SHARE = 0.7  # of the variance; the rest is each station's own
_RANGE_IN_SPACINGS = 6.0
_KM_PER_METRE = 0.1  # 100 m of height part two places as much as 10 km of distance
_LEAST_PLACES = 5


def _points(data: EnsembleData) -> Floats:
    """Three coordinates on the sphere and one for the height, in km, with NaN where not known."""
    return np.column_stack([on_sphere(data), _KM_PER_METRE * coordinate(data, "elevation")])


def _stay_in_place(train: EnsembleData, codes: Integers) -> bool:
    """Whether all the cases of each station have the same coordinates."""
    a_case = np.zeros(codes.max(initial=0) + 1, int)
    a_case[codes] = np.arange(codes.size)
    columns = (coordinate(train, name) for name in COORDINATES)
    return all(np.array_equal(own, own[a_case][codes], equal_nan=True) for own in columns)


def _station_points(train: EnsembleData, rows: Mask | bool = True) -> pd.DataFrame:
    codes, names = pd.factorize(train.stations, sort=True)
    kept = np.flatnonzero((names != "")[codes] & rows)
    if _stay_in_place(train, codes):  # then one case of each tells as much as the median of all
        kept = kept[first_rows(codes_of(codes[kept]))]
    points = pd.DataFrame(_points(train[kept])).groupby(codes[kept]).median()
    return points.set_axis(names[points.index])


def has_network(train: EnsembleData) -> bool:
    """Whether enough stations have places of their own to learn a field from."""
    places = _station_points(train, has_place(train)).iloc[:, :3]
    return len(places.drop_duplicates()) >= _LEAST_PLACES


def _learnt_points(summary: TrainingSummary) -> Floats:
    """A row for each station of training, as :func:`_points` gives them."""
    return np.array(summary.state["station_points"], dtype=float).reshape(-1, 4)


def _located(summary: TrainingSummary) -> tuple[Integers, Floats]:
    """The stations that have a place, and their points, each with a last entry that is nowhere."""
    points = _learnt_points(summary)
    rows = scattered(np.flatnonzero(~np.isnan(points[:, 0])))
    return np.r_[rows, len(points)], with_nowhere(points[rows])


def heights_in_training(data: EnsembleData, summary: TrainingSummary) -> Floats:
    """That of each case's station in metres, if a field has learnt it; and else NaN."""
    if "station_points" not in summary.state:
        return np.full(len(data), np.nan)
    rows = station_basis(data, summary).indices
    assert rows is not None
    return np.r_[_learnt_points(summary)[:, 3] / _KM_PER_METRE, np.nan][rows[0]]


@shared
def _field_basis(data: EnsembleData, summary: TrainingSummary) -> Basis:
    """A new place reads its nearest stations' effects, and the last coefficient for the rest."""
    own, (rows, points) = station_basis(data, summary), _located(summary)
    assert own.indices is not None
    new = np.flatnonzero((own.indices[0] == rows[-1]) & has_place(data))
    if not (new.size and rows.size > 1):
        return own
    # NaN is never equal to itself, so an unknown height is told by infinity while sorting.
    places, codes = np.unique(
        np.nan_to_num(_points(data)[new], nan=np.inf, posinf=np.inf),
        axis=0,
        return_inverse=True,
    )
    places[np.isinf(places)] = np.nan
    near = nearest(points[:-1], places, _NEIGHBOURS)
    kriged, sd = kriging(places, points[near], summary.state["field_range_km"], _SPATIAL_SHARE)
    weights = np.vstack([own.weights, np.zeros((_NEIGHBOURS, len(data)))])
    indices = own.indices.repeat(1 + _NEIGHBOURS, axis=0)
    weights[0, new], weights[1:, new], indices[1:, new] = (
        sd[codes],
        kriged[codes].T,
        rows[near][codes].T,
    )
    return Basis(weights, indices)


class SpatialField(Stations, frozen=True, kw_only=True, tag="field"):
    """As :class:`Stations`, but near stations have like effects.

    A place without a gauge gets the field's value there, and its uncertainty.
    """

    def learn(self, train: EnsembleData) -> dict[str, Any]:
        from scipy.spatial import KDTree

        table = _station_points(train)
        places = table.iloc[:, :3].dropna().drop_duplicates().to_numpy()
        spacing = np.median(KDTree(places).query(places, [2])[0]) if len(places) > 1 else 1.0
        points = table.round(3).astype(object).where(table.notna(), None).to_numpy().tolist()
        state = {"station_points": points, "field_range_km": _RANGE_IN_SPACINGS * float(spacing)}
        return {"stations": table.index.tolist()} | state

    def variable(self, summary: TrainingSummary) -> Variable:
        size, (rows, points) = len(summary.state["stations"]) + 1, _located(summary)
        near, sd = earlier_neighbours(points[:-1], _NEIGHBOURS), np.ones(size)
        weights, sd[rows[:-1]] = kriging(
            points[:-1], points[near], summary.state["field_range_km"], _SPATIAL_SHARE
        )
        entries = weights.ravel(), (rows[:-1].repeat(_NEIGHBOURS), rows[near].ravel())
        residuals = sparse.eye_array(size) - sparse.csr_array(entries, (size, size))
        root = sparse.diags_array(1 / sd) @ residuals
        order = np.r_[np.setdiff1d(np.arange(size), rows), rows[::-1]]
        return self._effects(summary, prior=GaussianPrior(root.T @ root, tuple(order.tolist())))

    def basis(self, data: EnsembleData, summary: TrainingSummary) -> Basis:
        return _field_basis(data, summary)
