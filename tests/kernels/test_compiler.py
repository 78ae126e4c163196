import errno
import os
import platform
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from measuring import as_table
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.kernels import compiler, csg


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 CPU")
def test_a_cpu_without_avx_gives_the_same_values(tmp_path):
    script = (
        "import numpy as np; from bayes_emos.kernels import csg\n"
        "print(*csg.log_loss(np.tile([[0.8], [3], [0.7]], 40), np.arange(40.0)).ravel())"
    )
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | old)
    expected = csg.log_loss(np.tile([[0.8], [3], [0.7]], 40), np.arange(40.0)).ravel()
    assert_allclose(np.array(printed.split(), float), expected, rtol=1e-12)


def test_the_run_that_compiles_draws_the_same_as_later_ones(tmp_path):
    script = (
        "import bayes_emos as be\n"
        "fit = be.fit(be.simulate(days=53, stations=7), 'csg-plus', chains=1, draws=50, tune=50)\n"
        "print(fit.parameters)"
    )
    command, empty = [sys.executable, "-c", script], {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (subprocess.check_output(command, env=os.environ | empty) for _ in range(2))
    assert b"b_mu" in cold
    assert cold == warm


def test_after_compiling_ahead_a_command_compiles_nothing(tmp_path):
    def notes(*words):
        command = [Path(sys.executable).with_name("bayes-emos"), *words]
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "cwd": tmp_path}
        return subprocess.run(command, capture_output=True, text=True, check=True, **options).stderr

    as_table(be.simulate(days=30)).to_csv(tmp_path / "a.csv", index=False)
    assert "Compiling for this CPU" in notes("compile", "--models", "csg:crps")
    kernels = [path.name for path in tmp_path.glob("*/*.kernel")]
    assert not [name for name in kernels if "gev" in name or "gamma_ratio" in name]
    assert "Compiling" not in notes("fit", "a.csv", "--model", "csg:crps")
    assert "Compiling" not in notes("predict", "fit.nc", "a.csv")


def doubling(folder, factor=2):
    """A kernel as a new process would find it, in a module whose source says ``factor``."""
    (folder / "toy.py").write_text(f"def times(x):\n    return {factor} * x\n")
    compiler._digest.cache_clear()
    function = runpy.run_path(str(folder / "toy.py"))["times"]
    function.__module__ = "math"  # Numba imports the module when it loads the code
    return compiler.kernel(function)


def run_and_count_hits(kernel):
    return kernel(1.0), sum(kernel.stats.cache_hits.values())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    assert run_and_count_hits(doubling(tmp_path)) == (2, 0)
    assert run_and_count_hits(doubling(tmp_path)) == (2, 1)
    return tmp_path


@pytest.mark.parametrize("step", ["write_bytes", "replace", "unlink", "mkdir"])
def test_a_failed_write_after_an_upgrade_never_runs_the_old_code(step, folder, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, step, full)
        assert doubling(folder, 3)(1.0) == 3
    assert run_and_count_hits(doubling(folder, 3)) == (3, 0)
    assert run_and_count_hits(doubling(folder, 3)) == (3, 1)
    assert len(list(folder.glob("cache/*/*"))) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:500], lambda b: b[:900] + bytes(50) + b[950:]]
)
def test_a_damaged_cache_is_a_miss_and_mends_itself(damage, folder):
    (path,) = folder.glob("cache/*/*")
    path.write_bytes(damage(path.read_bytes()))
    assert run_and_count_hits(doubling(folder)) == (2, 0)
    assert run_and_count_hits(doubling(folder)) == (2, 1)


def test_a_numba_without_the_internals_gives_a_note_and_the_same_values():
    script = (
        "import numba.core.ccallback, numba.core.caching as caching; del caching.FunctionCache\n"
        "import numpy as np; from bayes_emos.kernels import chunks, compiler\n"
        "twice = compiler.callback(lambda x: 2 * x, numba.float64(numba.float64))\n"
        "print(chunks.sum_of(np.arange(5.0)), twice.ctypes(4))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["10.0", "8.0"]
    assert "each run may compile anew" in done.stderr
