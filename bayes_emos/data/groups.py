"""Which members are exchangeable, and so share a coefficient."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from os.path import commonprefix

from bayes_emos.errors import InputError

type Groups = tuple[tuple[str, ...], ...]
type GroupSpec = str | Sequence[Sequence[str]] | None

# The forms of a numbered member. Each captures what stands around the number.
_NUMBERED = (
    r"(.*member_?)\d+(\D.*)",
    r"(|.+:)\d+\.(?:0+|\d+[eE]\+\d+)",  # from a column of floats: 17.0, 1.7e+01 or ec:17.0
    r"(.*?)\d+(?: ?[(\[][^()\[\]]*[)\]]|_mm)?",
)


def matches(name: str, patterns: str) -> bool:
    """Whether ``name`` is, or matches, one of the comma-separated glob patterns."""
    return any(name == p or fnmatchcase(name, p) for p in map(str.strip, patterns.split(",")))


def stem(member: str) -> str | None:
    """A numbered member without its number, such as ``P`` of ``P17`` or ``P17 (mm)``."""
    for pattern in _NUMBERED:
        if numbered := re.fullmatch(pattern, member):
            return "".join(numbered.groups())
    return None


def resolve_groups(members: Sequence[str], spec: GroupSpec) -> Groups:
    """Partition ``members`` by lists of names, by patterns such as ``"CTR;P*"``, or by guess.

    The guess joins numbered members with one prefix. A member that no pattern matches, and every
    member under ``"distinct"``, is a group of its own.
    """
    if spec is not None and not isinstance(spec, str):
        if sorted(name for group in spec for name in group) != sorted(members) or not all(spec):
            raise InputError(f"The groups must name each member once: {', '.join(members)}.")
        return tuple(tuple(group) for group in spec)

    patterns = [] if spec in (None, "distinct") else str(spec).split(";")
    groups: dict[object, list[str]] = {}
    for member in members:
        prefix = stem(member) if spec is None else None
        shared = next((p for p in patterns if matches(member, p)), prefix)
        groups.setdefault((member,) if shared is None else shared, []).append(member)
    for pattern in patterns:
        if pattern not in groups:
            raise InputError(
                f"No member joins the group {pattern!r}. Set the groups to patterns that match "
                f"these members: {', '.join(members)}."
            )
    return tuple(tuple(group) for group in groups.values())


def group_labels(groups: Groups) -> list[str]:
    """A distinct name for each group: its one member, a prefix with a star, or its two ends."""
    ends = [group[0] if len(group) == 1 else f"{group[0]}..{group[-1]}" for group in groups]
    stars = [commonprefix(group) + "*" for group in groups]  # noqa: RUF071
    return [
        star if len(group) > 1 and star != "*" and stars.count(star) == 1 else end
        for group, star, end in zip(groups, stars, ends, strict=True)
    ]
