"""What a fit has learnt, in a few sentences."""

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.diagnostics.effects import Effect, Effects
from bayes_emos.errors import listed
from bayes_emos.estimators.fit import Fit
from bayes_emos.presets.csg_joint import SWITCHES, CSGJoint

_MATTERS = 0.05  # a change of the expected amount
_MOST_NAMED = 3


def _is_clear(factor: Floats) -> bool:
    """Whether it is large enough to matter, and its 90% interval leaves out 1."""
    low, middle, high = np.quantile(np.log(factor), [0.05, 0.5, 0.95])
    return bool(low * high > 0 and abs(middle) >= _MATTERS)


def _change(factor: Floats) -> str:
    middle = float(np.median(factor))
    return f"{abs(middle - 1):.0%} {'more' if middle > 1 else 'less'}"


def _terms(effects: Effects) -> list[str]:
    """Which of the optional terms are on, and why the others are not."""
    model = effects.fit.model
    if not isinstance(model, CSGJoint):
        return []
    allowed = set(effects.fit.training_summary.state.get("allowed_options", ()))
    allowed -= set() if model.spatial else {"elevation"}
    has_stations, count = model.pooling == "partial", len(model.predictors)
    on = ["stations"] * has_stations
    off = ["stations (needs two or more, and partial pooling)"] * (not has_stations)
    for name, rule in SWITCHES.items():
        is_of_stations = name in ("spatial", "elevation")
        if getattr(model, name) and (not is_of_stations or (has_stations and model.spatial)):
            on.append(rule.effect)
        elif name != "absent_systems":
            off.append(
                f"{rule.effect} ({'switched off' if name in allowed else f'needs {rule.need}'})"
            )
    on += [f"{count} predictor{'s' * (count > 1)}"] * bool(count) + ["upgrades"] * bool(
        model.upgrades
    )
    on += [str(term.__struct_config__.tag) for term in model.terms]
    lists = {"The model allows for": on, "The model leaves out": off}
    return [f"{opening}: {'; '.join(own)}." for opening, own in lists.items() if own]


def _link(effects: Effects) -> str:
    means = np.array([effects.usual, effects.high])
    usual, high = effects.by_ensemble_mean(means)[0].mean(axis=0)
    return (
        f"An ensemble mean of {means[0]:g} mm gives an expected {usual:.3g} mm, and one of "
        f"{means[1]:g} mm gives {high:.3g} mm."
    )


def _curve(effect: Effect) -> str | None:
    means = effect.amounts.mean(axis=0)
    most, least = means.argmax(), means.argmin()
    if not _is_clear(factor := effect.amounts[:, most] / effect.amounts[:, least]):
        return None
    return (
        f"By {effect.name}: the same ensemble gives {_change(factor)} rain {effect.labels[most]} "
        f"than {effect.labels[least]}."
    )


def _clearest(factors: pd.DataFrame) -> list[str]:
    order = np.log(factors).median().abs().sort_values(ascending=False).index
    return [name for name in order[:100] if _is_clear(factors[name].to_numpy())][:_MOST_NAMED]


def _findings(effects: Effects) -> dict[str, str | None]:
    """By effect, a sentence; or None if it is small or uncertain."""
    found = {effect.name: _curve(effect) for effect in effects.curves()}
    if (stations := effects.stations()) is not None:
        named = [f"{_change(stations[n].to_numpy())} at {n}" for n in _clearest(stations)]
        found["stations"] = (
            f"By station: the same ensemble gives {'; '.join(named)}." if named else None
        )
    if (slopes := effects.predictors()) is not None:
        named = [f"{_change(slopes[n].to_numpy())} for {n}" for n in _clearest(slopes)]
        found["single predictors"] = (
            f"By predictor: one standard deviation more gives {'; '.join(named)}."
            if named
            else None
        )
    for date, factor in effects.upgrades().items():
        text = f"Since the upgrade on {date}, the same ensemble gives {_change(factor)} rain."
        found[f"the upgrade on {date}"] = text if _is_clear(factor) else None
    return found


def account(fit: Fit) -> list[str]:
    """The terms that are on and off, the link, the members' weights and the effects that matter."""
    effects = Effects.of(fit)
    said = [*_terms(effects), _link(effects)]
    if (weights := effects.weights()) is not None:
        shares = weights.mean().sort_values(ascending=False)
        said.append(
            f"Shares of the weight: {listed([f'{n} {s:.0%}' for n, s in shares.items()], 5)}."
        )
    if fit.main is not fit and len(fit.parts) > 1:
        said.append(
            "A case is forecast by the first of these fits whose systems it has: "
            f"{', '.join(fit.parts)}."
        )
    found = _findings(effects)
    said += filter(None, found.values())
    if unclear := [name for name, text in found.items() if text is None]:
        said.append(f"No clear effect on the expected amount: {', '.join(unclear)}.")
    return said
