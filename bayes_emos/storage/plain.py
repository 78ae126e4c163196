"""Values as the plain data that JSON holds."""

from typing import Any

import msgspec
import numpy as np


def _from_numpy(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise NotImplementedError(f"JSON cannot hold a {type(value).__name__}")


def as_plain(value: object) -> Any:
    """Dicts, lists, text and Python's numbers, also in place of NumPy's numbers and arrays."""
    return msgspec.to_builtins(value, enc_hook=_from_numpy)
