import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import loky
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from measuring import as_table

import bayes_emos as be
from bayes_emos.backtest import forecasting
from bayes_emos.cli.main import main
from bayes_emos.engines import sums
from bayes_emos.execution import cluster, runner

QUICK = {"draws": 100, "tune": 100, "chains": 1, "quiet": True}
ROLLING = {"window": 60, "test_from": "2020-05-10", **QUICK}


def test_a_cluster_gives_the_local_results(client, synthetic, posterior):
    local, remote = (
        be.fit(synthetic, "gev:crps", pooling="local", scheduler=s, quiet=True)
        for s in (None, client)
    )
    assert local.parameters == remote.parameters
    local, remote = (
        be.forecast_table(posterior, synthetic, scheduler=s)
        for s in (None, client.scheduler.address)
    )
    pd.testing.assert_frame_equal(local, remote, check_exact=True)


def test_a_worker_killed_part_way_changes_nothing(client, synthetic):
    expected, killed = be.compare(synthetic, "csg,csg:crps", jobs=1, **ROLLING), []

    def kill_a_busy_worker():
        while not (busy := [address for address, keys in client.processing().items() if keys]):
            time.sleep(0.01)
        killed.append(client.run(os.getpid, workers=busy[:1])[busy[0]])
        os.kill(killed[0], signal.SIGKILL)

    threading.Thread(target=kill_a_busy_worker, daemon=True).start()
    found = be.compare(synthetic, "csg,csg:crps", scheduler=client, **ROLLING)
    assert killed
    pd.testing.assert_frame_equal(found.cases, expected.cases, check_exact=True)


@pytest.mark.parametrize("killed_at", [None, 10])
def test_workers_share_the_cases_of_one_joint_fit(killed_at, client, monkeypatch):
    monkeypatch.setattr(sums, "_LEAST_CASES_A_PART", 100)
    data, holders = be.simulate(days=40, stations=12, places=True), []
    expected, summed = be.fit(data, "csg-joint", quiet=True), cluster.ScatteredParts.summed

    def watched(parts, function):
        if len(holders) == killed_at:
            (pid,) = client.run(os.getpid, workers=[min(holders[-1])]).values()
            os.kill(pid, signal.SIGKILL)
        total = summed(parts, function)
        holders.append(set().union(*client.who_has(parts._held).values()))
        return total

    client.wait_for_workers(2)
    monkeypatch.setattr(cluster.ScatteredParts, "summed", watched)
    found = be.fit(data, "csg-joint", scheduler=client, quiet=True)
    assert len(holders[0]) == 2
    assert (holders[0] <= holders[-1]) == (killed_at is None)
    assert (found.parameters, found.parameter_sd) == (expected.parameters, expected.parameter_sd)


def test_a_scheduler_that_does_not_answer(synthetic, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(be.InputError, match="No Dask scheduler"):
            be.fit(synthetic, "csg:crps", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.fixture
def tasks_run(monkeypatch):
    seen, real = [], runner._call

    def counting(function, task, inner):
        if function is forecasting._run:
            seen.append(task)
        return real(function, task, inner)

    monkeypatch.setattr(runner, "_call", counting)
    return seen


def test_a_task_gets_only_its_slice(synthetic, tasks_run):
    be.compare(synthetic, "csg", window=30, lag=2, test_from="2020-05-25", jobs=1, **QUICK)
    assert [len(task.data) for task in tasks_run] == [4 * 32] * 4


def test_results_are_reused_only_for_the_same_data_and_settings(synthetic, tmp_path, tasks_run):
    def run(data=synthetic, model="csg", **changes):
        tasks_run.clear()
        options = ROLLING | {"test_from": "2020-05-25", "jobs": 1, "resume": tmp_path} | changes
        return be.compare(data, [model], **options).cases, len(tasks_run)

    (first, fitted), (again, refitted) = run(), run()
    assert (fitted, refitted) == (4, 0)
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    obs = synthetic.obs.copy()
    obs[-100] += 0.1
    assert run(replace(synthetic, obs=obs))[1] == run(seed=1)[1] == run(draws=101)[1] == 4
    assert run(model=be.CSG(variance_link="variance"))[1] == 4
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9] + b"damaged!!")
    assert run()[1] == 4


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_stopped_command_goes_on_where_it_was(stop, synthetic, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    as_table(synthetic).to_csv("a.csv", index=False)
    words = shlex.split(
        "compare a.csv --models csg --window 140 --chains 1 --draws 400 --jobs 1 --out"
    )
    process = subprocess.Popen(
        [Path(sys.executable).with_name("bayes-emos"), *words, "s"], stderr=subprocess.PIPE
    )
    while len(list(Path("s").glob(".*/*.result"))) < 3:
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(stop)
    assert b"Traceback" not in process.communicate()[1]
    assert not Path("s/scores.csv").exists()
    assert main([*words, "s"]) == 0
    assert "parts were taken from an earlier run" in capsys.readouterr().err
    assert main([*words, "t"]) == 0
    assert Path("s/cases.csv").read_bytes() == Path("t/cases.csv").read_bytes()
    assert not list(Path("s").glob("*.resume"))


MEETING = threading.Barrier(12)


def meet(task, _runner):
    return MEETING.wait(30)  # it ends only if twelve tasks run at once


def test_workers_that_join_late_are_used():
    options = {"threads_per_worker": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", protocol="tcp", **options) as workers,
        Client(workers, set_as_default=False) as connected,
    ):
        threading.Timer(0.3, workers.scale, [12]).start()
        assert sorted(runner.Runner(scheduler=connected).map(meet, range(12), 12, "")) == list(
            range(12)
        )


def test_a_containers_quota_limits_the_jobs(monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda _: 1)
    assert runner.Runner.of(None, quiet=True).jobs == 1
