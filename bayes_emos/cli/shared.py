"""What several commands do alike: read their input, guard their output, and give notes."""

import re
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from msgspec import structs

import bayes_emos as be
from bayes_emos import console
from bayes_emos.cli.options import given
from bayes_emos.errors import WARNING, DataWarning, InputError
from bayes_emos.estimators.model import Model
from bayes_emos.readers.formats.files import paths_of
from bayes_emos.readers.history import History
from bayes_emos.readers.reader import columns_of
from bayes_emos.readers.remembered import OF_LAYOUTS
from bayes_emos.readers.selection import Selection
from bayes_emos.storage.atomic import check_destination
from bayes_emos.storage.netcdf import is_fit_file

_READING = (
    *("members", "groups", "obs_column", "date_column", "station_column", "variable", "units"),
    *("accumulated", "period", "leads", "obs", "obs_units", "obs_shift", "point", "stations"),
    *("date_order", "encoding", "trust_units", "upgrades"),
    *OF_LAYOUTS,
)


def tell(args: Namespace, *notes: str) -> None:
    """Notes, of which ``--quiet`` keeps only the warnings."""
    for note in notes:
        if not args.quiet or note.startswith(WARNING):
            console.note(note)


def warn_of(args: Namespace, *warnings: str) -> None:
    """Warnings, which ``--quiet`` keeps."""
    tell(args, *(WARNING + warning for warning in warnings))


def reading_options(args: Namespace, *models: Model) -> dict[str, Any]:
    """The arguments of ``read``."""
    most = given(args, "max_cases", "max_members", "max_gib")
    return given(args, *_READING) | {
        "predictors": [
            *(args.predictors or ()),
            *(n for model in models for n in model.extra_columns),
        ],
        "limits": be.Limits(**{name.removeprefix("max_"): value for name, value in most.items()}),
    }


def source_of(args: Namespace) -> list[Any]:
    """DATA, and the files of any ``--system``."""
    return [*args.data, *[args.system] * bool(args.system)]


def with_predictors(args: Namespace, models: Mapping[str, Model]) -> dict[str, Model]:
    """``--predictors`` is for csg-joint if that is among the models, and else for all that can."""
    if not args.predictors:
        return dict(models)
    able = [name for name, model in models.items() if hasattr(model, "predictors")]
    if not (able := [n for n in able if getattr(models[n], "shrink_predictors", False)] or able):
        raise InputError(f"{', '.join(models)} takes no --predictors. Use csg-joint.")
    wanted = {n: (*getattr(models[n], "predictors", ()), *args.predictors) for n in able}
    return dict(models) | {n: structs.replace(models[n], predictors=p) for n, p in wanted.items()}


def refuse_fits(args: Namespace) -> None:
    """A fit file is no data."""
    if stored := next(filter(is_fit_file, args.data), None):
        raise InputError(
            f"{stored} is a fit, and no data. It goes first in `bayes-emos predict {stored} DATA`."
        )


def selection(args: Namespace) -> Selection:
    """The dates that the command works on."""
    return Selection(end=getattr(args, "before", None), **given(args, "start", "last", "latest"))


def read_data(args: Namespace, *models: Model, **options: Any) -> be.EnsembleData:
    """The cases, which may be more than the command's dates."""
    refuse_fits(args)
    options |= reading_options(args, *models)
    return selection(args).read_around(source_of(args), quiet=args.quiet, **options)


def input_paths(args: Namespace) -> list[Path]:
    """Every file that the command reads."""
    paths = list(map(Path, given(args, "model", "fit", "areas").values()))
    of_systems = (own["source"] for own in args.system.values())
    for sources in (*given(args, "data", "obs", "stations", "history").values(), *of_systems):
        paths += [path for source in sources for path in paths_of(source)]
    return [path.resolve() for path in paths]


def check_output(args: Namespace, path: str) -> None:
    """Refuse a path that cannot be written, or that is an input."""
    check_destination(path, store=path.lower().rstrip("/").endswith(".zarr"))
    if Path(path).resolve() in input_paths(args):
        raise InputError(f"Writing {path} would overwrite an input. Choose another name.")


def check_page(args: Namespace) -> None:
    """The same for ``--page``."""
    check_output(args, args.page)
    if Path(args.page).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--page {args.page} is a web page. End its name in .html.")


def history_of(args: Namespace) -> History | None:
    """That of ``--history``, with those of the options for reading that apply to it."""
    names = ("obs_column", "date_column", "station_column", "obs_units", "date_order", "encoding")
    options = given(args, *names, *OF_LAYOUTS)
    return None if args.history is None else History(args.history, options)


def without_columns_of_the_history(args: Namespace) -> None:
    """A column that the user names may be in the history alone, and DATA is read without it."""
    columns = given(args, "obs_column", "date_column", "station_column")
    if args.history is not None and columns:
        there = columns_of(
            [*source_of(args), *(args.obs or ())], **given(args, "variable", "encoding")
        )
        vars(args).update({option: None for option, name in columns.items() if name not in there})


@contextmanager
def telling_warnings(args: Namespace) -> Iterator[None]:
    """Give the library's warnings of the data at the end, each once.

    A page repeats those of its table with the smaller counts of one run, so the first count stands.
    """
    with catch_warnings(record=True, action="always", category=DataWarning) as caught:
        yield
    first: dict[str, str] = {}
    for text in (str(warning.message) for warning in caught):
        first.setdefault(re.sub(r": [\d,]+\.$", "", text), text)
    warn_of(args, *first.values())
