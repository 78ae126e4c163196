"""Statistics of each case's ensemble. They use the members that are present; none gives NaN."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_emos.arrays import Floats, Mask, small_parts
from bayes_emos.data.ensemble import EnsembleData, with_members
from bayes_emos.data.groups import Groups, stem
from bayes_emos.data.sharing import shared
from bayes_emos.data.systems import members_in, system_of
from bayes_emos.distributions.raw import RawEnsemble, count_present, mean_difference
from bayes_emos.errors import InputError


def ensemble_mean(forecasts: Floats) -> Floats:
    """``f̄``."""
    mean = forecasts.mean(axis=1)
    if (gaps := np.isnan(mean)).any():  # the slower way, for the cases that need it
        mean[gaps] = np.nansum(forecasts[gaps], axis=1) / count_present(forecasts[gaps])
    return mean


def ensemble_variance(forecasts: Floats) -> Floats:
    """``S²``, with divisor ``M - 1``; 0 for a single member."""
    squares = np.nansum((forecasts - ensemble_mean(forecasts)[:, None]) ** 2, axis=1)
    return squares / np.maximum(count_present(forecasts) - 1, 1)


def wettest_member(forecasts: Floats) -> Floats:
    """The largest amount."""
    return np.fmax.reduce(forecasts, axis=1)


def dry_share(forecasts: Floats) -> Floats:
    """The share of members that are exactly 0."""
    return (forecasts == 0).sum(axis=1) / count_present(forecasts)


def wet_share(forecasts: Floats) -> Floats:
    """The share of members above 0."""
    return 1 - dry_share(forecasts)


@shared
def share_above(forecasts: Floats, threshold: float) -> Floats:
    """The share of members above ``threshold``."""
    return (forecasts > threshold).sum(axis=1) / count_present(forecasts)


@shared
def fair_mean_difference(forecasts: Floats) -> Floats:
    """``MD`` with the divisor ``M (M - 1)``, so that a small ensemble agrees with a large one."""
    count = count_present(forecasts)
    return mean_difference(forecasts) * count / np.maximum(count - 1, 1)


def _as_slice(columns: list[int]) -> slice | list[int]:
    """Columns that stand side by side need no copy."""
    first, end = columns[0], columns[-1] + 1
    return slice(first, end) if columns == list(range(first, end)) else columns


def group_means(data: EnsembleData) -> Floats:
    """A row per group. Where a whole group is missing, the mean of the other members stands in."""
    column = {name: i for i, name in enumerate(data.members)}
    blocks = (data.forecasts[:, _as_slice([column[n] for n in group])] for group in data.groups)
    means = np.array([ensemble_mean(block) for block in blocks])
    gaps = np.isnan(means)
    return np.where(gaps, ensemble_mean(data.forecasts), means) if gaps.any() else means


def typical_amount(data: EnsembleData) -> float:
    """The mean wet observation, or failing that the mean wet member: the data's own unit."""
    for amounts in (data.obs, data.forecasts):
        if (wet := amounts[amounts > 0]).size:
            return float(wet.mean())
    return 1.0


def regrouped(data: EnsembleData, groups: Groups) -> EnsembleData:
    """``data`` with its members matched by name to the ``groups`` of a fit.

    An exchangeable group may have lost members or gained numbered ones. Other columns are dropped.
    """
    known = {name for group in groups for name in group}
    if known == set(data.members):
        return replace(data, groups=groups)
    new = [name for name in data.members if name not in known]
    stems = [{stem(name) for name in group} - {None} for group in groups]
    matched = []
    for group, own in zip(groups, stems, strict=True):
        open_to = {s for s in own if len(group) > 1 and sum(s in other for other in stems) == 1}
        found = [name for name in group if name in data.members]
        found += [name for name in new if stem(name) in open_to]
        if not found:
            remedy = (
                "Give the members the names that they had in training, with empty values for one "
                "that is missing. Otherwise refit."
            )
            if (system := system_of(group[0])) and not members_in(data.members, [system]):
                remedy = f"Give the files with --system {system}."
            raise InputError(
                f"The fit needs the member {group[0]!r}, but the data have only "
                f"{', '.join(data.members)}. {remedy}"
            )
        matched.append(tuple(found))
    used = {name for group in matched for name in group}
    if len(used) < len(data.members):
        data = with_members(data, [name for name in data.members if name in used])
    return replace(data, groups=tuple(matched))


def wet_forecast_mean(data: EnsembleData) -> tuple[float, int]:
    """The mean of the members above 0, and the number of cases that have one."""
    wet, total = data.forecasts > 0, data.forecasts.sum()
    total = data.forecasts.sum(where=wet) if np.isnan(total) else total  # which is slower
    return float(total / max(int(np.count_nonzero(wet)), 1)), int(wet.any(axis=1).sum())


def least_wet_forecast(data: EnsembleData) -> float:
    """The smallest member above 0; infinite if there is none."""
    parts = small_parts(data.forecasts)
    return min(float(np.where(own > 0, own, np.inf).min(initial=np.inf)) for own in parts)


def members_agree_on_rain(forecasts: Floats) -> Mask:
    """The cases in which no member is dry, and three in four have a fifth of the mean or more."""
    are_near = (forecasts >= ensemble_mean(forecasts)[:, None] / 5).sum(axis=1)
    present = (forecasts >= 0).sum(axis=1)
    return (are_near >= np.maximum(0.75 * present, 1)) & ~(forecasts == 0).any(axis=1)


def describe(data: EnsembleData) -> dict[str, Any]:
    """The size and the climate of an archive, as plain data."""

    def mean(values: Floats) -> float:
        known = values[~np.isnan(values)]
        return float(known.mean()) if known.size else np.nan

    observed = data.obs[~np.isnan(data.obs)]
    paired = np.flatnonzero(data.is_verifiable)
    days = np.unique(data.dates[~np.isnat(data.dates)])
    means = ensemble_mean(data.forecasts)
    gaps = np.diff(days)
    chunks = np.array_split(paired, 1 + paired.size // 4096)
    scores = [RawEnsemble(data.forecasts[rows]).crps(data.obs[rows]) for rows in chunks]
    raw_crps = np.concatenate(scores)
    return {
        "cases": len(data),
        "dates": days.size,
        "missing_dates": int((gaps // gaps.min() - 1).sum()) if gaps.size else 0,
        "leads": data.lead_times,
        "period": data.period,
        "duration": data.duration,
        "stations": len(set(data.stations)),
        "members": data.members,
        "groups": data.groups,
        "observed_cases": observed.size,
        "dry_fraction": mean((observed == 0).astype(float)),
        "obs_mean": mean(observed),
        "forecast_mean": mean(means),
        "bias": mean(means - data.obs),
        "raw_crps": mean(raw_crps),
    }
