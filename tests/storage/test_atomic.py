import errno
import os
import stat
from types import SimpleNamespace

import pandas as pd
import pytest
import xarray as xr

import bayes_emos as be
from bayes_emos.storage import atomic


def test_a_forecast_is_written_as_its_table_is(point_fit, synthetic, tmp_path):
    be.write_forecast(point_fit.predict(synthetic), tmp_path / "a.csv")
    be.write_forecast(be.forecast_table(point_fit, synthetic), tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_file(saved, posterior, monkeypatch, fault):
    def fail(_):
        raise fault

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((be.InputError, KeyboardInterrupt)):
        posterior.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


@pytest.mark.filterwarnings("ignore:::zarr")
@pytest.mark.parametrize("platform", ["linux", "another"])
@pytest.mark.parametrize("ending", ["csv", "nc", "zarr"])
def test_an_output_is_synced_and_keeps_its_mode_and_group(
    ending, platform, point_fit, synthetic, tmp_path, monkeypatch
):
    table, path = be.forecast_table(point_fit, synthetic[:8], quiet=True), tmp_path / f"f.{ending}"
    be.write_forecast(table[:4], path)
    group, mode = 4321 if os.geteuid() == 0 else os.getegid(), 0o750 if path.is_dir() else 0o640
    os.chown(path, -1, group)
    path.chmod(mode)
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform=platform))
    be.write_forecast(table, path)
    assert (path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)) == (group, mode)
    assert synced == {own.stat().st_ino for own in (tmp_path, *tmp_path.rglob("*"))}
    assert len(pd.read_csv(path) if ending == "csv" else xr.load_dataset(path).to_dataframe()) == 8


@pytest.mark.parametrize("code", [errno.EPERM, errno.ENOTSUP, errno.EINVAL])
@pytest.mark.parametrize("call", ["chmod", "chown"])
def test_refused_permissions_do_not_block_an_overwrite(call, code, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    (path := tmp_path / "forecast.csv").write_bytes(b"old")
    monkeypatch.setattr(os, call, refuse)
    atomic.write_atomically(path, b"new")
    assert [own.read_bytes() for own in tmp_path.iterdir()] == [b"new"]
