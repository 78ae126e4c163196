import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import MARKUP, network, run_of
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.report.outlines import map_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")

CLOSING = "</script><script>document.title='taken'</script><!--"
PROBE = """
const at = (id) => page.getElementById(id), found = {first: at('name').textContent};
const set = (id, value, event) => { at(id).value = value; at(id).dispatchEvent(new Event(event)); };
set('search', 'taken', 'input');
found.closing = at('name').textContent;
set('search', 'onerror', 'input');
Object.assign(found, {
  searched: at('name').textContent, images: page.images.length, title: page.title,
  hasMap: at('map').clientHeight > 100,
  rows: [...page.querySelectorAll('td[data-name^="Chance over 5"]')]
    .map(c => c.firstChild.textContent),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
});
at('map').dispatchEvent(new MouseEvent('click'));
return {...found, options: at('station').options.length};
"""
TOUR = """
const at = (id) => page.getElementById(id);
const texts = (q) => [...page.querySelectorAll(q)].map(e => e.textContent);
const set = (id, value, event) => { at(id).value = value; at(id).dispatchEvent(new Event(event)); };
const found = {opens: at('name').textContent, map: at('map-title').textContent};
found.issued = texts('.issued');
page.querySelectorAll('#outlook button')[1].click();
found.second = [at('name').textContent, texts('#outlook span')[1]];
set('view', 0, 'change');
set('search', 'synthetic-2', 'input');
Object.assign(found, {days: texts('tbody th'), gaps: texts('td.gap'), key: texts('#fan-key span')});
set('search', 'basin', 'input');
set('view', 1, 'change');
const table = at('numbers').parentElement;
return {...found, area: at('name').textContent, total: texts('tbody td').slice(0, 1),
  running: at('running').querySelectorAll('polygon').length, mapKey: texts('#map-key span'),
  overflow: table.scrollWidth - table.clientWidth
    + page.documentElement.scrollWidth - page.documentElement.clientWidth};
"""


def content_of(path):
    return json.loads(re.search(r'json">(.*?)</script>', path.read_text())[1])


@pytest.fixture(scope="module")
def run():
    data = network(runs=4, stations=1000, members=6)
    names = {"synthetic-1": CLOSING, "synthetic-700": MARKUP}
    return replace(
        data, stations=np.array([names.get(name, name) for name in data.stations], object)
    )


@pytest.mark.parametrize("width", [1280, 390])
def test_the_page_in_chromium(run, posterior, in_chromium, tmp_path, width):
    be.write_forecast_page(posterior, run, page := tmp_path / "f.html", [0, 5], draws=20)
    assert not re.search(r"(src|href)=\"", page.read_text())
    own = run.sel(station=MARKUP)
    latest = own[own.dates - own.leads.astype("timedelta64[h]") == np.datetime64("2020-01-01")]
    found = in_chromium(page, width, PROBE)
    chances = [float(re.sub("[<>%]", "", text)) for text in found.pop("rows")]
    assert_allclose(chances, 100 * posterior.predict(latest, draws=20).exceedance(5), atol=1)
    assert found == {
        "first": content_of(page)["places"][content_of(page)["outlook"][0]["place"]]["name"],
        "closing": CLOSING,
        "searched": MARKUP,
        "images": 0,
        "title": "Precipitation forecast, 2020-01-02 to 2020-01-04",
        "hasMap": True,
        "overflow": 0,
        "options": 1000,
    }


def test_a_page_without_labels_or_draws(point_fit, synthetic, tmp_path):
    bare = be.EnsembleData.from_arrays(synthetic.forecasts[:3], members=synthetic.members)
    be.write_forecast_page(point_fit, bare, tmp_path / "f.html")
    chances = [own["chances"][1][0] for own in content_of(tmp_path / "f.html")["views"][0]["cases"]]
    assert_allclose(chances, 100 * point_fit.predict(bare).exceedance(5), atol=0.05)


@pytest.fixture(scope="module")
def storm():
    """A run with rain at a dry station, more of it at a wet one, and one day missing."""
    data = network(runs=200)
    scale = np.where(data.stations == "synthetic-1", 8.0, 1.0)
    data = replace(data, obs=data.obs * scale, forecasts=data.forecasts * scale[:, None])
    run = run_of(data, "2020-07-09").to_dataframe().drop(columns="obs")
    members = list(data.members)
    run[members] = 0.1
    run.loc[(run.station == "synthetic-1") & (run.lead == 24), members] = 35.0
    run.loc[(run.station == "synthetic-4") & (run.lead == 72), members] = 25.0
    run = run[(run.station != "synthetic-2") | (run.lead != 48)]
    past = data[:"2020-07-09"]
    return be.fit(past, "csg-joint", draws=100, quiet=True), be.read(run), past


