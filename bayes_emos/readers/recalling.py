"""Reading new forecasts as the training set of a fit was read."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError, in_callers_terms
from bayes_emos.readers.options import is_in_months
from bayes_emos.readers.reader import archive_among, read_cases
from bayes_emos.readers.remembered import OF_LAYOUTS, OF_SYSTEMS, as_flags, chosen, with_remembered
from bayes_emos.readers.sources import Source
from bayes_emos.readers.systems import split_systems

_OF_FORECASTS = (*OF_SYSTEMS, "systems")


def is_files(source: Source) -> bool:
    """Only files are read as in training.

    An archive folder has its own options, and a program may well have made a DataFrame in mm.
    """
    folder, others = archive_among(source)
    others = [part for own in split_systems(others)[0].values() for part in own]
    return not folder and all(isinstance(own, str | PathLike) for own in others)


def recalled(training: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of training that apply to new forecasts, and that the user has not given."""
    given = chosen(options).keys() - {"systems"}
    # The fit's totals are made by their length, which does not tell a month from 30 days.
    names = [*_OF_FORECASTS, *["period"] * is_in_months(training.get("period"))]
    return {name: training[name] for name in names if name in training and name not in given}


def with_recalled(options: Mapping[str, Any], like: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a ``Reading``. Today's file may be of another kind, and state its units."""
    merged = with_remembered(chosen(options), like)
    return {**options, **merged, "stated_units_go_first": "units" in like}


def note_of(options: Mapping[str, Any]) -> list[str]:
    """Say which were used, if any."""
    return (
        [f"Where the files do not say, they are read as in training: {as_flags(options)}."]
        if options
        else []
    )


def read_like(
    source: Source,
    *,
    training: Mapping[str, Any] | None = None,
    training_places: pd.DataFrame | None = None,
    **options: Any,
) -> EnsembleData:
    """Read files with the options of ``training``, and failing that with the given ones alone."""
    if not (training and is_files(source)):
        return read_cases(source, **options)
    like, places = recalled(training, options), None
    if all(options.get(name) is None for name in ("point", "stations", "obs")):
        like |= {"point": training["point"]} if "point" in training else {}
        places = training_places if training.get("at_stations") else None
    # The fit's totals are made with more care than a period asks for, so only rates need that.
    period = {} if options.get("period") else {"period": training.get("period")}
    # Other units are no remedy: an amount that is impossible in the right ones is a fault.
    units = {name: own for name, own in like.items() if name in ("units", *OF_LAYOUTS)}
    attempts = [like, like | chosen(period), units]
    errors = []
    for attempt in (own for i, own in enumerate(attempts) if own not in attempts[:i]):
        try:
            data = read_cases(source, known_places=places, **with_recalled(options, attempt))
        except InputError as error:
            errors.append(error.args[0])
        else:
            return replace(data, notes=(*map(in_callers_terms, note_of(attempt)), *data.notes))
    raise InputError(" ".join([errors[0], *note_of(like)]))
