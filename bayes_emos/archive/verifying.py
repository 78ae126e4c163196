"""The forecasts that were issued, scored against what fell."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.archive import written
from bayes_emos.archive.issued import AREA, distribution_of
from bayes_emos.arrays import Floats, Integers
from bayes_emos.backtest.climatology import climatology_scores
from bayes_emos.backtest.comparison import RAW, Comparison
from bayes_emos.backtest.summing import Summing
from bayes_emos.data.areas import Areas
from bayes_emos.data.dates import Date, timestamp
from bayes_emos.data.ensemble import WEIGHT_SHARE, EnsembleData
from bayes_emos.data.places import station_places
from bayes_emos.data.spacing import TrainedTotals
from bayes_emos.data.statistics import typical_amount
from bayes_emos.distributions.raw import RawEnsemble
from bayes_emos.errors import InputError, in_callers_terms, listed, require_whole
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.readers.archived import case_labels
from bayes_emos.readers.areas import AreaSource
from bayes_emos.readers.arguments import Data
from bayes_emos.readers.blocks import Block
from bayes_emos.readers.history import History, with_history
from bayes_emos.readers.options import Reading
from bayes_emos.readers.reader import archive_among, blocks_of, cases_from, read_cases
from bayes_emos.readers.selection import Selection
from bayes_emos.readers.sources import Source
from bayes_emos.scoring.cases import Criteria, score_cases
from bayes_emos.scoring.verification import CLIMATOLOGY, MEMBERS_WITHOUT_AN_ENSEMBLE
from bayes_emos.storage.parts import Snapshot

ISSUED = "issued"
_CASE = ["station", "date", "lead"]


def _totals(labels: pd.DataFrame) -> TrainedTotals | None:
    """Those that were forecast, so that the ensemble's steps are summed to them."""
    if labels["hours"].isna().any() or labels["hours"].nunique() != 1:
        return None
    return TrainedTotals(labels["hours"].iloc[0], tuple(np.unique(labels["lead"].dropna())))


def _matched(labels: pd.DataFrame, data: EnsembleData) -> tuple[Integers, Integers]:
    """The rows of the forecasts and of the cases that are for one place, time, lead and period."""
    own = labels[[*_CASE, "hours"]].astype({"date": "datetime64[s]"}).reset_index(drop=True)
    theirs = case_labels(data)[data.is_verifiable].drop_duplicates(_CASE)
    pairs = own.reset_index().merge(theirs.reset_index(), on=_CASE, suffixes=("", "_case"))
    pairs = pairs[~((pairs["hours"] - pairs["hours_case"]).abs() > 1e-3)]
    pairs = pairs.drop_duplicates(_CASE).sort_values("index_case")  # the first one issued counts
    return pairs["index"].to_numpy(), pairs["index_case"].to_numpy()


def _with_gauges_alone(table: pd.DataFrame, obs: Source, options: dict[str, Any]) -> EnsembleData:
    if obs is None:
        raise InputError(
            "A table of forecasts holds no observations. Give them with --obs, or name the archive "
            "after it."
        )
    own = {name: options[name] for name in options.keys() - {"point", "stations", "period"}}
    reading = Reading.of(**own | {"accumulated": False, "trust_units": True, "groups": None})
    cases = written.cases_of(table)
    blocks = [Block(cases[~case_labels(cases).duplicated(_CASE).to_numpy()])]
    gauges = blocks_of(None, obs, None, None, reading, stored=blocks)[1]
    data = cases_from(blocks, [gauges], reading)
    return replace(data, notes=tuple(own for own in data.notes if not own.startswith("Groups of")))


def _of_the_kind(rows: pd.DataFrame, summing: Summing, notes: list[str]) -> pd.DataFrame:
    """Of the kept forecasts, the single steps at stations; or else the sums that are asked for."""
    if not len(rows):
        return rows
    is_area = rows["station"].str.startswith(AREA)
    is_sum = rows.get("is_sum", pd.Series(False, rows.index)).eq(True)
    if not summing:
        if is_sum.any():
            notes.append("Totals or areas were kept too. --totals and --areas score those.")
        return rows[~is_sum]
    hours = rows["hours"][is_sum]
    chosen = is_sum & (is_area == (summing.areas is not None))
    if summing.lengths:
        chosen &= rows["hours"] == summing.lengths[0]
    if not chosen.any():
        kept = sorted(
            {
                f"--totals {h:g}h" + " --areas FILE" * a
                for h, a in zip(hours, is_area[is_sum], strict=True)
            }
        )
        raise InputError(
            f"No such forecast was kept. Those that were are scored with: {listed(kept)}."
            if kept
            else "No totals or areas were kept. Give those options to `predict --keep` first."
        )
    rows = rows[chosen].assign(station=rows["station"].str.removeprefix(AREA))
    return rows if summing.areas is None else _of_these_areas(rows, summing.areas, notes)


