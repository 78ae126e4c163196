"""What users are told when Numba lacks the internals that the package uses."""

from functools import cache

import numba

from bayes_emos import console


@cache
def note_fallback() -> None:
    """Say it, once."""
    console.note(
        f"Numba {numba.__version__} lacks some interfaces through which compiled code is kept, so "
        "each run may compile anew. Install Numba 0.68 for a quicker start."
    )
