"""What the user asks of a fit, and what they should know of its training cases."""

from typing import NamedTuple

from bayes_emos.data.ensemble import EnsembleData, usable_cases
from bayes_emos.data.suspects import find_suspects, is_suspect, suspect_warnings
from bayes_emos.data.upgrades import declared_upgrades
from bayes_emos.engines.engine import Settings
from bayes_emos.errors import WARNING
from bayes_emos.estimators.fit import Fit
from bayes_emos.estimators.model import Model


class Request(NamedTuple):
    """Some arguments of ``fit``. ``start`` is an earlier fit, or the name of a missing one."""

    model: Model
    settings: Settings
    skip_suspects: bool
    start: Fit | str | None

    def screened(self, train: EnsembleData) -> tuple[EnsembleData, list[str]]:
        """The cases to train on, and notes on those that are left out or look wrong."""
        model, usable = self.model, usable_cases(train)
        suspects, notes = find_suspects(usable, model.known_upgrades(usable)), []
        if (upgrades := declared_upgrades(usable)) and not model.allows_for_changes:
            notes.append(
                f"{WARNING}{model.name} takes no account of the upgrade on {upgrades[-1]}. Use "
                "csg-joint, or train on the dates since then."
            )
        if left_out := len(train) - len(usable):
            notes.append(f"Left out for want of an observation or forecast: {left_out:,}.")
        notes += [WARNING + text for text in suspect_warnings(suspects)]
        if suspects and self.skip_suspects:
            is_skipped = is_suspect(usable, suspects)
            notes.append(f"{WARNING}Left out as suspect: {is_skipped.sum():,}.")
            usable = usable_cases(usable[~is_skipped])
        elif suspects:
            notes.append(
                WARNING + "The fit includes the suspect cases. --skip-suspects leaves them out."
            )
        return usable, notes


def unused_predictors(train: EnsembleData, model: Model) -> list[str]:
    """A warning if predictors were asked for in reading, and the fitted model has none."""
    asked_for = train.reading.get("predictors") and not train.reading.get("archive_predictors")
    if model.extra_columns or not asked_for:
        return []
    return [
        f"{WARNING}The predictors that were read are not used. Name them in the model too, as "
        "in be.CSGJoint(predictors=…)."
    ]
