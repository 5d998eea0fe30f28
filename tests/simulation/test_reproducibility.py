"""Results depend on the seed and on nothing else: workers, interruptions, processor or cache."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import sade
from sade.designs import LABELS, CompleteRandomization
from sade.simulation import grid
from sade.simulation.blocks import Setting
from sade.simulation.cache import cache_folder, code_version
from sade.simulation.workers import run_blocks

SIMULATE = (
    "import sade; print(sade.simulate('M5', 'SADe(1)', 100, replications=1280, seed=1).to_csv())"
)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}


def blocks(cells, replications, **options):
    found = run_blocks(list(cells.values()), replications, **options)
    return {(k, i): block.arms.tobytes() + block.fits.tobytes() for k, i, block in found}


def cached(folder):
    return sorted(folder.rglob("*.block"))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_one_worker_and_two_agree(empty_cache):
    cells = grid(["M5", "M6"], ["SADe(1)", "RR(50)", "KER"], 50, seed=1)
    alone = blocks(cells, 128, jobs=1)
    shutil.rmtree(empty_cache)
    assert blocks(cells, 128, jobs=2) == alone


def test_dask_agrees_even_when_a_worker_is_killed(empty_cache):
    from distributed import LocalCluster

    cells = grid("M5", "SADe(1)", 80, seed=1)
    local = blocks(cells, 1280)
    shutil.rmtree(empty_cache)
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        remote, victim = {}, cluster.workers[0].pid
        for k, i, block in run_blocks(
            list(cells.values()), 1280, scheduler=cluster.scheduler_address
        ):
            remote[k, i] = block.arms.tobytes() + block.fits.tobytes()
            if len(remote) == 3:
                psutil.Process(victim).kill()
        assert cluster.scheduler.n_tasks >= len(local)
    assert remote == local


def test_a_population_runs_on_a_cluster_and_dying_workers_are_explained(empty_cache):
    import dask
    from distributed import LocalCluster

    population = sade.Population(lambda n, rng: pd.DataFrame({"x": rng.standard_t(3, n)}))
    fatal = sade.Rule(lambda past, arms, new: os._exit(1))
    run = {"replications": 70, "seed": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
    ):
        address = cluster.scheduler_address
        remote = sade.simulate(population, "CR", 20, scheduler=address, **run)
        with pytest.raises(ValueError, match=r"workers in turn died.*resumes"):
            sade.simulate("M1", fatal, 20, scheduler=address, replications=1, seed=1)
    assert remote.equals(sade.simulate(population, "CR", 20, **run))


def test_dask_waits_for_a_first_worker_and_uses_those_that_join(empty_cache, capsys, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("sade.simulation.workers._SCHEDULER_PATIENCE", 3)

    def grow():
        time.sleep(4)  # longer than the wait for the scheduler itself
        cluster.scale(1)
        wait_for(lambda: cached(empty_cache))  # one thread is enough to get work
        cluster.scale(4)

    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
    ) as cluster:
        thread = threading.Thread(target=grow)
        thread.start()
        found = blocks(grid("M5", "SADe(1)", 60, seed=1), 2560, scheduler=cluster.scheduler_address)
        thread.join()
        done = [worker.state.executed_count for worker in cluster.workers.values()]
    assert len(found) == 40
    assert len(done) == 4
    assert min(done) > 0
    assert "waiting for a worker" in capsys.readouterr().err


def test_a_lost_worker_and_a_lost_scheduler_are_reported(empty_cache, capsys, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("sade.simulation.workers._WORKER_PATIENCE", 0.1)
    monkeypatch.setattr("sade.simulation.workers._SCHEDULER_PATIENCE", 1)
    monkeypatch.setattr("sade.simulation.workers._QUEUED", 1)
    cluster = LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK)
    cells = list(grid("M1", "CR", 20, seed=1).values())

    def end_the_scheduler():
        try:
            wait_for(lambda: "waiting for a worker" in capsys.readouterr().err)
        finally:
            cluster.close()

    results = run_blocks(cells, 192, scheduler=cluster.scheduler_address)
    next(results)
    cluster.scale(0)
    wait_for(lambda: not cluster.scheduler.workers)
    with ThreadPoolExecutor() as pool:
        ending = pool.submit(end_the_scheduler)
        with pytest.raises(ValueError, match="same command resumes"):
            next(results)
        ending.result()
    assert len(cached(empty_cache)) == 1


def test_a_short_run_is_the_start_of_a_long_one(empty_cache):
    short = sade.simulate("M5", "SADe(1)", 50, replications=100, seed=1)
    shutil.rmtree(empty_cache)
    long = sade.simulate(sade.Scenario(binary=2, normal=3), "SADe(1)", 50, replications=300, seed=1)
    pd.testing.assert_frame_equal(short, long[:100], check_exact=True)
    assert not short.equals(sade.simulate("M5", "SADe(1)", 50, replications=100, seed=2))


def test_all_designs_see_the_same_patients():
    first, second = (Setting(sade.scenario("M7"), sade.design(d), 50, 1) for d in ("CR", "KER"))
    assert np.array_equal(first.patients(3).values, second.patients(3).values)
    assert not np.array_equal(first.patients(3).values, first.patients(4).values)


def test_a_generic_processor_gives_identical_results(python, tmp_path):
    code = """
