"""A forecast as one page, which needs no other file and no network."""

import base64
import hashlib
import warnings
from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of
from bayes_emos.data.areas import Areas
from bayes_emos.data.dates import HOURS_A_MONTH
from bayes_emos.data.ensemble import EnsembleData, is_by_month
from bayes_emos.data.normals import UNKNOWN
from bayes_emos.data.places import coordinate
from bayes_emos.data.sums import Sums
from bayes_emos.errors import DataWarning, InputError, require_whole
from bayes_emos.estimators.fit import Fit
from bayes_emos.forecasts.forecast import Forecast, cases_of
from bayes_emos.forecasts.table import FAN_LEVELS, plain
from bayes_emos.forecasts.thresholds import Thresholds, percentile_of
from bayes_emos.loading import as_fit
from bayes_emos.products.totals import SumForecaster, areas_for, steps_of
from bayes_emos.readers.areas import AreaSource
from bayes_emos.readers.arguments import Data
from bayes_emos.readers.history import History, with_history
from bayes_emos.readers.options import Lengths, lengths_of
from bayes_emos.report.html import render
from bayes_emos.report.outlines import map_of
from bayes_emos.report.outlook import ranked, telling_threshold
from bayes_emos.report.timeline import Timeline, days_text, issue_text, shown_cases
from bayes_emos.report.views import Panel, View, place_keys, unusual_percentile
from bayes_emos.storage.atomic import write_atomically
from bayes_emos.storage.plain import as_plain
from bayes_emos.style import PALETTE

MOST_CASES = 50_000  # beyond these a phone would be slow, so the places are thinned
_NEVER_THINNED = 100  # the cases most at risk
_SCRIPTS = ("common", "charts", "map", "forecast")


