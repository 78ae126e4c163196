"""Kills, full disks, writers at once and damage leave an archive whole."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import bayes_emos as be

TABLE = be.simulate(days=70, stations=2, members=3, places=True).to_dataframe()
OLD, NEW = TABLE[:40], TABLE[40:]

# Each child is killed at the next call that changes the disk, until one gets through.
KILLS = """
import itertools, os, shutil, signal, sys, pandas as pd, bayes_emos as be
new = pd.read_csv("new.csv")
be.Archive("warm").add(new)
for last in itertools.count(1):
    if sys.argv[1] == "later":
        shutil.copytree("a", f"killed-{last}")
    if not (child := os.fork()):
        calls = itertools.count(1)
        def fatal(call):
            def wrapped(*args, **options):
                if next(calls) == last:
                    os.kill(os.getpid(), signal.SIGKILL)
                return call(*args, **options)
            return wrapped
        os.fsync, os.replace, os.mkdir = map(fatal, (os.fsync, os.replace, os.mkdir))
        be.Archive(f"killed-{last}").add(new)
        os._exit(0)
    if not os.WIFSIGNALED(os.waitpid(child, 0)[1]):
        break
"""


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    be.Archive("a").add(OLD)
    return be.Archive("a")


def sizes(folder):
    with warnings.catch_warnings(action="error"):
        try:
            return tuple(len(be.Archive(folder).table(n)) for n in ("forecasts", "readings"))
        except be.InputError:
            return (0, 0)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize("which", ["first", "later"])
def test_a_kill_at_any_point_leaves_all_of_an_add_or_none(which):
    NEW.to_csv("new.csv", index=False)
    subprocess.run([sys.executable, "-c", KILLS, which], check=True, timeout=300)
    before = len(OLD) if which == "later" else 0
    after, folders = before + len(NEW), list(Path().glob("killed-*"))
    assert len(folders) > 15
    assert set(map(sizes, folders)) == {(before, before), (after, after)}
    for folder in folders:
        be.Archive(folder).add(NEW)
        assert sizes(folder) == (after, after)
        assert len(pd.read_parquet(folder / "forecasts")) == after
        assert not list(folder.rglob("*.partial"))


def test_a_full_disk_at_any_point_changes_nothing(archive, monkeypatch):
    replace, before = os.replace, sorted(Path("a").rglob("*"))
    for last in itertools.count(1):
        calls = itertools.count(1)

        def failing(*args, calls=calls, last=last):
            if next(calls) == last:
                raise OSError(errno.ENOSPC, "No space left on device")
            replace(*args)

        monkeypatch.setattr(os, "replace", failing)
        try:
            archive.add(NEW)
            break
        except be.InputError as error:
            message = str(error)
        assert "No space left" in message
        assert sorted(Path("a").rglob("*")) == before
    assert last > 4
    assert len(archive.read()) == len(TABLE)


def test_writers_at_once_lose_nothing_and_a_reader_sees_whole_adds():
    pieces = [NEW[start : start + 20] for start in range(0, len(NEW), 20)]
    with ThreadPoolExecutor(len(pieces)) as pool:
        writers = [pool.submit(be.Archive("a").add, piece) for piece in pieces]
        while not all(own.done() for own in writers):
            data = be.read("a")
            assert len(data) % 20 == 0
            assert data.is_verifiable.all()
    assert [own.result().counts["new_forecasts"] for own in writers] == [20] * len(pieces)
    assert len(be.read("a")) == len(TABLE)


@pytest.mark.parametrize("damage", [Path.unlink, lambda part: part.write_bytes(b"PAR1")])
def test_a_damaged_part_is_named_and_the_rest_opens_until_it_is_added_again(archive, damage):
    archive.add(NEW)
    damage(part := min(Path("a/forecasts").iterdir()))
    with pytest.warns(be.DataWarning, match=f"{part.name} is missing or damaged"):
        assert len(archive.read()) == len(NEW)
    with pytest.warns(be.DataWarning, match="damaged"):
        archive.add(OLD)
    assert sizes("a") == (len(TABLE), len(TABLE))


def test_a_damaged_index_is_made_anew(archive):
    Path("a/archive.json").write_text('{"format')
    with pytest.warns(be.DataWarning, match="archive.json is missing or damaged"):
        archive.add(NEW)
    assert sizes("a") == (len(TABLE), len(TABLE))


def test_a_later_format_is_refused_and_a_moved_archive_opens(archive):
    shutil.copytree("a", "b")
    assert len(be.read("b")) == len(OLD)
    Path("a/archive.json").write_text('{"format_version": 2}')
    for use in (archive.read, lambda: archive.add(NEW)):
        with pytest.raises(be.InputError, match="later release"):
            use()


@pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")
def test_a_lost_correction_returns_with_its_part_or_its_file(archive):
    correction = OLD[["date", "station", "obs"]][:1].assign(obs=77)
    archive.add(obs=correction)
    part = max(Path("a/readings").iterdir())
    part.rename("backup")
    archive.add(obs=OLD[["date", "station", "obs"]][1:2].assign(obs=33))
    shutil.copy("backup", part)
    assert archive.read().obs[:2].tolist() == [77, 33]
    part.write_bytes(b"")
    archive.add(obs=correction)
    assert sizes("a")[0] == len(OLD)
    assert archive.read().obs[:2].tolist() == [77, 33]
