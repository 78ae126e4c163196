"""A forecast as one page, which needs no other file and no network."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats, codes_of, first_rows
from bayes_emos.data.dates import date_text
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import coordinate
from bayes_emos.data.runs import latest_rows
from bayes_emos.diagnostics.bands import chances
from bayes_emos.errors import InputError
from bayes_emos.estimators.fit import Fit
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.forecasts.table import FAN_LEVELS, exceedance_column
from bayes_emos.loading import as_fit
from bayes_emos.readers.arguments import Data
from bayes_emos.report.html import render
from bayes_emos.storage.atomic import write_atomically
from bayes_emos.style import PALETTE

MOST_CASES = 50_000  # beyond these a phone would be slow, so the places are thinned
_MOST_MEMBER_VALUES = 600_000
_LEAST_MEMBERS = 8


def _rounded(values: Floats, decimals: int) -> list:
    return np.round(values, decimals).tolist()


def _shown(data: EnsembleData, remarks: list[str]) -> EnsembleData:
    cases = data[latest_rows(data)]
    if not len(cases):
        raise InputError("No case has a forecast, so there is nothing to show. Check the input.")
    if len(cases) < data.has_forecast.sum():
        remarks.append(
            "Shown is the latest whole run." if data.lead_times[1:] else "Shown are the last dates."
        )
    if (every := -(-len(cases) // MOST_CASES)) > 1:
        remarks.append(f"To keep the page light, one place in {every} is shown.")
        return cases[codes_of(cases.stations) % every == 0]
    return cases


def _content(
    fit: Fit, cases: EnsembleData, thresholds: Sequence[float], credible: float, draws: int | None
) -> dict[str, Any]:
    """Arrays by case, with each station's cases together. JSON has null for NaN."""
    forecast, firsts = (
        Forecast(fit.distribution_of(cases, draws)),
        first_rows(codes_of(cases.stations)),
    )
    table = chances(forecast, thresholds, credible)
    count = max(_MOST_MEMBER_VALUES // len(cases), _LEAST_MEMBERS)
    ranks = np.unique(np.linspace(0, len(cases.members) - 1, count).round().astype(int))
    steps = pd.DataFrame({"date": date_text(cases.dates), "lead": cases.leads})
    step, distinct = pd.factorize(pd.MultiIndex.from_frame(steps.fillna(-1)), sort=True)
    return {
        "stations": cases.stations[firsts].tolist(),
        "firsts": [*firsts.tolist(), len(cases)],
        **{
            name: _rounded(coordinate(cases, name)[firsts], 4) for name in ("latitude", "longitude")
        },
        "steps": [
            [date.replace("T", " ")[:16], None if lead < 0 else lead] for date, lead in distinct
        ],
        "step": step.tolist(),
        "fan": _rounded(forecast.quantiles(FAN_LEVELS).T, 2),
        "members": _rounded(np.sort(cases.forecasts)[:, ranks], 2),
        "obs": _rounded(cases.obs, 2),
        "thresholds": list(map(float, thresholds)),
        "chances": [
            _rounded(100 * table.filter([name, f"{name}_low", f"{name}_high"]).to_numpy(), 1)
            for name in map(exceedance_column, thresholds)
        ],
        "colours": PALETTE,
    }


def write_forecast_page(
    fit: Fit | str | PathLike[str],
    data: Data,
    path: str | PathLike[str],
    thresholds: Sequence[float] = (0, 5),
    *,
    credible: float = 0.9,
    draws: int | None = None,
    remarks: Sequence[str] = (),
) -> None:
    """Write one offline page with each station's fan chart and chances, and a map of the places.

    Of several lead times it shows the latest whole run, and of one the last 31 dates.

    Parameters
    ----------
    fit, data
        The fit, and the cases to forecast.
    path
        The HTML file to write.
    thresholds
        The amounts in mm whose chances are shown.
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
    fit, said = as_fit(fit), list(remarks)
    data = fit.accepted(data)
    cases = _shown(data, said)
    content = _content(fit, cases, thresholds or (0,), credible, draws)
    script = files("bayes_emos.report").joinpath("templates/forecast.js").read_text("utf-8")
    page = render(
        "forecast.html.jinja",
        cases=cases,
        fit=fit,
        remarks=said,
        warnings=[
            *(own.finding for own in fit.cautions_for(cases) if own.is_for_readers),
            *["The fit had not converged."] * (not fit.converged),
        ],
        credible=credible if len(content["chances"][0][0]) > 1 else None,
        # No text of the user's can then end the element that holds the data.
        content=msgspec.json.encode(content).decode().replace("<", r"\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_atomically(path, page)