def _thinned(whole: Panel, views: int, remarks: list[str]) -> Panel:
    cases = whole.cases
    if (every := -(-len(cases) * views // MOST_CASES)) == 1:
        return whole
    remarks.append(f"To keep the page light, it has those most at risk and one place in {every}.")
    places = codes_of(cases.stations)
    worst = np.lexsort((-whole.forecast.mean(), -np.nan_to_num(whole.risk)))[:_NEVER_THINNED]
    rows = (places % every == 0) | np.isin(places, places[worst])
    return Panel(whole.forecast[rows], whole.thresholds)


def _length_text(hours: float, cases: EnsembleData) -> str:
    unit, size = ("month", HOURS_A_MONTH) if is_by_month(cases) else ("day", 24)
    return f"{hours:g} h" if hours % size else f"{hours / size:g} {unit}" + "s" * (hours > size)


def _views(
    stations: Panel,
    timeline: Timeline,
    forecaster: SumForecaster,
    lengths: Sequence[float],
    areas: Areas | None,
) -> list[View]:
    """That of the single steps, and one for each length of total."""
    slots, thresholds, views = timeline.slots, stations.thresholds, []
    for length in dict.fromkeys([None, *(own for own in lengths if own != slots.duration)]):
        chosen = [] if length is None else [length]
        panels = [stations]
        if length is not None:
            panels = [Panel(forecaster.forecast(Sums.of(stations.cases, chosen)), thresholds)]
        if areas is not None:
            panels.append(
                Panel(forecaster.forecast(Sums.of(forecaster.steps, chosen, areas)), thresholds)
            )
        hours = length or slots.duration
        label = "each step" if not hours or np.isnan(hours) else _length_text(hours, slots)
        views.append(View(label, timeline.for_totals(length) if length else timeline, panels))
    return views


def _running_totals(
    view: View, forecaster: SumForecaster, areas: Areas | None, places: pd.Index, remarks: list[str]
) -> list | None:
    if not view.timeline.by_lead:
        return None
    slots = view.timeline.slots
    start = (slots.leads - slots.durations).min()
    try:
        sums = [Sums.of(view.panels[0].cases).running(start)]
        if areas is not None and len((whole := Sums.of(forecaster.steps).running(start)).cases):
            sums.append(whole.over_areas(areas))
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # each has been given
            forecasts = [forecaster.forecast(own) for own in sums if len(own.cases)]
    except InputError as error:
        remarks.append(f"There is no running total. {error}")
        return None

    def values(own: Forecast) -> list:
        return np.vstack([own.quantiles(FAN_LEVELS), cases_of(own).obs]).T.round(2).tolist()

    return view.by_cell([(cases_of(own), values(own)) for own in forecasts], places)


def _places(views: Sequence[View]) -> pd.DataFrame:
    """The areas and then the stations, each once and with its coordinates."""
    parts = [
        pd.DataFrame(
            {name: coordinate(panel.cases, name) for name in ("latitude", "longitude")},
            pd.MultiIndex.from_tuples(place_keys(panel.cases)),
        )
        for panel in reversed(views[0].panels)
    ]
    return pd.concat(parts).groupby(level=[0, 1], sort=False).first()


def _climate_remarks(views: Sequence[View]) -> list[str]:
    """A record that is long enough for single steps may be too short for totals, or for an area."""
    if (first := views[0].panels[0].normal) is None or (first.origin == UNKNOWN).all():
        return ["No past readings were given, so the page cannot show what is normal."]
    return [
        f"For totals over {view.label}: {caution}" if number else caution
        for number, view in enumerate(views)
        for panel in view.panels
        if panel.normal is not None and (caution := panel.normal.caution(panel.cases))
    ]


def _content(
    views: Sequence[View], where: pd.DataFrame, areas: Areas | None, credible: float
) -> dict[str, Any]:
    """What the script draws. JSON has null for NaN."""
    places, first = where.index, views[0].panels[0]
    outlook, thresholds = ranked(views, places), list(first.thresholds)
    if outlook[0]["risk"] >= 0:
        thresholds.append(f"p{plain(unusual_percentile(thresholds))}")
    opening = telling_threshold(views[outlook[0]["view"]], outlook[0]["step"], thresholds)
    named = {first.threshold(own).name: own for own in [*thresholds, opening]}
    thresholds = sorted(
        named.values(), key=lambda t: (percentile_of(t) or 0, 0 if percentile_of(t) else float(t))
    )
    names = [first.threshold(own).name for own in thresholds]
    count = sum(len(panel.cases) for view in views for panel in view.panels)

    def cases(view: View) -> list:
        parts = [(p.cases, p.records(thresholds, credible, count)) for p in view.panels]
        return view.by_cell(parts, places)

    def stations_of(area: str) -> list[int]:
        assert areas is not None
        own = areas.table["station"][areas.table["area"] == area]
        return [i for i in places.get_indexer([(False, name) for name in own]).tolist() if i >= 0]

    return {
        "places": [
            {"name": name} | ({"stations": stations_of(name)} if is_area else {})
            for is_area, name in places
        ],
        "map": map_of(*where.to_numpy().T),
        "views": [
            {"label": v.label, "steps": v.timeline.labels(), "cases": cases(v)} for v in views
        ],
        "thresholds": names,
        "threshold": names.index(first.threshold(opening).name),
        "outlook": outlook,
        "colours": PALETTE,
    }


def _usual_leads(fit: Fit, data: EnsembleData) -> Floats:
    """Those of the input, and any of training that lie between them."""
    own, trained = np.array(data.lead_times), np.array(fit.record.leads)
    if own.size < 2:
        return own
    return np.union1d(own, trained[(trained > own[0]) & (trained < own[-1])])


def write_forecast_page(
    fit: Fit | str | PathLike[str],
    data: Data,
    path: str | PathLike[str],
    thresholds: Thresholds = (0, 5),
    *,
    totals: Lengths = None,
    areas: AreaSource | None = None,
    history: Data | None = None,
    credible: float = 0.9,
    draws: int | None = None,
    seed: int = 0,
    remarks: Sequence[str] = (),
) -> None:
    """Write one offline page that says where to look, with a map and each place's forecast.

    It opens with the places and times at which an unusual amount is most likely. Of several lead
    times it shows the newest run, and of one the last 31 dates.

    Parameters
    ----------
    fit, data
        The fit, and the cases to forecast.
    path
        The HTML file to write.
    thresholds
        The amounts in mm, or percentiles such as ``"p95"``, whose chances are shown.
    totals, areas, history, seed
        Also show totals of these lengths, and these areas; as for :func:`totals`.
    credible
        The level of their credible bands, which a posterior has.
    draws
        As for ``Fit.predict``.
    remarks
        Sentences to put above the charts.

    Examples
    --------
    >>> data = be.simulate(days=60, leads=[24, 48, 72], places=True)
    >>> be.write_forecast_page(be.fit(data, "csg:crps"), data, "forecast.html", [0, 5, 25])
    """
    require_whole("seed", seed, 0)
    fit, said, past = as_fit(fit), list(remarks), History.of(history)
    given = with_history(fit.as_cases(data), past, fit.record.scale)
    cases = shown_cases(data := fit.accepted(given), said)
    steps, lengths = steps_of(fit, cases), lengths_of(totals)
    regions, thresholds = areas_for(fit, cases, areas), list(thresholds) or [0]
    forecaster = SumForecaster(fit, cases, past, draws, seed)
    whole = Panel(Forecast(fit.distribution_of(cases, draws), steps), thresholds)
    stations = _thinned(whole, 1 + len(lengths), said)
    timeline = Timeline.of(steps, _usual_leads(fit, data))
    views = _views(stations, timeline, forecaster, lengths, regions)
    where = _places(views)
    content = _content(views, where, regions, credible)
    content["running"] = _running_totals(views[0], forecaster, regions, where.index, said)
    folder = files("bayes_emos.report").joinpath("templates")
    script = "".join(folder.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    page = render(
        "forecast.html.jinja",
        cases=steps,
        fit=fit,
        days=days_text(steps),
        issued=issue_text(steps),
        remarks=said + _climate_remarks(views),
        warnings=[
            *(own.finding for own in fit.cautions_for(cases) if own.is_for_readers),
            *["The fit had not converged."] * (not fit.converged),
        ],
        credible=credible if fit.is_posterior else None,
        has_climate=content["outlook"][0]["risk"] >= 0,
        percentile=unusual_percentile(thresholds),
        # No text of the user's can then end the element that holds the data.
        content=msgspec.json.encode(as_plain(content)).decode().replace("<", r"\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_atomically(path, page)
