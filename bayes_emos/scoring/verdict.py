"""What a comparison shows, and with which reservations, in a few computed sentences."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc

from bayes_emos.arrays import rows_by_label
from bayes_emos.display import short_names
from bayes_emos.errors import listed
from bayes_emos.scoring.cases import TAIL_LEVELS
from bayes_emos.scoring.verification import CLIMATOLOGY, Verification

_FEW_DATES = 30
_FEW_CASES = 100
_SIGNIFICANT = 0.05
_FALSE_DISCOVERIES = 0.1  # their share among the stations, seasons or lead times named
_IMPOSSIBLE = 20.0  # a log score: two in a thousand million
_IN_WORDS = {"issued": "the issued forecast", "raw": "the raw ensemble"}
_SEASONS = ("December to February", "March to May", "June to August", "September to November")


def p_text(p_value: float) -> str:
    """A p-value to two significant digits."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _crps(result: Verification, name: str) -> float:
    return float(result.columns[name]["crps"].mean())


def best_model(result: Verification) -> str:
    """The model with the lowest mean CRPS, whether or not a reference is lower still."""
    return min(result.models or [result.reference], key=lambda name: _crps(result, name))


def _beats(result: Verification, name: str, other: str) -> bool:
    return _crps(result, name) < _crps(result, other) and result.p_value(name, other) < _SIGNIFICANT


def _margin(result: Verification, best: str, other: str, role: str) -> str:
    own, theirs, p_value = _crps(result, best), _crps(result, other), result.p_value(best, other)
    if math.isnan(p_value):
        significance = "there are too few dates to test that"
    else:
        negation = "" if p_value < _SIGNIFICANT else "not "
        significance = f"that is {negation}significant at 5% ({p_text(p_value)})"
    gain = 1 - own / theirs if theirs else 0.0
    side = "below" if gain >= 0 else "above"
    return f"It is {abs(gain):.1%} {side} {role} ({theirs:.3f} mm), and {significance}."


def _references(result: Verification) -> dict[str, str]:
    roles = {result.reference: "the raw ensemble", CLIMATOLOGY: CLIMATOLOGY}
    best = best_model(result)
    return {name: role for name, role in roles.items() if name in result.columns and name != best}


def _ranking(result: Verification, best: str, label: dict[str, str]) -> Iterator[str]:
    scope = f" over the {len(result.by_lead)} lead times" if result.by_lead else ""
    is_lowest = all(_crps(result, best) <= _crps(result, name) for name in result.columns)
    among = "" if is_lowest else " of the models"
    is_a_winner = result.models and (is_lowest or len(result.models) > 1)
    has = f"the lowest mean CRPS{among}{scope}," if is_a_winner else f"a mean CRPS{scope} of"
    yield f"{label[best]} has {has} {_crps(result, best):.3f} mm."
    for name, role in _references(result).items():
        yield _margin(result, best, name, role)
    if others := [name for name in result.models if name != best]:
        second = min(others, key=lambda name: _crps(result, name))
        yield _margin(result, best, second, f"the runner-up, {label[second]}")


def _failures(result: Verification, label: dict[str, str]) -> Iterator[str]:
    """The models that a reference matches or beats."""
    for reference, role in _references(result).items():
        worse = [n for n in result.models if _crps(result, n) >= _crps(result, reference)]
        if len(worse) == len(result.models):
            is_clear = _beats(result, reference, best_model(result))
            advice = "so forecast with that instead" if is_clear else "but that may be chance"
            yield f"No model improves on {role}, {advice}."
        elif not math.isnan(result.p_value(result.models[0], reference)):
            close = [
                n for n in result.models if n not in worse and not _beats(result, n, reference)
            ]
            for names, how in ((worse, ""), (close, " by more than chance")):
                if names:
                    yield f"These do not beat {role}{how}: {listed([label[n] for n in names])}."


def _range_of_skill(result: Verification, best: str, name: str) -> Iterator[str]:
    parts = result.by_lead if CLIMATOLOGY in result.columns else {}
    if all(math.isnan(part.p_value(best, CLIMATOLOGY)) for part in parts.values()):
        return
    beats = [_beats(part, best, CLIMATOLOGY) for part in parts.values()]
    unbroken = int(np.argmin([*beats, False]))
    last = list(parts)[unbroken - 1]
    reach = f"{last / 24:g} days" if last > 120 and not last % 24 else f"{last:g} h"
    if all(beats):
        yield f"{name} beats climatology at every lead time, up to {reach}."
    elif unbroken:
        later = f", and at {sum(beats) - unbroken} of the later ones" * any(beats[unbroken:])
        yield f"{name} beats climatology up to a lead time of {reach}{later}."
    else:
        share = f"{sum(beats) or 'none'} of the {len(beats)} lead times"
        yield f"{name} beats climatology by more than chance at {share}, taken one by one."


def _worse_than_raw(result: Verification, best: str, keys: np.ndarray) -> dict[Any, bool]:
    """The groups of cases in which it is, and whether that is beyond chance among so many."""
    from scipy.stats import false_discovery_control

    groups = {key: rows for key, rows in rows_by_label(keys).items() if key}
    excess = result.columns[best]["crps"] - result.columns[result.reference]["crps"]
    worse = [key for key, rows in groups.items() if excess[rows].sum() > 0]
    p_values = [result._subset(groups[key]).p_value(best, result.reference) / 2 for key in worse]
    padded = np.nan_to_num(p_values + [1.0] * (len(groups) - len(worse)), nan=1.0)
    return dict(zip(worse, false_discovery_control(padded) < _FALSE_DISCOVERIES, strict=False))