import gc; gc.set_threshold(100_000)  # compiling makes many small objects
import hashlib
from sade.simulation import grid
designs = ["SADe(1)", "SADe(20) psi=mahalanobis", "DA-BCD", "KER", "RR(20)", "RR*"]
designs += ["Tabu effort=0.001", "Bridge"]
for cell in [*grid("M6", designs, 50, 1).values(), *grid("M2", ["HH", "CA-BCD"], 50, 1).values()]:
    block = cell.compute(0)
    print(hashlib.sha256(block.arms.tobytes() + block.fits.tobytes()).hexdigest())
"""
    generic = python(
        code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path), OPENBLAS_CORETYPE="Nehalem"
    )
    assert len(generic.split()) == 10
    assert generic == python(code)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_an_interrupted_reproduction_leaves_no_process_and_resumes(stop, empty_cache, tmp_path):
    settings = ["-p", "scenarios", "M5", "-p", "designs", "SADe(1)", "-p", "sample_sizes", "100"]
    command = [
        sys.executable,
        "-c",
        # Under nohup or `&`, SIGINT is inherited as ignored.
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from sade.cli import main; sys.exit(main())",
        "reproduce",
        "table3",
        "--replications",
        "25600",
        *settings,
    ]
    run = subprocess.Popen([*command, "--out", tmp_path], stderr=subprocess.PIPE, text=True)
    wait_for(lambda: len(cached(empty_cache)) >= 2)
    children = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(getattr(signal, stop))
    errors = run.communicate(timeout=60)[1]
    assert children
    assert not [p for p in psutil.wait_procs(children, timeout=10)[1] if p.status() != "zombie"]
    assert run.returncode == {"SIGINT": 130, "SIGKILL": -9}[stop]
    assert "Traceback" not in errors

    before = {path: path.stat().st_mtime_ns for path in cached(empty_cache)}
    cells = grid("M5", "SADe(1)", 100, seed=2023)
    resumed = blocks(cells, 64 * (len(before) + 2))
    assert before == {path: path.stat().st_mtime_ns for path in before}
    shutil.rmtree(empty_cache)
    assert resumed == blocks(cells, 64 * (len(before) + 2))


def test_two_runs_can_share_a_cache(empty_cache):
    runs = [
        subprocess.Popen([sys.executable, "-c", SIMULATE], stdout=subprocess.PIPE) for _ in "ab"
    ]
    first, second = (run.communicate()[0] for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert first == second
    assert len([path for path in empty_cache.rglob("*") if path.is_file()]) == 20


def test_cached_blocks_are_reused_and_damaged_ones_recomputed(empty_cache):
    first = sade.simulate("M1", "PS", 50, replications=256, seed=1)
    truncated, flipped, emptied, whole = cached(empty_cache)
    truncated.write_bytes(truncated.read_bytes()[:-100])
    flipped.write_bytes(flipped.read_bytes()[:-50] + b"x" + flipped.read_bytes()[-49:])
    emptied.write_bytes(b"")
    files = {path: path.stat().st_ino for path in cached(empty_cache)}
    assert first.equals(sade.simulate("M1", "PS", 50, replications=256, seed=1))
    sade.simulate("M1", "PS", 50, replications=256, seed=1, effect=0)
    assert [path for path in cached(empty_cache) if path.stat().st_ino == files[path]] == [whole]


def test_a_users_function_is_never_cached(empty_cache):
    for chance in (0.0, 1.0):
        rule = sade.Rule(lambda *_, chance=chance: chance)
        assert sade.simulate("M1", rule, 9, replications=2, seed=1).loss.tolist() == pytest.approx(
            [9, 9]
        )
    assert not cached(empty_cache)


def test_a_block_is_cached_only_for_the_source_that_made_it(python, tmp_path, empty_cache):
    shutil.copytree(Path(sade.__file__).parent, tmp_path / "sade")
    with (tmp_path / "sade/paper/showing/plots.py").open("a") as file:
        file.write("EDITED = True\n")  # which affects no result
    edit_after_import = """
