"""Notes and progress. Both go to standard error, which leaves standard output to results."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 5.0

expects_note_of_compiling = False  # the command sets it


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def note(text: str) -> None:
    """Tell the user something that is not a result."""
    print(printable(text), file=sys.stderr)


def note_compiling() -> None:
    """Say what a first run is waiting for, once."""
    global expects_note_of_compiling
    if expects_note_of_compiling:
        expects_note_of_compiling = False
        note("Compiling for this CPU. That takes some seconds, and later runs reuse the result.")


@contextmanager
def progress(label: str, total: int, *, quiet: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the amount done: a bar on a terminal, a few lines in a log."""
    if quiet:
        yield lambda done: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
    else:
        last = time.monotonic()

        def log(done: int) -> None:
            nonlocal last
            if done and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                note(f"{label}: {done / total:.0%}")

        note(f"{label}: 0%")
        yield log
        note(f"{label}: 100%")