def _harm(result: Verification, best: str, name: str) -> Iterator[str]:
    places = "areas" if getattr(result, "settings", {}).get("areas") else "stations"
    ways = {places: result.labels["station"].to_numpy()}
    if result._dates is not None:
        months = np.array(result.labels["date"], "datetime64[M]")
        seasons = np.array(_SEASONS)[(months.astype(int) + 1) % 12 // 3]
        ways["seasons"] = np.where(np.isnat(months), "", seasons)
    if result.by_lead:
        ways["lead times"] = result.labels["lead"].map("lead {:g} h".format).to_numpy()
    sizes = {
        what: size for what, keys in ways.items() if (size := pd.unique(keys[keys != ""]).size) > 1
    }
    worse = {what: _worse_than_raw(result, best, ways[what]) for what in sizes}
    if counts := [f"{len(own):,} of {sizes[what]:,} {what}" for what, own in worse.items() if own]:
        named = listed([key for own in worse.values() for key, is_clear in own.items() if is_clear])
        yield f"{name} is worse than the raw ensemble for {' and '.join(counts)}. " + (
            f"That is beyond chance for: {named}." if named else "Chance could explain each."
        )
    elif sizes:
        ways_tried = ", ".join(
            f"both {what}" if size == 2 else f"all {size:,} {what}" for what, size in sizes.items()
        )
        yield f"{name} does no harm: its mean CRPS is below the raw ensemble's for {ways_tried}."


def _beyond(tails: Mapping[str, float], column: str) -> str:
    return (
        f"{tails[column]:,} lay beyond its {100 * TAIL_LEVELS[column]:g}% quantile "
        f"({tails[f'{column}_expected']:,.1f} expected)"
    )


def _tail_faults(result: Verification, name: str) -> list[str]:
    """Twice as many outcomes beyond a quantile as expected, and not by chance."""
    tails, faults = result._tails(name), []
    # One downpour is an outcome at every lead time, and that is no further evidence.
    repeats = len(result.labels) / len(result.labels[["date", "station", "obs"]].drop_duplicates())
    repeats = min(repeats, len(result.by_lead) or 1)
    for column in TAIL_LEVELS:
        count, expected = tails[column], tails[f"{column}_expected"]
        if count > max(2 * expected, 2) and gammainc(count / repeats, expected / repeats) < 0.01:
            faults.append(_beyond(tails, column))
    return faults


def _tails(result: Verification, best: str, label: dict[str, str]) -> Iterator[str]:
    tails = result._tails(best)
    if faults := _tail_faults(result, best):
        yield f"Do not trust the tails of {label[best]}. Of the outcomes, {'; '.join(faults)}."
    elif tails["beyond_99_expected"] < 3:
        yield f"There are too few cases to judge the tails of {label[best]}."
    else:
        yield (
            f"The upper tail of {label[best]} shows no clear fault. Of the outcomes, "
            f"{'; '.join(_beyond(tails, column) for column in TAIL_LEVELS)}."
        )
    if others := [label[n] for n in result.models if n != best and _tail_faults(result, n)]:
        yield f"The risk of heavy rain is understated by {listed(others)}."


def _impossible_outcomes(result: Verification, label: dict[str, str]) -> Iterator[str]:
    """A forecast can rule out a dry day as well as a downpour, so the two are counted apart."""
    found = []
    for name in result.models:
        amounts = result.obs[result.columns[name]["log_score"] > _IMPOSSIBLE]
        kinds = {"dry": (amounts == 0).sum(), "wet": (amounts > 0).sum()}
        if counts := [f"{n:,} {kind} case{'s' * int(n > 1)}" for kind, n in kinds.items() if n]:
            found.append(f"{label[name]} ({' and '.join(counts)})")
    if found:
        yield f"Some outcomes that happened were given next to no chance by {listed(found)}."


def _few_cases(result: Verification) -> Iterator[str]:
    parts = list(result.by_lead.values()) or [result]
    cases = min(len(part.labels) for part in parts)
    dates = min(part.labels["date"].nunique() for part in parts)
    if cases < _FEW_CASES or dates < _FEW_DATES:
        each = " of a lead time" if result.by_lead else ""
        yield (
            f"The scores{each} rest on only {cases:,} case{'s' * (cases != 1)} on {dates:,} "
            f"date{'s' * (dates != 1)}, so chance plays a large part in them."
        )


def _brier_scores(result: Verification, name: str) -> Iterator[str]:
    yield "A table holds only a few chances and quantiles of each forecast, so it gets no CRPS."
    brier = result.overall.brier
    role = _references(result)[result.reference]
    for row in brier[brier.forecast == name].to_dict("records"):
        interval = f" ({row['bss_low']:.1%} to {row['bss_high']:.1%})"
        skill = f"Its skill against {role} is {row['bss']:.1%}" + interval * (
            row["bss_low"] < math.inf
        )
        events = f"over {row['threshold']:g} mm, which fell in {row['events']:,} cases"
        yield (
            f"For {events}, the Brier score is {row['brier']:.4f}."
            + f" {skill}." * math.isfinite(row["bss"])
        )


def verdict(result: Verification) -> list[str]:
    """First which model is best and by how much; then each reservation."""
    best, label = best_model(result), short_names(result.columns) | _IN_WORDS
    if not result.has_distributions:
        return [*_brier_scores(result, best), *_few_cases(result)]
    sentences = [
        " ".join(_ranking(result, best, label)),
        *(_failures(result, label) if result.models else ()),
        *_range_of_skill(result, best, label[best]),
        *(_harm(result, best, label[best]) if result.models else ()),
        *_tails(result, best, label),
        *_impossible_outcomes(result, label),
        *_few_cases(result),
    ]
    return [re.sub(r"^the ", "The ", text) for text in sentences]
