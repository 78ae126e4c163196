import re

import numpy as np
import pytest

import bayes_emos as be
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.scoring.verdict import verdict

RNG = np.random.default_rng(0)
DATES, LEADS, STATIONS = (
    own.ravel()
    for own in np.meshgrid(
        np.arange("2020-01", "2021-01", dtype="datetime64[D]"), [24, 48, 72], list("ABCD")
    )
)
SCALE = RNG.gamma(2, 2, DATES.size)
OBS = np.maximum(RNG.gamma(1.5, SCALE) - 1, 0)


def csg(scale, shape=1.5):
    return be.Forecast(CSGDistribution(*np.broadcast_arrays(shape, 1.5 / shape * scale, 1.0)))


RAW, CLIMATE = csg(1.6 * SCALE).sample(5, seed=0).T, np.tile(OBS[:200], (OBS.size, 1))


def said(raw=RAW, cases=slice(None), dates=DATES, **models):
    forecasts = {
        n: own[cases] for n, own in (models | {"raw": raw, "climatology": CLIMATE}).items()
    }
    labels = {"dates": dates[cases], "leads": LEADS[cases], "stations": STATIONS[cases]}
    return " ".join(verdict(be.scoring.verify(OBS[cases], forecasts, **labels)))


def test_a_sound_forecast_gets_no_reservation():
    text = said(true=csg(SCALE))
    assert re.match(
        r"true has the lowest mean CRPS over the 3 lead times.* below the raw.* is sign", text
    )
    for part in ("at every lead time, up to 72 h", "does no harm", "true shows no clear fault"):
        assert part in text


def test_models_that_do_not_beat_a_reference_are_named():
    assert "do not beat climatology: blind" in said(
        true=csg(SCALE), blind=csg(RNG.permutation(SCALE))
    )
    sharp = csg(SCALE).quantiles(np.linspace(0.01, 0.99, 50)).T
    assert "raw ensemble, so forecast with that instead" in said(sharp, wet=csg(1.5 * SCALE))


def test_a_reference_that_is_ahead_by_chance_is_not_recommended():
    sharp = csg(SCALE).quantiles(np.linspace(0.01, 0.99, 50)).T
    text = said(sharp, near=csg(SCALE * np.where(np.arange(SCALE.size) == 0, 30, 1)))
    assert "No model improves on the raw ensemble, but that may be chance" in text
    assert "near has a mean CRPS" in text


def test_the_lead_time_up_to_which_it_beats_climatology():
    fading = np.where(LEADS < 72, SCALE, RNG.permutation(SCALE))
    assert "beats climatology up to a lead time of 48 h." in said(model=csg(fading))


@pytest.mark.parametrize(
    ("where", "name"),
    [
        (STATIONS == "C", "C"),
        (
            np.isin(DATES.astype("datetime64[M]").astype(int) % 12, [11, 0, 1]),
            "December to February",
        ),
    ],
)
def test_where_it_does_harm(where, name):
    assert re.search(
        f"beyond chance for: .*{name}", said(model=csg(np.where(where, 6 * SCALE, SCALE)))
    )


def test_thin_tails_and_few_cases():
    assert "Do not trust the tails of thin" in said(thin=csg(SCALE, shape=4.0))
    assert "heavy rain is understated by thin" in said(true=csg(SCALE), thin=csg(SCALE, shape=4.0))
    assert "only 8 cases on 2 dates" in said(cases=slice(8), true=csg(SCALE))


def test_one_impossible_dry_day_is_no_fault_of_the_upper_tail():
    shift = np.where(np.arange(OBS.size) == (OBS == 0).argmax(), 1e-12, 1.0)
    text = said(
        true=csg(SCALE),
        other=be.Forecast(CSGDistribution(np.full(OBS.size, 1.5), 1.02 * SCALE, shift)),
    )
    assert "happened were given next to no chance by other (1 dry case)" in text
    assert "heavy rain" not in text


def test_a_missing_date_changes_no_conclusion():
    gappy = np.where(np.arange(OBS.size) == 5, np.datetime64("NaT"), DATES)
    assert said(true=csg(SCALE), dates=gappy) == said(true=csg(SCALE))
