"""The entry point: it runs a command, and turns bad input into one message."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from bayes_emos import console
from bayes_emos.cli.options import parse
from bayes_emos.errors import (
    WARNING,
    ConvergenceWarning,
    DataWarning,
    InputError,
    speaking_of_flags,
)


def run() -> None:
    """The installed command. Being terminated counts as an interrupt, so that it cleans up."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(100_000)  # importing and compiling make many objects, and little garbage
    console.expects_note_of_compiling = "--quiet" not in sys.argv
    sys.exit(main())


@speaking_of_flags()
def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bayes-emos``. The exit code is 2 for bad input or usage, and 130 for an interrupt."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may lie outside the terminal's alphabet
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        for warning in args.warnings:
            console.note(WARNING + warning)
        from bayes_emos.cli import commands, demo

        with warnings.catch_warnings():
            for kind in (ConvergenceWarning, DataWarning):  # the commands print them plainly
                warnings.simplefilter("ignore", kind)
            getattr(demo if args.command == "demo" else commands, args.command)(args)
    except InputError as error:
        console.note(f"Error: {error}")
        return 2
    except BrokenPipeError:  # as behind `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        console.note("Error: The memory ran out. Use fewer --jobs, or a part of the data.")
        return 2
    except KeyboardInterrupt:
        console.note("Interrupted. No file was left half written, and finished fits are kept.")
        return 130
    return 0
