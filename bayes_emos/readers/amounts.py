"""Stored numbers as the amounts in mm that were meant."""

import re

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.data.intervals import DECIMALS
from bayes_emos.readers.options import Reading
from bayes_emos.readers.units import parse_unit, require_unit

_CODES = (-999.0, -9999.0, -99.9, -99.99, -999.9, -9999.9, -99999.0)
_LEAST_FILL_VALUE = 1e19
_NINES = r"9{3,}\.0|9+\.99+|99+\.9"
_FAR_ABOVE = 3  # times the next largest value
_FLOAT32_DIGITS = 6  # every decimal of this many digits survives
_VALUES_AT_ONCE = 1 << 16  # small parts stay in the CPU's cache


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the largest value that is not missing; NaN if there is none."""
    flags: list = ["external_loop", "buffered", "zerosize_ok"]
    low = high = np.nan
    for part in np.nditer(values, flags, buffersize=_VALUES_AT_ONCE):
        low, high = np.fmin(low, np.fmin.reduce(part)), np.fmax(high, np.fmax.reduce(part))
    return float(low), float(high)


def as_decimals(values: np.ndarray) -> Floats:
    """A copy in double precision, in which a float32 that stands for a short decimal is that."""
    wide = np.array(values, dtype=float, order="C")
    if values.dtype == np.float32:
        for part in np.array_split(wide.reshape(-1), 1 + wide.size // _VALUES_AT_ONCE):
            with np.errstate(all="ignore"):
                scale = 10 ** (_FLOAT32_DIGITS - 1 - np.floor(np.log10(np.abs(part))))
                decimal = np.rint(part * scale) / scale
                np.copyto(part, decimal, where=decimal.astype(np.float32) == part)
    return wide


def unpack_decimals(values: Floats, step: float) -> None:
    """Undo, in place, the rounding to multiples of ``step`` with which the values were packed.

    What lies within half a step of 0 is 0. If every value lies that near to a decimal of some
    length, as the readings of a gauge do, they are those decimals.
    """
    half = 0.501 * step
    values[np.abs(values) <= half] = 0.0
    finest = int(np.floor(-np.log10(step) + 1e-6))
    for decimals in range(finest - 4, finest + 1):
        if not (np.abs(np.round(values.flat[:100], decimals) - values.flat[:100]) > half).any():
            rounded = np.round(values, decimals)
            if not (np.abs(rounded - values) > half).any():
                values[...] = rounded
                return


def _without_runs_of_nines(values: Floats, what: str, reading: Reading) -> float:
    """Blank those that stand far above the rest, and give the largest value that is left."""
    while re.fullmatch(_NINES, repr(high := extremes(values)[1])):
        is_top = values == high
        if not _FAR_ABOVE * (rest := extremes(values[~is_top])[1]) < high:
            break
        values[is_top] = np.nan
        reading.warn(
            f"{what} of {high:g} are taken as a code for missing, since no other is over {rest:g}. "
            f"They number {is_top.sum():,}."
        )
    return high


def without_codes(values: Floats, reading: Reading) -> Floats:
    """A predictor can be any number, so only the very codes for missing are taken as such."""
    is_code = np.isin(values, (-999, -9999, -99999)) | (np.abs(values) > _LEAST_FILL_VALUE)
    reading.count("Codes such as -999 in predictors, taken as missing", is_code.sum())
    return np.where(is_code, np.nan, values) if is_code.any() else values


def blank_codes(values: Floats, what: str, reading: Reading) -> None:
    """Set what stands for a missing value to NaN, in place."""
    for code in reading.known.missing:
        reading.count("Codes such as -999, taken as missing", (is_code := values == code).sum())
        values[is_code] = np.nan
    low, high = extremes(values)
    if low < -99 or high > _LEAST_FILL_VALUE:
        odd = values[where := (values < -99) | (values > _LEAST_FILL_VALUE)]
        coded = np.isclose(odd[:, None], _CODES, 1e-6).any(axis=1)
        coded |= np.isfinite(odd) & (np.abs(odd) > _LEAST_FILL_VALUE)
        values[where] = np.where(coded, np.nan, odd)
        reading.count("Codes such as -999, taken as missing", coded.sum())
        high = extremes(values)[1]
    if reading.guesses is None and not re.fullmatch(_NINES, repr(high)):
        return
    top = reading.guess(("largest", what), lambda: _without_runs_of_nines(values, what, reading))
    for far in np.unique(values[values > _FAR_ABOVE * top]).tolist():  # in another part of a field
        if re.fullmatch(_NINES, repr(far)):
            values[values == far] = np.nan
            reading.warn(f"{what} of {far:g} are taken as a code for missing.")


def to_mm(values: Floats, stated: str | None, reading: Reading, *, is_obs: bool = False) -> bool:
    """Blank the codes for missing, and convert in place. Returns whether the values are rates.

    The user's unit goes before the one that the file has ``stated``.
    """
    what, option = ("Observations", "--obs-units") if is_obs else ("Forecasts", "--units")
    given = reading.obs_units if is_obs else reading.units
    if reading.stated_units_go_first and not is_obs and stated and parse_unit(stated):
        given = None
    unit = given or stated or reading.known.units or (reading.units if is_obs else None)
    factor, is_rate = used = require_unit(unit or "mm", option)
    if given and stated and not np.allclose(parse_unit(stated) or used, used):
        reading.warn(f"{what} are said to be in {stated}, and are read as {given}, by {option}.")
    blank_codes(values, what, reading)
    if reading.known.negative_is_dry:
        reading.count("Negative amounts, set to 0", (is_negative := values < 0).sum())
        values[is_negative] = 0.0
    if factor != 1 or is_rate:
        values *= factor
        if not is_rate:
            np.round(values, DECIMALS + 2, out=values)
        reading.note(f"{what} are converted to mm from {unit}.")
    else:
        reading.note(f"{what} are in {unit}." if unit else f"{what} are taken as mm.")
    return is_rate
