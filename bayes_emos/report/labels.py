"""What forecasts and models are called for a reader."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import msgspec

from bayes_emos.presets.catalogue import model_from

_REFERENCES = {
    "raw": "The ensemble as it came.",
    "climatology": "What fell in the training period at that station and time of year. It takes "
    "other seasons and stations where those are too few.",
}


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Each name; but a model file goes by its stem, if that is distinct."""
    stems = {n: PurePath(n).stem if n.lower().endswith(".toml") else n for n in names}
    taken = list(stems.values())
    return {name: stem if taken.count(stem) == 1 else name for name, stem in stems.items()}


def description(name: str, model: dict[str, Any] | None) -> str:
    """A line on a reference, or on the model with these settings."""
    if model is None:
        return _REFERENCES[name]
    link = model.get("variance_link", "mean")
    other_link = f" Its variance link is {link}." * (model["family"] == "csg" and link != "mean")
    return model_from(msgspec.json.decode(msgspec.json.encode(model))).explanation + other_link