@pytest.mark.parametrize("width", [1280, 390])
def test_the_page_says_where_to_look(storm, in_chromium, tmp_path, width):
    (fit, run, past), basin = storm, {"basin": ["synthetic-3", "synthetic-4"]}
    options = {"totals": "72h", "areas": basin, "history": past}
    be.write_forecast_page(fit, run, page := tmp_path / "f.html", [0, 5, 25, 50, "p90"], **options)
    found = in_chromium(page, width, TOUR)
    assert (found["opens"], found["issued"]) == ("synthetic-4", ["Run of Friday 10 July 2020"])
    assert found["map"].endswith("Sun 12 Jul")
    assert found["second"][1].startswith(found["second"][0])
    assert found["days"] == ["Fri 10 Jul+24 h", "Sat 11 Jul+48 h", "Sun 12 Jul+72 h"]
    assert found["gaps"] == ["no forecast"]
    assert {"normal, p10 to p90", "raw members", "× no forecast"} <= set(found["key"])
    assert {"area", "its stations", "border"} <= set(found["mapKey"])
    total = be.totals(fit, run, period="72h", areas=basin).quantiles([0.5, 0.05, 0.95])[:, 0]
    median, low, high = (f"{round(own, int(own < 10)):g}" for own in total.tolist())
    assert (found["area"], found["total"]) == ("basin (area)", [f"{median}{low} to {high}"])
    assert (found["running"], found["overflow"]) == (2, 0)


def test_the_map_opens_on_a_threshold_that_tells_places_apart(storm, tmp_path):
    fit, run, _ = storm
    be.write_forecast_page(fit, run, tmp_path / "f.html", [900])
    content = content_of(tmp_path / "f.html")
    at_first = content["views"][0]["cases"][content["outlook"][0]["step"] :: 3]
    assert np.ptp([own["chances"][content["threshold"]][0] for own in at_first]) > 40
    assert "cannot show what is normal" in (tmp_path / "f.html").read_text()


def test_todays_run_is_shown_though_it_lacks_a_day_that_yesterdays_has(storm, tmp_path):
    fit, _, past = storm
    issued = past.dates - past.leads.astype("timedelta64[h]")
    newest = np.datetime64("2020-07-06")
    data = past[(issued < newest) | ((issued == newest) & (past.leads != 48))]
    be.write_forecast_page(fit, data, tmp_path / "f.html")
    (view,) = content_of(tmp_path / "f.html")["views"]
    assert [own["text"] for own in view["steps"]] == ["Tue 7 Jul", "Wed 8 Jul", "Thu 9 Jul"]
    assert view["cases"][1::3] == [None] * 6


@pytest.mark.parametrize(
    ("land", "water"),
    [((48.9, 2.3), (45.5, -4.0)), ((-17.8, 178.0), (-19.5, -179.5)), ((0.3, 30.5), (-1.0, 33.0))],
)
def test_the_outlines_have_land_and_water_where_they_are(land, water):
    """Paris and Biscay, Fiji and the sea beyond the date line, Uganda and Lake Victoria."""
    drawn = map_of(*np.array([land, water]).T)
    is_water = np.ones(2, bool)
    for kind, points in drawn["shores"]:
        is_water[Path(np.reshape(points, (-1, 2))).contains_points(drawn["places"])] = kind
    assert is_water.tolist() == [False, True]


def test_the_figures_show_the_forecast(posterior, synthetic):
    forecast, shown = posterior.predict(synthetic), posterior.predict(synthetic[-123::4])
    ax = forecast.plot("synthetic-2", ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), shown.median())
    ax = be.figures.exceedance_chart(forecast, [0, 5], "synthetic-2", ax=Figure().subplots())
    assert_allclose(ax.lines[1].get_ydata(), 100 * shown.exceedance(5))
    assert len(ax.collections) == 2
    with pytest.raises(be.InputError, match="Did you mean synthetic-2"):
        forecast.plot("Synthetic 2")


def test_a_record_that_is_too_short_for_totals_alone_is_told_of(tmp_path):
    data = network(runs=60)
    fit, today = be.fit(data, "csg-joint", draws=50, quiet=True), run_of(data, "2020-02-20")
    be.write_forecast_page(fit, today, path := tmp_path / "f.html", totals="72h", draws=20)
    assert path.read_text().count("too short to say what is normal") == 1
    assert "For totals over 3 days: The record of" in path.read_text()


@pytest.mark.parametrize(
    ("hour", "days", "first"),
    [
        (0, "2020-03-01 to 2020-03-02", "Sun 1 Mar"),
        (6, "2020-03-01 to 2020-03-03", "up to Mon 2 Mar, 06:00"),
    ],
)
def test_a_run_that_is_dated_by_its_ends_shows_the_days_of_the_rain(hour, days, first, tmp_path):
    fit = be.fit(be.simulate(days=40, members=2, leads=[24, 48]), "csg:crps")
    table = pd.DataFrame({"issue_time": f"2020-03-01 {hour:02}:00", "lead": [24, 48]})
    table[list(fit.record.members)] = 1.0
    be.write_forecast_page(fit, table, path := tmp_path / "f.html")
    assert f"Precipitation forecast, {days}<" in path.read_text()
    assert content_of(path)["views"][0]["steps"][0]["text"] == first
