"""The few sentences that a report opens with."""

import math

from bayes_emos.scoring.verification import Verification

_FEW_DATES = 30
_FEW_CASES = 100


def p_text(p_value: float) -> str:
    """A p-value to two significant digits."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _margin(result: Verification, best: str, other: str, role: str) -> str:
    own, theirs = (result.columns[name]["crps"].mean() for name in (best, other))
    p_value = result.p_value(best, other)
    if math.isnan(p_value):
        significance = "there are too few dates to test that"
    else:
        significance = (
            f"that is {'' if p_value < 0.05 else 'not '}significant at 5% ({p_text(p_value)})"
        )
    gain = 1 - own / theirs if theirs else 0.0
    return f"It is {gain:.1%} below {role} ({theirs:.3f} mm), and {significance}."


def verdict(result: Verification) -> list[str]:
    """Which forecast is best, by how much, whether that is significant, and on how many cases."""
    means = {name: own["crps"].mean() for name, own in result.columns.items()}
    best, second = sorted(means, key=means.__getitem__)[:2]
    scope = f" over the {len(result.by_lead)} lead times" if result.by_lead else ""
    sentences = [f"{best} has the lowest mean CRPS{scope}, {means[best]:.3f} mm."]
    if best != result.reference:
        sentences.append(_margin(result, best, result.reference, "the raw ensemble"))
    if second != result.reference:
        sentences.append(_margin(result, best, second, f"the runner-up, {second}"))
    if best == result.reference:
        sentences.append("No model improves on the raw ensemble here.")

    parts = list(result.by_lead.values()) or [result]
    cases = min(len(part.labels) for part in parts)
    dates = min(part.labels["date"].nunique() for part in parts)
    if cases < _FEW_CASES or dates < _FEW_DATES:
        each = " for a lead time" if result.by_lead else ""
        sentences.append(
            f"Only {cases:,} cases on {dates:,} dates were verified{each}, so chance plays a large "
            "part in these scores."
        )
    return sentences
