"""Forecasts for grids of any size, a slab of rows at a time."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_emos.data.dates import Date
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import DataWarning, InputError, in_callers_terms, require_whole, warn
from bayes_emos.estimators.compatibility import gaps_in_input, mismatches
from bayes_emos.estimators.fit import Fit
from bayes_emos.execution.runner import Runner, task_seed
from bayes_emos.forecasts.table import with_labels
from bayes_emos.forecasts.thresholds import percentile_of, threshold_of
from bayes_emos.loading import as_fit
from bayes_emos.products.scenarios import ranks_like
from bayes_emos.products.table import (
    QUANTILES,
    THRESHOLDS,
    Request,
    Task,
    cases_at_once,
    forecast_chunk,
)
from bayes_emos.products.writing import ARRAYS, ending_of
from bayes_emos.readers.blocks import merged
from bayes_emos.readers.options import Reading
from bayes_emos.readers.periods import over_periods
from bayes_emos.readers.reader import finished
from bayes_emos.readers.recalling import is_files, note_of, recalled, with_recalled
from bayes_emos.readers.sources import Opened, Source, forecast_block, opened
from bayes_emos.terms.term import Gap

if TYPE_CHECKING:
    import xarray as xr

    from bayes_emos.readers.fields.field import Field

_MOST_VALUES = 6_000_000  # of the input in a slab
_CASES_TO_GUESS_FROM = 50_000


def is_grid(source: Source, **options: Any) -> bool:
    """Whether the source is all fields on a grid, and not tables or series at stations."""
    reading = Reading.of(**options)
    with ExitStack() as cleanup:
        return all(own.is_grid for own in opened(source, reading, cleanup))


def like_training(fit: Fit, source: Source, options: dict[str, Any]) -> dict[str, Any]:
    """The options of the training set, unless the files cannot be opened with them."""
    if not (is_files(source) and (like := recalled(fit.record.reading, options))):
        return {}
    try:
        is_grid(source, **with_recalled(options, like))
    except InputError:
        return {name: own for name, own in like.items() if name == "units"}
    return like


def _coordinates(field: "Field") -> "dict[str, xr.Variable]":
    """Those of the places and of the map projection, as the input has them."""
    from bayes_emos.forecasts.dataset import COORDINATES

    dims = set(field.grid_dims)
    labels = [
        field.axes[role] for role in ("latitude", "longitude", "projection") if role in field.axes
    ]
    spatial = [own for own in field.array.coords.values() if own.dims and set(own.dims) <= dims]
    made = {
        str(own.name): own.variable.to_base_variable().copy().compute()
        for own in (*spatial, *labels)
    }
    for variable in list(made.values()):
        name = variable.attrs.pop("bounds", None)
        if name in field.dataset.variables and set(variable.dims) < set(field.dataset[name].dims):
            made[name], variable.attrs["bounds"] = field.dataset[name].variable.compute(), name
    for variable in made.values():
        variable.encoding = {}
    for role in ("latitude", "longitude"):
        if role in field.axes:
            made[str(field.axes[role].name)].attrs |= COORDINATES[role]
    return made


def _require_one_grid(fields: "list[tuple[str, Field]]") -> None:
    (first, grid), whole = fields[0], _coordinates(fields[0][1])
    for name, field in fields[1:]:
        own = _coordinates(field)
        sizes = [{d: f.array.sizes[d] for d in f.grid_dims} for f in (field, grid)]
        if (
            sizes[0] != sizes[1]
            or own.keys() != whole.keys()
            or not all(own[key].broadcast_equals(whole[key]) for key in own)
        ):
            raise InputError(f"{name} is on another grid than {first}. Forecast them apart.")


def _ordered_like(slab: "Field", other: "Field") -> "Field":
    if slab.grid_dims == other.grid_dims:
        return slab
    # Transposed while still on disk, it would be read value by value.
    return replace(slab, array=slab.array.compute().transpose(..., *other.grid_dims))


def _cases(slabs: "list[tuple[str, Field]]", first_row: int, reading: Reading) -> EnsembleData:
    """While they are merged, points go by number: a global grid can hold one place twice."""
    from bayes_emos.readers.fields.cases import GRID_POINT

    slab = slabs[0][1]
    blocks = [
        forecast_block(Opened(name, _ordered_like(own, slab)), reading) for name, own in slabs
    ]
    rows, *others = (slab.array.sizes[dim] for dim in slab.grid_dims)
    points = np.arange(rows * math.prod(others))
    numbers = np.array([f"point {i}" for i in points + first_row * math.prod(others)], dtype=object)
    names = blocks[0].data.stations[points] if "latitude" in slab.axes else numbers
    numbered = [
        replace(b, data=replace(b.data, stations=np.resize(numbers, len(b.data)))) for b in blocks
    ]
    data = over_periods(merged(numbered, reading) if blocks[1:] else numbered[0], reading).data
    return finished(replace(data, stations=names[data.extras[GRID_POINT].astype(int)]))


def _thinned(
    fields: "list[tuple[str, Field]]", most_cases: int, reading: Reading
) -> tuple[EnsembleData, int]:
    grid = fields[0][1]
    sizes = [grid.array.sizes[dim] for dim in grid.grid_dims]
    members = grid.axes["member"].size if "member" in grid.axes else 1
    at_a_point = sum(field.array.size for _, field in fields) / members / math.prod(sizes)
    step = 1
    while step < max(sizes) and at_a_point * math.prod(-(-n // step) for n in sizes) > most_cases:
        step += 1
    rows = dict.fromkeys(grid.grid_dims, slice(None, None, step))
    return _cases([(name, field.isel(rows)) for name, field in fields], 0, reading), step


def thinned_grid(source: Source, most_cases: int, **options: Any) -> tuple[EnsembleData, int]:
    """The cases at every n-th row and column, so that there are about so many at most; and n."""
    reading = Reading.of(**options)
    with ExitStack() as cleanup:
        fields: list[tuple[str, Any]] = [own[:2] for own in opened(source, reading, cleanup)]
        data, step = _thinned(fields, most_cases, reading)
        if step > 1 and 4 * len(data) < most_cases:  # short steps were summed to fewer cases
            return _thinned(fields, most_cases**2 // (2 * len(data)), reading)
        return data, step


def predict_grid(
    fit: Fit,
    source: Source,
    out: str | PathLike[str],
    quantiles: Sequence[float] = QUANTILES,
    thresholds: Sequence[float] = THRESHOLDS,
    *,
    start: Date | None = None,
    credible: float | None = None,
    draws: int | None = None,
    scenarios: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    quiet: bool = False,
    **options: Any,
) -> tuple[str, ...]:
    """Forecast a grid into a NetCDF file or Zarr store with the same coordinates.

    Only a few slabs of rows are in memory at a time.

    Parameters
    ----------
    fit, source, out
        The fit; one or more files or datasets on one grid; a path that ends in .nc or .zarr.
    quantiles, thresholds, credible, draws, seed, jobs, scheduler, quiet
        As for :func:`forecast_table`.
    start
        The first date to forecast.
    scenarios
        Add calibrated members, by ensemble copula coupling.
    options
        Those of :func:`read`: ``members``, ``variable``, ``units``, ``accumulated``, ``period``,
        ``leads`` and ``limits``, which hold for each slab.

    Returns
    -------
    tuple of str
        What the reader guessed or converted.

    Examples
    --------
    >>> import xarray as xr
    >>> data = be.simulate(days=60)
    >>> grid = xr.Dataset(
    ...     {"precipitation": (("latitude", "longitude", "member"), np.ones((2, 3, 11)))},
    ...     {"latitude": [50, 51], "longitude": [7, 8, 9], "member": list(data.members)},
    ... )
    >>> notes = be.predict_grid(be.fit(data, "csg:crps"), grid, "forecast.nc")
    >>> xr.load_dataset("forecast.nc")["p_gt_5"].dims
    ('latitude', 'longitude')
    """
    from bayes_emos.forecasts.dataset import on_grid
    from bayes_emos.readers.fields.cases import GRID_POINT
    from bayes_emos.storage.slabs import write_slabs

    require_whole("seed", seed, 0)
    fit = as_fit(fit)
    options = with_recalled(options, like := like_training(fit, source, options))
    reading = Reading.of(
        **{"predictors": fit.model.extra_columns} | options, trained=fit.record.totals
    )
    if ending_of(out) not in ARRAYS or not is_grid(source, **options):
        raise InputError(
            "predict_grid takes grids, and writes .nc or .zarr. Else use forecast_table."
        )
    if fit.model.reads_other_places:
        raise InputError(
            "This fit reads nearby stations, which a slab of a grid lacks. Write a table, or refit "
            "without nearby_stations."
        )
    if any(map(percentile_of, thresholds)):
        raise InputError("A percentile needs a record at each place. Use forecast_table for that.")
    amounts = [threshold_of(own, {}) for own in thresholds]
    request = Request(quantiles, amounts, credible, draws)
    light = fit.for_workers(draws)
    with ExitStack() as cleanup:
        fields: list[tuple[str, Any]] = [own[:2] for own in opened(source, reading, cleanup)]
        grid = fields[0][1]
        dim, rows = grid.grid_dims[0], grid.array.sizes[grid.grid_dims[0]]
        _require_one_grid(fields)
        values_a_row = sum(field.array.size for _, field in fields) / rows
        step = max(
            1, int(min(_MOST_VALUES, cases_at_once(fit) * len(fit.record.members)) / values_a_row)
        )
        if step < rows:  # whatever has to be guessed is guessed once, from all over the field
            reading = replace(reading, guesses={})
            sample_size = min(_CASES_TO_GUESS_FROM, _MOST_VALUES // len(fit.record.members))
            _thinned(fields, sample_size, replace(reading, counts={}))
        sent: deque[tuple[Field, EnsembleData]] = deque()

        def tasks() -> Iterator[Task]:
            for first in range(0, rows, step):
                slabs = [
                    (name, field.isel({dim: slice(first, first + step)})) for name, field in fields
                ]
                data = fit.accepted(_cases(slabs, first, reading))
                if start is not None and not len(data := data.split(start)[1]):
                    raise InputError(
                        f"No forecast is for {start} or later. Choose an earlier date."
                    )
                sample.append(
                    data[:: max(1, len(data) * -(-rows // step) // 20_000)].forecasts.copy()
                )
                gaps.update(fit.gaps(data))
                sent.append((slabs[0][1], data))
                rng = np.random.default_rng(task_seed(seed, first))
                yield Task(
                    light,
                    data,
                    request,
                    ranks_like(data.forecasts, rng) if scenarios else None,
                )

        def datasets() -> "Iterator[xr.Dataset]":
            count, runner = -(-rows // step), Runner.of(jobs, quiet, scheduler)
            for values in runner.map(forecast_chunk, tasks(), count, "Forecasting"):
                slab, data = sent.popleft()
                sizes = {name: slab.array.sizes[name] for name in slab.grid_dims}
                table, points = (
                    with_labels(fit.with_periods(data), values),
                    data.extras[GRID_POINT],
                )
                mapping = str(slab.axes["projection"].name) if "projection" in slab.axes else None
                leads.update(data.lead_times)
                yield on_grid(
                    table, points, sizes, _coordinates(slab), mapping, not data.names_days
                )

        sample: list[np.ndarray] = []
        leads: set[float] = set()
        gaps: Counter[Gap] = Counter()
        write_slabs(out, datasets(), dim, rows)
    seen = np.vstack(sample)
    seen_leads = np.resize(sorted(leads) or np.nan, len(seen))
    whole = EnsembleData.from_arrays(seen, leads=seen_leads)
    for caution in mismatches(whole, fit.record) + gaps_in_input(gaps):
        reading.warn(caution.text)
        warn(caution.text, DataWarning, stacklevel=2)
    return (*map(in_callers_terms, note_of(like)), *reading.told())
