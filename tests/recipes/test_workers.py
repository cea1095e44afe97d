import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import psutil
import pytest

import nwbfi
from nwbfi.recipes import workers

N_FILES = 6
RECIPE = """
responses: {align: stim_on, window: [0, 1]}
analyses:
  - fisher: {stimulus: signal, subsample: 6, n_subsets: 50}
"""


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


@pytest.fixture(scope="module")
def study(_recording, tmp_path_factory):
    """A recipe, a folder of recordings, and the tables of an undisturbed run in this process."""
    root = tmp_path_factory.mktemp("study")
    (recipe := root / "recipe.yaml").write_text(RECIPE)
    (data := root / "data").mkdir()
    nwbfi.write_session(data / "0.nwb", nwbfi.simulate_recording(8, 420, seed=2).session)
    for number in range(1, N_FILES):
        shutil.copy(_recording, data / f"{number}.nwb")
    assert not any(nwbfi.run_recipe(recipe, data, root / "out")["failure"])
    return recipe, data, tables(root / "out")


@pytest.fixture
def start():
    """Start a Python module in a process that ends with the test."""
    processes = []

    def started(*words):
        processes.append(subprocess.Popen([sys.executable, "-m", *map(str, words)]))
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.wait()


def until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_job_that_kills_its_worker_costs_only_itself(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    jobs = {
        "fatal": partial(os._exit, 1),
        "threads": partial(os.getenv, "OPENBLAS_NUM_THREADS"),
        "sum": partial(sum, [1, 2]),
    }
    assert dict(workers.in_processes(jobs, 2)) == {"fatal": None, "threads": "1", "sum": 3}


def test_a_killed_run_resumes_without_redoing_finished_files(study, start, tmp_path):
    recipe, data, expected = study
    leader = start("nwbfi", "run", recipe, data, "-o", tmp_path, "--workers", 2)
    until(lambda: len(list(tmp_path.glob(".nwbfi/[!.]*.tables"))) >= 2)
    children = psutil.Process(leader.pid).children()
    leader.kill()
    leader.wait()
    n_finished = len(list(tmp_path.glob(".nwbfi/[!.]*.tables")))
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*.nwb")}

    files = nwbfi.run_recipe(recipe, data, tmp_path)
    assert 2 <= files["reused"].sum() == n_finished < N_FILES
    for path in map(Path, files.query("reused")["results"]):
        assert path.read_bytes() == before[path]
    assert tables(tmp_path) == expected
    assert not list(tmp_path.rglob("*.partial*"))
    until(lambda: all(map(has_ended, children)))


def test_a_dask_cluster_gives_the_same_tables_when_a_worker_is_killed(study, start, tmp_path):
    from distributed import Client

    recipe, data, expected = study
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    card = tmp_path / "scheduler.json"
    start("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", card)
    until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    address = json.loads(card.read_text())["address"]
    for _ in range(2):
        alone = ("--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        start("dask", "worker", address, *loopback, *alone)

    with Client(address, set_as_default=False) as client, ThreadPoolExecutor(1) as beside:
        client.wait_for_workers(2, timeout=180)
        pids = client.run(os.getpid)
        nwbfi.run_recipe(recipe, data, tmp_path / "calm", scheduler=address)
        assert tables(tmp_path / "calm") == expected

        run = beside.submit(nwbfi.run_recipe, recipe, data, tmp_path / "rough", scheduler=address)
        until(lambda: list(tmp_path.glob("rough/*.nwb")))
        victim = until(lambda: [worker for worker, keys in client.processing().items() if keys])[0]
        psutil.Process(pids[victim]).kill()
        assert not run.done()
        assert not any(run.result()["failure"])
        assert len(client.nthreads()) == 1
    assert tables(tmp_path / "rough") == expected


def test_a_scheduler_that_does_not_answer_is_one_line(study, cli, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        outcome = cli("run", *study[:2], "-o", tmp_path, "--scheduler", address)
    assert (outcome.code, len(outcome.err.splitlines())) == (2, 1)
    assert "No Dask scheduler answers" in outcome.err
