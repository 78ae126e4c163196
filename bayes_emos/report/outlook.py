"""Where to look: the places and times most at risk, and a threshold that tells places apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.forecasts.thresholds import Thresholds
from bayes_emos.report.views import View

_ENTRIES = 6
_TELLING = 0.1  # the standard deviation of the chances over the places


def ranked(views: Sequence[View], places: pd.Index) -> list[dict[str, Any]]:
    """The worst time of each of the places most at risk; of few places, their next worst too.

    Risk is the chance of an unusual amount. Where no climate is known, the wettest come first.
    """
    parts = []
    for number, view in enumerate(views):
        for panel in view.panels:
            place, step = np.divmod(view.cells(panel.cases, places), len(view.timeline.slots))
            columns = {"risk": panel.risk, "unusual": panel.unusual, "high": panel.fan[:, -1]}
            table = pd.DataFrame({"view": number, "place": place, "step": step} | columns)
            # On an axis of dates, those that have been observed are no longer at risk.
            is_past = ~np.isnan(panel.cases.obs) & (step < step.max()) & (not view.timeline.by_lead)
            last_past = step[is_past].max(initial=-1)
            parts.append(table[step > last_past])
    table = pd.concat(parts, ignore_index=True)
    table = table.dropna() if table["risk"].notna().any() else table
    table = table.sort_values(["risk", "high"], ascending=False, kind="stable")
    turn = table.groupby("place").cumcount().to_numpy()
    count = max(3, min(_ENTRIES, places.size))
    chosen = np.sort(np.argsort(turn, kind="stable")[:count])
    return table.iloc[chosen].round({"risk": 4, "unusual": 2, "high": 2}).to_dict("records")


def telling_threshold(view: View, step: int, thresholds: Thresholds) -> float | str:
    """The one whose chance differs most between the stations. If none does, a new amount."""
    panel = view.panels[0]
    rows = np.flatnonzero(view.timeline.slot_of(panel.cases) == step)

    def spread(threshold: float | str) -> float:
        own = panel.forecast[rows].exceedance(panel.threshold(threshold).take(rows).amount)
        return float(known.std()) if (known := own[~np.isnan(own)]).size else 0.0

    best = max(thresholds, key=spread)
    if rows.size < 2 or spread(best) >= _TELLING:
        return best
    amounts = np.quantile(panel.fan[rows, 2:4], [0.5, 0.9], axis=0).ravel()
    other = max((float(f"{own:.1g}") for own in amounts.round(1)), key=spread)
    return other if spread(other) > 1.5 * spread(best) else best
