"""Whatever a caller passes as data."""

from os import PathLike
from typing import Any

import numpy as np

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError

type Data = EnsembleData | str | PathLike[str] | Any  # the last for a DataFrame or a Dataset


def as_data(data: Data, predictors: Any = (), **options: Any) -> EnsembleData:
    """Cases as they are, and anything else through the reader with these options."""
    if isinstance(data, EnsembleData):
        return data
    if isinstance(data, np.ndarray):
        raise InputError("An array has no labels. Pass EnsembleData.from_arrays(forecasts, obs).")
    if isinstance(data, tuple) and any(isinstance(own, EnsembleData) for own in data):
        raise InputError(
            "These are both parts of a split. Unpack them: train, test = data.split(…)."
        )
    for kind, method in (("fit", "predict"), ("forecast", "exceedance")):
        if hasattr(type(data), method):
            raise InputError(f"A {kind} stands where the data belong. Check the arguments' order.")
    from bayes_emos.readers.recalling import read_like

    return read_like(data, predictors=tuple(predictors), **options)
