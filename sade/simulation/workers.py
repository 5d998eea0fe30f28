"""Get many blocks: from the cache, from threads, or from a Dask cluster."""

import itertools
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import joblib
from tqdm import tqdm

from sade import checks
from sade.simulation.blocks import BLOCK, MAX_REPLICATIONS, Block, Cell
from sade.simulation.cache import BlockCache, code_version

_SCHEDULER_PATIENCE = 10  # seconds
_QUEUED = 4096  # blocks handed to a cluster at a time
_HELD = 32  # the most blocks that wait for a slow reader who wants them in order
Result = tuple[int, int, Block]


class Task(NamedTuple):
    cell: Cell
    number: int
    block: int
    wanted: int
    version: str


def block_count(replications: int) -> int:
    return -(-checks.whole("replications", replications, 1, MAX_REPLICATIONS) // BLOCK)


def worker_count(jobs: int | None) -> int:
    if jobs is None:
        setting = os.environ.get("SADE_JOBS", "-1")
        if not setting.removeprefix("-").isdecimal():
            raise ValueError(f"SADE_JOBS must be a whole number, not {setting!r}")
        jobs = int(setting)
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
        return Client(scheduler, timeout=_SCHEDULER_PATIENCE)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from error


def in_threads(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], jobs: int | None = None
) -> list[Any]:
    """`function(*task)` for each task, in order, with a progress bar."""
    threads = joblib.Parallel(worker_count(jobs), backend="threading", return_as="generator")
    return list(progress_bar(len(tasks), threads(joblib.delayed(function)(*t) for t in tasks)))


def _compute(cell: Cell, number: int, index: int, wanted: int, version: str) -> Result:
    if version != code_version():
        raise ValueError("a worker has another version of sade, NumPy, SciPy or numba")
    return number, index, cell.compute(index, wanted)


def _on_this_computer(tasks: list[Task], workers: int) -> Iterator[Result]:
    # A user's Python function holds the GIL, so threads would only slow it and everything else.
    yield from (_compute(*task) for task in tasks if task.cell.key() is None)
    # The kernels release the GIL. Threads start at once and cannot outlive a killed run.
    threads = joblib.Parallel(workers, backend="threading", return_as="generator_unordered")
    yield from threads(joblib.delayed(_compute)(*task) for task in tasks if task.cell.key())


def _on_cluster(tasks: list[Task], scheduler: str) -> Iterator[Result]:
    """The scheduler holds the queue, so workers that join later get their share of it."""

    # Dask waits for ever on a task that it cannot unpickle. So a task travels as bytes, and this
    # function unpickles it. Being local, the function itself travels whole and needs no import.
    def unpack_and_compute(packed: bytes) -> Result:
        import pickle

        try:
            compute, task = pickle.loads(packed)
        except Exception as error:
            raise ValueError(
                f"a Dask worker cannot load the design or the scenario ({type(error).__name__}: "
                f"{error}). Install sade and the module of your rule on every worker, or define "
                "the rule in the notebook or script that you run"
            ) from None
        return compute(*task)

    with connect(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            print(f"sade: waiting for a worker to join {scheduler}...", file=sys.stderr, flush=True)
            client.wait_for_workers(1)
        futures = (client.submit(unpack_and_compute, _packed(task), pure=False) for task in tasks)
        running = as_completed(itertools.islice(futures, _QUEUED), loop=client.loop)
        for future in running:
            yield future.result()
            running.update(itertools.islice(futures, 1))


def _packed(task: Task) -> bytes:
    import cloudpickle  # comes with Dask

    try:
        return cloudpickle.dumps((_compute, task))
    except (TypeError, pickle.PicklingError) as error:
        raise ValueError(f"the design cannot be sent to Dask's workers: {error}") from error


def blocks_in_order(
    cells: Sequence[Cell], replications: int, jobs: int | None = None, scheduler: str | None = None
) -> Iterable[Result]:
    """`run_blocks` by index and then by cell, for a reader who may be slow or may stop early."""
    count = block_count(replications)
    # The first batch is one block, so that the first trials come at once.
    edges = [0, *range(1, count, max(1, _HELD // len(cells))), count]
    batches = (
        sorted(run_blocks(cells, replications, jobs, scheduler, range(*ends)), key=itemgetter(1, 0))
        for ends in itertools.pairwise(edges)
    )
    return progress_bar(count * len(cells), itertools.chain.from_iterable(batches))


def run_blocks(
    cells: Sequence[Cell],
    replications: int,
    jobs: int | None = None,
    scheduler: str | None = None,
    batch: range | None = None,
) -> Iterator[Result]:
    """Yield (cell's number, block's index, block) in any order, the last block cut to size.

    With a `batch` of indices, only those blocks are run, and the caller shows the progress.
    """
    workers = worker_count(jobs)
    cache = BlockCache()

    def cut(number: int, index: int, block: Block) -> Result:
        wanted = replications - index * BLOCK
        return number, index, Block(block.arms[:wanted], block.fits[:wanted])

    # Going round the cells keeps the pace even, which makes the time remaining reliable.
    tasks = []
    for index in batch or range(block_count(replications)):
        for number, cell in enumerate(cells):
            if block := cache.read(cell, index):
                yield cut(number, index, block)
            else:  # a block that will be cached must be whole
                wanted = BLOCK if cell.key() else min(BLOCK, replications - index * BLOCK)
                tasks.append(Task(cell, number, index, wanted, code_version()))
    if not tasks:
        return
    scheduler = scheduler or os.environ.get("SADE_SCHEDULER")
    results = _on_cluster(tasks, scheduler) if scheduler else _on_this_computer(tasks, workers)
    for number, index, block in results if batch else progress_bar(len(tasks), results):
        cache.write(cells[number], index, block)
        yield cut(number, index, block)
