"""Forecast systems. In a blend, each member's name begins with its system's, as in ``ec:P1``."""

import re
from collections.abc import Collection, Iterable
from itertools import combinations

from bayes_emos.data.groups import Groups

MOST_SYSTEMS = 6
NAME = r"[A-Za-z][\w-]*"


def system_of(name: str) -> str:
    """That of a member or a predictor; empty if its name has none."""
    found = re.match(rf"({NAME}):.", name)
    return found[1] if found else ""


def in_system(system: str, name: str) -> str:
    """The name of one of a system's members or predictors."""
    return f"{system}:{name}" if system else name


def without_system(name: str) -> str:
    """The name as the system's own files have it."""
    return name.removeprefix(f"{system_of(name)}:")


def systems_of(members: Iterable[str]) -> tuple[str, ...]:
    """In order of appearance. Very many prefixes are just part of the members' names."""
    found = tuple(dict.fromkeys(map(system_of, members)))
    return found if len(found) <= MOST_SYSTEMS else ("",)


def members_in(members: Iterable[str], systems: Collection[str]) -> tuple[str, ...]:
    """Those that belong to some of the systems."""
    return tuple(name for name in members if system_of(name) in systems)


def groups_in(groups: Groups, members: Iterable[str]) -> Groups:
    """Without the groups of systems that have none of these members; but never without all."""
    present = set(map(system_of, members))
    if len(systems_of(name for group in groups for name in group)) < 2:
        return groups
    return tuple(group for group in groups if members_in(group, present)) or groups


def likely_sets(systems: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The sets that may be present on a morning: all, all but one, and each alone."""
    sizes = dict.fromkeys([len(systems), max(len(systems) - 1, 1), 1])
    return [own for size in sizes for own in combinations(systems, size)]


def label_of(systems: Iterable[str]) -> str:
    """A name for a set of systems."""
    return "+".join(own or "main" for own in systems)
