"""The station, member, run or lead time that only a file's name tells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import PurePath

import numpy as np

from bayes_emos.arrays import codes_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.intervals import HOUR
from bayes_emos.data.stations import tidy_name
from bayes_emos.errors import InputError
from bayes_emos.readers.blocks import Block, differ
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.dates import BadValue, parse_dates, parse_leads

_FIELDS = {"station": "[^/]+?", "member": "[^/]+?", "run": r"\d[\dTZ:_/-]*", "lead": r"\d+[hd]?"}
_RUN = r"(19|20)\d\d-?\d\d-?\d\d([T_-]?\d\d(:?\d\d)?Z?)?"


def labels_in(file: str, pattern: str) -> dict[str, str] | None:
    """What a pattern such as ``gep{member}.*`` finds at the end of a path; None if it fails."""
    parts = re.split(r"\{(\w*)\}", pattern)
    if not (fields := parts[1::2]) or set(fields) - set(_FIELDS) or len(set(fields)) < len(fields):
        raise InputError(
            f"--from-name is {pattern!r}. Write the files' name with {{station}}, {{member}}, "
            "{run} or {lead} in it, each once at most, and with * for any other part that varies."
        )
    parts[::2] = (re.escape(text).replace(r"\*", "[^/]*") for text in parts[::2])
    parts[1::2] = (f"(?P<{name}>{_FIELDS[name]})" for name in fields)
    found = re.search(f"(?:^|/){''.join(parts)}$", PurePath(file).as_posix())
    return found.groupdict() if found else None


def _in_common(lists: Sequence[Sequence[str]]) -> int:
    """With how many words they all begin."""
    alike = takewhile(lambda words: len(set(words)) == 1, zip(*lists, strict=False))
    return len(list(alike))


def varying_parts(files: Sequence[str]) -> list[str] | None:
    """The words in which the files' paths differ; None if some are the same."""
    words = [re.findall(r"[^\W_]+|.", PurePath(file).as_posix()) for file in files]
    head = _in_common(words)
    tail = _in_common([own[head:][::-1] for own in words])
    parts = ["".join(own[head : len(own) - tail]) for own in words]
    return parts if all(parts) and len(set(parts)) == len(parts) > 1 else None


def is_a_series(parts: Sequence[str]) -> bool:
    """Whether names look like those of one set of files, and not of a file and its correction."""
    forms = {re.sub(r"\d+", "0", own) for own in parts}
    return len(parts) > 2 or len(forms) == 1


def labelled(block: Block, labels: Mapping[str, str], reading: Reading) -> Block:
    """The block with the labels from its file's name."""
    data = block.data
    if "station" in labels:
        data = replace(data, stations=np.full(len(data), tidy_name(labels["station"]), object))
    if member := labels.get("member"):
        names = [f"{member}_{own}" for own in data.members] if data.members[1:] else [member]
        data = replace(data, members=tuple(names[: len(data.members)]), groups=())
    try:
        texts = {key: np.array([text], object) for key, text in labels.items()}
        if "lead" in labels:
            leads = np.repeat(parse_leads(texts["lead"], 1.0), len(data))
            data = replace(data, extras=data.extras | {"lead": leads})
        issued = parse_dates(texts["run"], reading)[0] if "run" in labels else None
    except BadValue as bad:
        raise InputError(f"What --from-name finds in the file's name {bad.problem}.") from None
    if issued is not None and data.period:
        leads = (data.dates - issued) / HOUR + 24 * data.names_days
        data = replace(data, extras=data.extras | {"lead": leads})
    elif issued is not None:
        dates = issued + (3600 * data.leads).round().astype("timedelta64[s]")
        data = replace(data, dates=dates, names_days=False)
    return replace(block, data=data)


def _lacking(data: EnsembleData) -> set[str]:
    """The labels that a file's name may give. What a file states itself goes first."""
    station = data.stations[0]
    is_unnamed = not station or ("latitude" in data.extras and re.fullmatch(r"[-\d.]+,.*", station))
    lacks = {
        "station": is_unnamed and (data.stations == station).all(),
        "member": data.members,
        "lead": data.members and not data.lead_times,
        "run": data.members and not (data.period and data.lead_times),
    }
    return {label for label, is_so in lacks.items() if is_so}


def with_labels_of_its_name(block: Block, file: str, reading: Reading) -> Block:
    """By the user's pattern, or else by that of the file's source."""
    for pattern in filter(None, [reading.from_name, reading.known.from_name]):
        found = labels_in(file, pattern) or {}
        if labels := {key: text for key, text in found.items() if key in _lacking(block.data)}:
            reading.note(f"Names like {pattern} give the {' and the '.join(labels)}.")
            return labelled(block, labels, reading)
    return block


def _clash(first: Block, second: Block) -> bool:
    """Whether two files give other amounts for the same cases and members."""
    one, other = first.data, second.data
    if one.members != other.members or not (one.period or one.lead_times):
        return False
    keys = ("dates", "stations", "leads", "durations")
    codes = codes_of(*(np.concatenate([getattr(one, k), getattr(other, k)]) for k in keys))
    _, here, there = np.intersect1d(codes[: len(one)], codes[len(one) :], return_indices=True)
    left, right = (d.forecasts if d.members else d.obs for d in (one[here], other[there]))
    return bool((differ(left, right) & ~np.isnan(left + right)).any())


def _likely_label(block: Block, parts: Sequence[str]) -> tuple[str, list[str]] | None:
    """What the parts stand for, by their form and by what the files lack."""
    data = block.data
    if data.members and all(re.fullmatch(_RUN, own) for own in parts):
        return None if data.period and data.lead_times else ("run", list(parts))
    leads = [re.fullmatch(r"(?i)(?:f|fh|lead|step)(\d+)h?|(\d+)h", own) for own in parts]
    if data.members and not data.lead_times and all(leads):
        return "lead", [own[1] or own[2] for own in leads if own]
    if len(data.members) == 1 and np.isnan(data.obs).all():
        return "member", list(parts)
    return None if data.stations[0] else ("station", list(parts))


def told_apart(blocks: list[Block], reading: Reading) -> list[Block]:
    """Files that would contradict each other differ in what their names differ in."""
    parts = varying_parts([block.sources[0] for block in blocks])
    if not (parts and is_a_series(parts)) or len({block.system for block in blocks}) > 1:
        return blocks
    if not (found := _likely_label(blocks[0], parts)):
        return blocks
    if not any(map(_clash, blocks[:50], blocks[1:])):
        return blocks
    label, values = found
    file = PurePath(blocks[0].sources[0]).as_posix()
    before, _, after = file.rpartition(values[0])
    pattern = f"{before.rpartition('/')[2]}{{{label}}}{after}"
    reading.warn(
        f"The files have the same cases, so their names are taken to give the {label}. To say so "
        f'or to choose otherwise, give --from-name "{pattern}".'
    )
    return [labelled(own, {label: v}, reading) for own, v in zip(blocks, values, strict=True)]
