import html
import json
import os
import pickle
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bayes_emos as be
from bayes_emos.execution import runner
from bayes_emos.storage.atomic import write_atomically

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

MODELS = Path(__file__).parents[1] / "models"
# Enough draws for a mean or a spread, and too few for the checks of convergence.
SHORT = {"draws": 300, "tune": 150, "chains": 2, "quiet": True}
unconverged = pytest.mark.filterwarnings("ignore::bayes_emos.errors.ConvergenceWarning")
MARKUP = "=<img src=x onerror=alert(1)>$\\bad{$"
BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
MODEL_NAMES = [
    *(f"{family}:{method}" for family in ("csg", "gev") for method in ("crps", "ml", "bayes")),
    *(
        "bma:em",
        "bma:bayes",
        "csg:gibbs",
        "csg:laplace",
        "gev:laplace",
        "csg-plus",
        "csg-joint",
        "logistic:ml",
        "logistic:laplace",
        "idr",
        "stack",
    ),
]


@pytest.fixture(scope="session")
def archives():
    if "BAYES_EMOS_DATA" not in os.environ:
        pytest.skip("BAYES_EMOS_DATA does not name the folder of real archives")
    return Path(os.environ["BAYES_EMOS_DATA"])


@pytest.fixture(scope="session")
def synthetic():
    return be.simulate(days=150, stations=4, members=6, seed=1)


@pytest.fixture(scope="session")
def default_fit(synthetic, tmp_path_factory, worker_id):
    """A model's fit with the default settings, made once for all of pytest's workers."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder if worker_id == "master" else folder.parent

    def fit_of(name):
        path = folder / f"{name.replace(':', '-')}.pickle"
        if not path.exists():
            write_atomically(
                path, pickle.dumps(be.fit(synthetic, name, seed=1, jobs=1, quiet=True))
            )
        return pickle.loads(path.read_bytes())

    return cache(fit_of)


@pytest.fixture(scope="session")
def posterior(default_fit):
    return default_fit("csg:bayes")


@pytest.fixture(scope="session")
def point_fit(default_fit):
    return default_fit("csg:crps")


@pytest.fixture(params=MODEL_NAMES)
def any_fit(request, default_fit):
    return default_fit(request.param)


@pytest.fixture(autouse=True)
def no_worker_processes(monkeypatch):
    """The tests already use every core. Those that are about workers set this to 0."""
    monkeypatch.setattr(runner, "_SECONDS_WORTH_WORKERS", np.inf)


@pytest.fixture(scope="session")
def gappy(synthetic):
    """A tenth of the member values are missing."""
    lost = np.random.default_rng(0).random(synthetic.forecasts.shape) < 0.1
    return replace(synthetic, forecasts=np.where(lost, np.nan, synthetic.forecasts))


def network(runs=40, stations=6, members=4, step=24, seed=0, **options):
    """A synthetic archive with three lead times, places and heights."""
    leads = [step, 2 * step, 3 * step]
    return be.simulate(
        days=runs,
        stations=stations,
        members=members,
        leads=leads,
        places=True,
        seed=seed,
        **options,
    )


def run_of(data, issued):
    """The cases whose date lies their lead time after this one."""
    return data[data.dates - data.leads.astype("timedelta64[h]") == np.datetime64(issued)]


@pytest.fixture
def in_chromium(tmp_path):
    """Open a page at some width, and give what a script returns that knows it as ``page``."""
    names = ["chromium", "chromium-browser", "google-chrome"]
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on the PATH")

    def probe(path, width, script):
        # The page allows no script of ours, so a frame is looked into from outside.
        (outer := tmp_path / "probe.html").write_text(
            f"<script>function probe(page) {{ {script} }}</script>"
            f'<iframe width="{width}" src="{path.as_uri()}" '
            'onload="document.title = JSON.stringify(probe(this.contentDocument))"></iframe>'
        )
        flags = BROWSER_FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0)
        words = [browser, *flags, f"--user-data-dir={tmp_path}/profile", outer.as_uri()]
        dom = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True).stdout
        return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))

    return probe


@pytest.fixture
def saved(point_fit, tmp_path):
    point_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.fixture(scope="module")
def with_height(synthetic):
    return replace(synthetic, extras={"height": np.random.default_rng(0).normal(300, 50, 600)})


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as workers, Client(workers, set_as_default=False) as connected:
        yield connected
