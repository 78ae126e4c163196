"""The conditions of ``--where``, which pick rows of a table or a part of a field."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_emos.errors import InputError


def pairs_as_text(option: Any) -> list[str]:
    """``NAME=VALUE`` for each entry of a dict; text or a list of such is kept as it is."""
    if isinstance(option, Mapping):
        return [f"{k}={','.join(map(str, np.atleast_1d(v)))}" for k, v in option.items()]
    return [option] if isinstance(option, str) else list(map(str, option or ()))


def _is_same(cell: str, value: str) -> bool:
    try:
        return bool(np.isclose(float(cell), float(value), 1e-6, 0))
    except ValueError:
        return cell.casefold() == value.casefold()


class Condition(NamedTuple):
    """A column or coordinate, and the values that it must have or, if negated, must not have."""

    name: str
    values: str
    is_negated: bool

    @classmethod
    def of(cls, text: str) -> Self:
        """From ``NAME=VALUE``, ``NAME=A,B`` or ``NAME!=VALUE``."""
        if not (parts := re.fullmatch(r"([^=]+?)\s*(!?)=(.*)", text.strip())):
            raise InputError(f"--where is {text!r}. Give a column and a value, as in element=PRCP.")
        return cls(parts[1], parts[3], bool(parts[2]))

    def among(self, names: Iterable[str]) -> Self | None:
        """The condition with its name spelt as a file has it; None if the file has no such name."""
        alike = sorted(
            (own for own in names if own.casefold() == self.name.casefold()), key=self.name.__ne__
        )
        return self._replace(name=alike[0]) if alike else None

    def holds(self, cell: str) -> bool:
        """Whether a cell meets it. Numbers are compared as such, and text in any letter case."""
        values = (own.strip() for own in (self.values, *self.values.split(",")))
        return any(_is_same(cell, own) for own in values) != self.is_negated

    def __str__(self) -> str:
        return f"{self.name}{'!' * self.is_negated}={self.values}"
