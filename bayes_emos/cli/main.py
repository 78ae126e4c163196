"""The entry point: it runs a command, and turns bad input into one message."""

import sys
import warnings
from collections.abc import Sequence

from bayes_emos import console
from bayes_emos.cli.options import parse
from bayes_emos.errors import ConvergenceWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bayes-emos``. The exit code is 2 for bad input or usage, and 130 for an interrupt."""
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        from bayes_emos.cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the commands print them plainly
            getattr(commands, args.command)(args)
    except InputError as error:
        console.note(f"Error: {error}")
        return 2
    except KeyboardInterrupt:
        console.note("Interrupted. No file was left half written.")
        return 130
    return 0
