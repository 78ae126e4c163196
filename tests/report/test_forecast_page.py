import json
import re
from dataclasses import replace

import numpy as np
import pytest
from conftest import MARKUP, network
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayes_emos as be

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")

CLOSING = "</script><script>document.title='taken'</script><!--"
PROBE = """
const at = (id) => page.getElementById(id), found = {first: at('name').textContent};
at('search').value = 'onerror'; at('search').dispatchEvent(new Event('input'));
Object.assign(found, {
  searched: at('name').textContent, images: page.images.length, title: page.title,
  bands: page.querySelectorAll('polygon').length, hasMap: at('map').clientHeight > 100,
  rows: [...page.querySelectorAll('tbody tr')].map(row => row.cells[2].firstChild.textContent),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
});
at('map').dispatchEvent(new MouseEvent('click'));
return {...found, options: at('station').options.length};
"""


@pytest.fixture(scope="module")
def run():
    data = network(runs=4, stations=1000, members=6)
    names = {"synthetic-1": CLOSING, "synthetic-700": MARKUP}
    return replace(
        data, stations=np.array([names.get(name, name) for name in data.stations], object)
    )


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_chromium(run, posterior, in_chromium, tmp_path, width):
    be.write_forecast_page(posterior, run, page := tmp_path / "f.html", [0, 5], draws=20)
    assert not re.search(r"(src|href)=\"", page.read_text())
    own = run.sel(station=MARKUP)
    latest = own[own.dates - own.leads.astype("timedelta64[h]") == np.datetime64("2020-01-01")]
    found = in_chromium(page, width, PROBE)
    chances = [float(re.sub("[<>%]", "", text)) for text in found.pop("rows")]
    assert_allclose(chances, 100 * posterior.predict(latest, draws=20).exceedance(5), atol=1)
    assert found == {
        "first": CLOSING,
        "searched": MARKUP,
        "images": 0,
        "title": "Precipitation forecast, 2020-01-02 to 2020-01-04",
        "bands": 4,
        "hasMap": True,
        "overflow": 0,
        "options": 1000,
    }


def test_a_page_without_labels_or_draws(point_fit, synthetic, tmp_path):
    bare = be.EnsembleData.from_arrays(synthetic.forecasts[:3], members=synthetic.members)
    be.write_forecast_page(point_fit, bare, tmp_path / "f.html")
    content = json.loads(re.search(r'json">(.*?)</script>', (tmp_path / "f.html").read_text())[1])
    assert_allclose(
        np.ravel(content["chances"][1]), 100 * point_fit.predict(bare).exceedance(5), atol=0.05
    )


def test_the_figures_show_the_forecast(posterior, synthetic):
    forecast, shown = posterior.predict(synthetic), posterior.predict(synthetic[-123::4])
    ax = forecast.plot("synthetic-2", ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), shown.median())
    ax = be.figures.exceedance_chart(forecast, [0, 5], "synthetic-2", ax=Figure().subplots())
    assert_allclose(ax.lines[1].get_ydata(), 100 * shown.exceedance(5))
    assert len(ax.collections) == 2
    with pytest.raises(be.InputError, match="Did you mean synthetic-2"):
        forecast.plot("Synthetic 2")