import pathlib, sade
from sade.simulation.cache import code_version
with pathlib.Path("sade/designs/optimum.py").open("a") as file:
    file.write("EDITED = True\\n")
print(code_version())
"""
    assert python(edit_after_import, cwd=tmp_path).strip() == code_version()
    assert python(edit_after_import, cwd=tmp_path).strip() not in (code_version(), "changed")


def everyone_to_arm_0(self, trials, rng):
    return np.zeros(trials.values.shape[:2], int)


@pytest.mark.parametrize(
    "change",
    [
        (CompleteRandomization, "allocate", everyone_to_arm_0),
        (CompleteRandomization.allocate, "__code__", everyone_to_arm_0.__code__),  # as autoreload
        ("sade.simulation.blocks.fit_arms", lambda *_: np.full((64, 4), 20.0)),
    ],
)
def test_code_that_changed_after_import_runs_and_leaves_the_cache_alone(change, empty_cache):
    def losses(seed):
        return sade.simulate("M1", "CR", 20, replications=8, seed=seed).loss

    clean = losses(1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*change)
        assert np.allclose([losses(1), losses(2)], 20)
    assert len(cached(empty_cache)) == 1
    assert losses(1).equals(clean)
    assert losses(2).mean() < 10
    assert len(cached(empty_cache)) == 2


def test_a_changed_constant_is_seen_and_ordinary_use_is_not(monkeypatch):
    version = code_version()
    for design in LABELS.values():
        pickle.dumps(design)  # which adds a note to its class
    assert code_version() == version != "changed"
    monkeypatch.setattr("sade.designs.tabu._WORK", 1.0)
    assert code_version() == "changed"


def test_the_caches_folder_may_begin_with_a_tilde(monkeypatch):
    monkeypatch.setenv("SADE_CACHE", "~/cache")
    assert cache_folder() == Path.home() / "cache"


def test_an_unwritable_cache_is_a_warning(empty_cache):
    empty_cache.write_text("a file where the folder should be")
    with pytest.warns(UserWarning, match="cannot write to the cache"):
        assert len(sade.simulate("M1", "CR", 20, replications=200, seed=1)) == 200


def test_import_needs_no_writable_folder_and_loads_no_plotting(python, tmp_path):
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "SADE_CACHE", "NUMBA_CACHE_DIR"], str(tmp_path / "file")
    )
    slow = {"matplotlib", "IPython", "scipy.stats", "sade.paper"}
    code = f"import sade, sys; print({slow} & set(sys.modules))"
    assert python(code, **nowhere).strip() == "set()"
