"""Amounts that cannot have fallen."""

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import MOST_MM
from bayes_emos.data.intervals import PACKING_ERROR
from bayes_emos.errors import InputError
from bayes_emos.readers.amounts import extremes
from bayes_emos.readers.blocks import Block
from bayes_emos.readers.options import Reading

_SLIGHTLY_NEGATIVE, _FEW_NEGATIVE = -2.0, 0.02  # mm; a share of the forecasts
_REMEDY = (
    "Correct it or the --units, or leave it empty if it is missing. If the file cannot be changed, "
    "describe it for --source, with the key missing or negative_is_dry."
)


def _clip_few_negatives(values: Floats, reading: Reading) -> None:
    """A learnt model is not bound to stay above 0. A whole number would rather be a code."""

    def are_few() -> bool:
        return bool(np.mean(values < -PACKING_ERROR) <= _FEW_NEGATIVE)

    if reading.guesses is None and not extremes(values)[0] < -PACKING_ERROR:
        return
    if reading.guess("few negatives", are_few):
        is_slight = (values < -PACKING_ERROR) & (values > _SLIGHTLY_NEGATIVE) & (values != -1)
        if is_slight.any():
            values[is_slight] = 0.0
            reading.warn("A few forecasts are slightly negative, as a learnt model's can be.")
            reading.count("Slightly negative forecasts, set to 0", is_slight.sum())


def check_amounts(block: Block, reading: Reading, most: float = MOST_MM, remedy: str = "") -> None:
    """Refuse what cannot have fallen, and set what packing left below 0 to 0."""
    data = block.data
    if not remedy:
        _clip_few_negatives(data.forecasts, reading)
    for values, names in ((data.obs[:, None], [block.obs_name]), (data.forecasts, data.members)):
        low, high = extremes(values)
        if low < -PACKING_ERROR or high > most:
            bad = (values < -PACKING_ERROR) | (values > most)
            case, column = np.unravel_index(bad.argmax(), bad.shape)
            cause = "is negative" if values[case, column] < 0 else f"is over {MOST_MM:g} mm"
            raise InputError(
                f"{block.where(int(case), names[column])}: the amount {values[case, column]:g} mm "
                f"{cause}. " + (remedy or _REMEDY)
            )
        if low < 0:
            reading.count("Amounts just below 0, set to 0", (below := values < 0).sum())
            values[below] = 0.0
