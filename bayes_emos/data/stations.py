"""The names of stations, and when two of them probably mean the same."""

import re
import unicodedata
from collections.abc import Iterable

from bayes_emos.errors import listed


def tidy_name(name: str) -> str:
    """The name without differences that nobody can see, such as a no-break space."""
    if name.isascii() and "  " not in name and name.isprintable():
        return name.strip()
    visible = re.sub("[\0\u200b-\u200f\ufeff]", "", name)
    return " ".join(unicodedata.normalize("NFC", visible).split())


def _loosely(name: str) -> str:
    """The name without its case, accents, punctuation and leading zeros."""
    if re.fullmatch(r"-?[\d.]+,-?[\d.]+", name):  # in coordinates every sign counts
        return name
    letters = re.sub(r"[\u0300-\u036f]|\.0+$", "", unicodedata.normalize("NFKD", name.casefold()))
    return " ".join(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", letters))


def spellings(names: Iterable[str]) -> dict[str, list[str]]:
    """The distinct names, gathered under what they are when read loosely."""
    found: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        found.setdefault(_loosely(name) or name, []).append(name)
    return found


def near_matches(names: Iterable[str], others: Iterable[str]) -> dict[str, str]:
    """For each name that has one, the only one of the others that differs just in its spelling."""
    theirs = spellings(others)
    return {
        own[0]: theirs[key][0]
        for key, own in spellings(names).items()
        if len(own) == len(theirs.get(key, ())) == 1 and own != theirs[key]
    }


def listed_pairs(pairs: dict[str, str]) -> str:
    """Near matches for a message."""
    return listed([f"{name!r} and {other!r}" for name, other in pairs.items()], 5)
