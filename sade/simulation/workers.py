"""Get many blocks: from the cache, from threads, or from a Dask cluster."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import joblib
from tqdm import tqdm

from sade.model import checks
from sade.simulation.blocks import BLOCK, MAX_REPLICATIONS, Block, Cell
from sade.simulation.cache import BlockCache, code_version


def block_count(replications: int) -> int:
    return -(-checks.whole("replications", replications, 1, MAX_REPLICATIONS) // BLOCK)


def worker_count(jobs: int | None) -> int:
    if jobs is None:
        setting = os.environ.get("SADE_JOBS", "-1")
        jobs = (
            int(setting) if setting.lstrip("-").isdigit() else checks.whole("SADE_JOBS", setting, 1)
        )
    return joblib.cpu_count() if jobs == -1 else checks.whole("jobs", jobs, 1, 1024)


def progress_bar(total: int, items: Iterable[Any]) -> Iterable[Any]:
    """Show the time remaining on stderr, which a terminal and Jupyter both display."""
    layout = "{percentage:3.0f}%|{bar:24}| {n}/{total}, {elapsed} elapsed, {remaining} remaining"
    pace = {"smoothing": 0, "mininterval": 1, "miniters": 1, "delay": 1}
    return tqdm(items, total=total, bar_format=layout, leave=False, **pace)


def connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('a scheduler needs Dask: pip install "distributed"') from None
    try:
        return Client(scheduler, timeout=10)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from error


@contextmanager
def _backend(jobs: int, scheduler: str | None) -> Iterator[None]:
    if scheduler:
        with connect(scheduler), joblib.parallel_config("dask", n_jobs=-1):
            yield
    else:
        # The kernels release the GIL. Threads start at once and cannot outlive a killed run.
        with joblib.parallel_config("threading", n_jobs=jobs):
            yield


def _compute(cell: Cell, number: int, index: int, version: str) -> tuple[int, int, Block]:
    if version != code_version():
        raise RuntimeError("a worker has another version of sade, NumPy, SciPy or numba")
    return number, index, cell.compute(index)


def _computed(
    cells: Sequence[Cell], wanted: list[tuple[int, int]], workers: int, scheduler: str | None
) -> Iterator[tuple[int, int, Block]]:
    # A user's Python function holds the GIL, so threads would only slow it and everything else.
    serial = {k for k, cell in enumerate(cells) if cell.key() is None and not scheduler}
    yield from ((k, i, cells[k].compute(i)) for k, i in wanted if k in serial)
    compute, version = joblib.delayed(_compute), code_version()
    tasks = (compute(cells[k], k, i, version) for k, i in wanted if k not in serial)
    with _backend(workers, scheduler):
        yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(tasks)


def run_blocks(
    cells: Sequence[Cell], replications: int, jobs: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[int, int, Block]]:
    """Yield (cell's number, block's index, block) in any order, the last block cut to size."""
    blocks, workers, cache = block_count(replications), worker_count(jobs), BlockCache()

    def cut(number: int, index: int, block: Block) -> tuple[int, int, Block]:
        wanted = replications - index * BLOCK
        return number, index, Block(block.arms[:wanted], block.fits[:wanted])

    # Going round the cells keeps the pace even, which makes the time remaining reliable.
    missing = []
    for index in range(blocks):
        for number, cell in enumerate(cells):
            if block := cache.read(cell, index):
                yield cut(number, index, block)
            else:
                missing.append((number, index))
    if not missing:
        return
    scheduler = scheduler or os.environ.get("SADE_SCHEDULER")
    results = _computed(cells, missing, workers, scheduler)
    for number, index, block in progress_bar(len(missing), results):
        cache.write(cells[number], index, block)
        yield cut(number, index, block)
