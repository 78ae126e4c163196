"""What forecasts and models are called for a reader."""

from typing import Any

import msgspec

from bayes_emos.backtest.comparison import Comparison
from bayes_emos.display import short_names
from bayes_emos.errors import listed
from bayes_emos.presets.catalogue import model_from

_REFERENCES = {
    "raw": "The ensemble as it came.",
    "climatology": "What fell in the training period at that station and time of year. It takes "
    "other seasons and stations where those are too few.",
}


def _issued(fits: dict[str, int] | None) -> str:
    if fits is None:
        return "The forecasts in the tables that were given."
    made = [
        f"{count:,} {'fit' if count == 1 else 'fits'} of {name}" for name, count in fits.items()
    ]
    return f"The forecasts as they were issued and kept, from {listed(made)}."


def description(name: str, settings: dict[str, Any]) -> str:
    """A line on one of the forecasts of the comparison that has these settings."""
    if (model := settings["models"].get(name)) is None:
        if name == "climatology" and not settings["models"]:
            return _REFERENCES[name].replace("in the training period", "on all other dates")
        return _REFERENCES.get(name) or _issued(settings["fits"])
    link = model.get("variance_link", "mean")
    other_link = f" Its variance link is {link}." * (model["family"] == "csg" and link != "mean")
    return model_from(msgspec.json.decode(msgspec.json.encode(model))).explanation + other_link


def _span(numbers: list[int]) -> str:
    low, high = min(numbers), max(numbers)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def how_trained(result: Comparison) -> str:
    """Which models were fitted by lead time and which to all, and on what."""
    settings, label, sentences = result.settings, short_names(result.columns), []
    for is_by_lead in (True, False):
        if not (runs := [run for run in result.runs if bool(run.key) == is_by_lead]):
            continue
        names = list(dict.fromkeys(label[run.name] for run in runs))
        is_all = len(runs) == len(result.runs)
        subject = (
            "Each model was" if is_all else f"{listed(names)} {'were' if names[1:] else 'was'}"
        )
        together = " for all lead times together" if result.by_lead else ""
        scope = " for each lead time" if is_by_lead else together
        if settings["window"] is None:
            cases = _span([len(run.train) for run in runs])
            sentences.append(
                f"{subject} fitted once{scope}, on {cases} cases before {settings['test_from']}."
            )
        else:
            days = "calendar days" if settings["calendar"] else "dates with data"
            lags = _span([run.lag for run in runs])
            sentences.append(
                f"{subject} fitted{scope} anew on each date, on {settings['window']} {days}, "
                f"with a lag of {lags} {'day' if lags == '1' else 'days'}."
            )
    return " ".join(sentences)