def _of_these_areas(rows: pd.DataFrame, areas: Areas, notes: list[str]) -> pd.DataFrame:
    """A forecast for an area must not be held against other stations under the same name."""
    rows = rows[rows["station"].isin(areas.table["area"])]
    is_same = rows["area_digest"] == areas.digests(rows["station"].to_numpy())
    names = listed(rows["station"][~is_same].unique().tolist())
    if not is_same.any():
        raise InputError(
            "The areas that were kept had other names, stations or weights than those of --areas. "
            "Give the file that they were forecast with."
        )
    if names:
        notes.append(
            f"Left out, as {names} had other stations or weights then: {(~is_same).sum():,}."
        )
    return rows[is_same]


def _check_table(table: pd.DataFrame, labels: pd.DataFrame, summing: Summing) -> None:
    if (WEIGHT_SHARE in table) != (summing.areas is not None):
        raise InputError(
            "The table holds areas. Give their file with --areas, and name the archive after it."
            if WEIGHT_SHARE in table
            else "The table holds stations, and no areas. Leave out --areas."
        )
    lengths = listed([f"{own:g}h" for own in labels["hours"].unique()])
    if summing.lengths and not (labels["hours"] == summing.lengths[0]).any():
        raise InputError(f"The table has no such total. Choose --totals among: {lengths}.")
    if not summing.lengths and labels.groupby(_CASE)["hours"].nunique().gt(1).any():
        raise InputError(
            f"The table has totals of several lengths. Choose with --totals: {lengths}."
        )


def _notes_on_kept(rows: pd.DataFrame) -> list[str]:
    if not (seen := (rows["date"] <= rows["trained_until"]).sum()):
        return []
    return [
        f"Of the issued forecasts, {seen:,} came from a fit that was trained up to their date or "
        "later. Their scores flatter it; choose later dates with --from."
    ]


