"""Executors, a Dask cluster on loopback, progress and interrupts."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import networkx as nx
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import netcaliber as nc
from brute_force import CASES
from netcaliber.simulation import workers
from netcaliber.simulation.job import Job

ARGUMENTS = {"realisations": 5000, "seed": 4, "record": ["pair", "census"]}


@pytest.fixture(scope="module")
def client():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("name", ["changing", "all, by two links", "rates, all"])
def test_a_thread_pool_gives_the_local_numbers(name, workers):
    model = CASES[name].model()
    with ThreadPoolExecutor(workers) as pool:
        shared = nc.simulate(model, 6, executor=pool, **ARGUMENTS)
    xr.testing.assert_identical(shared, nc.simulate(model, 6, **ARGUMENTS))


def test_a_process_pool_gives_the_local_numbers():
    model = CASES["rates, all"].model()
    local = nc.simulate(model, 6, **ARGUMENTS)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        xr.testing.assert_identical(nc.simulate(model, 6, executor=pool, **ARGUMENTS), local)


@pytest.mark.parametrize("name", ["changing", "all, by two links", "rates, all"])
def test_a_cluster_gives_the_local_numbers(client, name):
    model = CASES[name].model()
    local = nc.simulate(model, 6, **ARGUMENTS)
    one_worker = client.get_executor(workers=list(client.nthreads())[:1])
    for executor in (client, client.get_executor(), one_worker):
        xr.testing.assert_identical(nc.simulate(model, 6, executor=executor, **ARGUMENTS), local)


def test_the_network_is_sent_to_a_cluster_once(client, monkeypatch):
    sent = []
    monkeypatch.setattr(Job, "__getstate__", lambda self: sent.append(1) or vars(self))
    with get_task_stream(client) as tasks:
        nc.simulate(CASES["rates"].model(), 6, executor=client.get_executor(), **ARGUMENTS)
    assert len(sent) == 1 < 4 < len(tasks.data)


def test_a_worker_lost_midway_changes_nothing(client):
    model = nc.Model(nc.processes.sis(0.5, 1), nx.karate_club_graph(), {0: "I"})
    arguments = {"realisations": 150_000, "seed": 1}
    local, killed = nc.simulate(model, 10, **arguments), []
    processes = client.run(os.getpid)

    def kill_a_busy_worker():
        for _ in range(30_000):
            for worker, tasks in client.processing().items():
                if any(str(task).startswith("count") for task in tasks):
                    os.kill(processes[worker], signal.SIGKILL)
                    return killed.append(worker)
            time.sleep(0.002)

    killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
    killer.start()
    survived = nc.simulate(model, 10, executor=client.get_executor(), **arguments)
    assert killed
    xr.testing.assert_identical(survived, local)


def test_something_that_is_no_executor_is_refused():
    with pytest.raises(TypeError, match="executor must be"):
        nc.simulate(CASES["plain"].model(), 3, executor=4, **ARGUMENTS)


ENDLESS = """
import signal, networkx as nx, netcaliber as nc
signal.signal(signal.SIGINT, signal.default_int_handler)
model = nc.Model(nc.processes.{}, nx.complete_graph(30), {{0: {!r}}})
nc.simulate(model, [10**12], realisations=10**6, seed=1)
"""


@pytest.mark.parametrize(("process", "state"), [("competition()", "occupied"), ("sis(5, 1)", "I")])
def test_an_endless_run_shows_progress_and_stops_at_an_interrupt(process, state):
    environment = {name: value for name, value in os.environ.items() if name != "TQDM_DISABLE"}
    command = [sys.executable, "-c", ENDLESS.format(process, state)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment) as run:
        watchdog = threading.Timer(300, run.kill)
        watchdog.start()
        shown = b""
        while b"Simulating" not in shown and run.poll() is None:
            shown += run.stderr.read1()
        run.send_signal(signal.SIGINT)
        rest = run.stderr.read()
        watchdog.cancel()
    assert b"Simulating" in shown
    assert b"KeyboardInterrupt" in rest
    assert run.returncode == -signal.SIGINT


@pytest.mark.parametrize("name", ["changing", "all, by two links", "rates, all"])
def test_work_that_moves_in_mid_realisation_gives_the_local_numbers(name, monkeypatch):
    model, times = CASES[name].model(), [1, 500, 1100]
    for arguments in ({"realisations": 300}, {"realisations": 3, "record": ["paths", "links"]}):
        times = [*times, 10**6] if "record" in arguments else times
        local = nc.simulate(model, times, seed=1, **arguments)
        monkeypatch.setattr(workers, "_TURN", 0)
        with ThreadPoolExecutor(2) as pool:
            moved = nc.simulate(model, times, seed=1, executor=pool, **arguments)
        xr.testing.assert_identical(moved, local)


def test_an_interrupt_frees_the_workers_of_an_executor(monkeypatch):
    model = nc.Model(nc.processes.sis(5, 1), nx.complete_graph(30), {0: "I"})
    nc.simulate(model, 1, realisations=1, seed=1)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(workers, "wait", interrupt)
    monkeypatch.setattr(workers, "_TURN", 0.05)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            nc.simulate(model, [10**12], realisations=10**6, seed=1, executor=pool)
        assert pool.submit(int, 7).result(timeout=60) == 7