def verify(
    data: Source,
    *,
    obs: Source = None,
    start: Date | None = None,
    thresholds: Sequence[float] | None = None,
    totals: str | float | None = None,
    areas: AreaSource | None = None,
    history: Data | None = None,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """Score the forecasts that were issued, against the raw ensemble and climatology.

    Parameters
    ----------
    data
        An :class:`Archive` with forecasts that were kept. Or tables that ``predict`` wrote, which
        allow the Brier and quantile scores and no CRPS; an ensemble or an archive in the same
        list gives them their observations and their raw forecasts. Or an ensemble alone.
    obs
        Observations to join, as for :func:`read`.
    start
        The first date to verify. By default all.
    thresholds
        Of the Brier scores, in mm. By default those of a table, or else as for :func:`compare`.
    totals, areas
        Score the totals of one length, or the means over areas, in place of the single steps.
    history
        Further past observations, for the climatology.
    seed
        Of the PIT's ties and the bootstrap.
    options
        Those of :func:`read`.

    Returns
    -------
    Comparison
        With the forecasts ``issued``, ``raw`` and ``climatology``, as far as the data have them.

    Examples
    --------
    >>> data = be.simulate(days=90)
    >>> archive = be.Archive("archive")
    >>> added = archive.add(data)
    >>> train, test = data.split("2020-03-01")
    >>> count = archive.keep(be.fit(train, "csg:crps"), test)
    >>> be.verify(archive).scores[["forecast", "cases"]]
          forecast  cases
    0       issued    180
    1          raw    180
    2  climatology    180
    """
    require_whole("seed", seed, 0)
    if isinstance(data, EnsembleData):
        data = data.to_dataframe()
    folder, files = archive_among(data)
    table, files = written.split_written(files)
    sources = [*[folder] * bool(folder), *files]
    notes: list[str] = []
    summing = Summing.of(totals, areas)
    if table is not None:
        issued = table[table["p_dry"].notna()].reset_index(drop=True)
        if not len(issued):
            raise InputError("The table holds no forecast. Check the file.")
        _check_table(issued, labels := case_labels(written.cases_of(issued)), summing)
        if summing.lengths:
            is_wanted = labels["hours"] == summing.lengths[0]
            issued, labels = issued[is_wanted], labels[is_wanted]
    else:
        kept = Snapshot(folder, notes.append).read("issued") if folder else pd.DataFrame()
        issued = labels = _of_the_kind(kept, summing, notes)

    if sources:
        trained = _totals(labels) if len(labels) and not summing else None
        whole = read_cases(sources, obs=obs, trained=trained, **options)
    elif summing.areas is None:
        whole = _with_gauges_alone(issued, obs, options)
    else:
        raise InputError("Areas are scored against the stations of an archive. Name it too.")
    whole = with_history(whole, History.of(history), typical_amount(whole))
    if summing and sources:
        whole = summing.sums(whole, pd.unique(whole.stations)).cases
    cases = Selection(start).of(whole)
    if len(issued):
        rows, found = _matched(labels, cases)
        due = labels if start is None else labels[labels["date"] >= timestamp(start)]
        if repeats := due.duplicated(_CASE).sum():
            notes.append(f"Forecasts of a case that was forecast before, left out: {repeats:,}.")
        if (unread := len(due) - repeats - rows.size) > 0:
            notes.append(f"Forecasts with no reading yet, left out: {unread:,}.")
        issued, cases = issued.iloc[rows], cases[found]
    else:
        cases = cases[cases.is_verifiable & ~np.isnat(cases.dates)]
        notes += ["No forecast was kept, so the raw ensemble is scored alone."] * bool(folder)
    if not len(cases) and summing.areas is not None and not summing.lengths:
        raise InputError(
            "No single step of an area has a forecast and an observation yet. If totals were "
            "issued, give their length with --totals."
        )
    if not len(cases):
        raise InputError(
            "No forecast has a date and an observation yet. Add the readings, give them with "
            "--obs, or choose an earlier --from."
        )

    if table is not None:
        there = written.thresholds_of(issued)
        if absent := [
            f"{t:g}"
            for t in Criteria.of(cases.obs, thresholds or there, 1).thresholds
            if t not in there
        ]:
            raise InputError(
                f"The table has no chance of over {listed(absent)} mm. Choose --thresholds among "
                f"{listed([f'{t:g}' for t in there])}."
            )
        thresholds = thresholds or there
    size = len(cases.members) if sources else MEMBERS_WITHOUT_AN_ENSEMBLE
    criteria = Criteria.of(cases.obs, thresholds, size)
    uniform = np.random.default_rng(seed).random(len(cases))

    columns: dict[str, dict[str, Floats]] = {}
    if sources:
        raw = Forecast(RawEnsemble.of(cases.forecasts))
        columns[RAW] = score_cases(cases.obs, raw, criteria, uniform)
    climate = climatology_scores(cases, np.full(len(cases), np.inf), criteria, uniform)
    if np.isfinite(climate["crps"]).all():
        columns[CLIMATOLOGY] = climate
    elif not columns:
        raise InputError("The readings are too few for a climatology. Add those of more dates.")
    reference = next(iter(columns))
    if table is not None:
        known, blank = written.scores_of(issued, cases.obs, criteria), np.full(len(cases), np.nan)
        columns = {ISSUED: {name: known.get(name, blank) for name in columns[reference]}} | columns
    elif len(issued):
        forecast = Forecast(distribution_of(issued))
        columns = {ISSUED: score_cases(cases.obs, forecast, criteria, uniform)} | columns
        notes += _notes_on_kept(issued)

    settings: dict[str, Any] = {
        "archive": whole.name,
        "models": {},
        "fits": issued.groupby("model")["fit"].nunique().to_dict() if "fit" in issued else None,
        "reading": whole.notes,
        "from": None if start is None else str(start),
        "window": None,
        "thresholds": criteria.thresholds,
        **(summing.settings() if summing else {}),
        "seed": seed,
    }
    return Comparison(
        cases.labels().assign(obs=cases.obs),
        columns,
        criteria,
        reference,
        seed,
        settings,
        tuple(map(in_callers_terms, notes)),
        [],
        station_places(whole),
    )
