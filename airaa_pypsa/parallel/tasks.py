"""Where a job's tasks run: in this thread, in several, in other processes or on a cluster."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from functools import partial
from typing import Any

import joblib

from airaa_pypsa.parallel.cluster import cores_of, in_processes, on_cluster


def as_finished(
    job: Callable[..., Any], tasks: Sequence[tuple], workers: int | None, client: Any, *, is_threaded: bool
) -> Generator[Any]:
    """`job(*task)` for each task, in the order in which they finish. `is_threaded`: threads may share the job.

    They run on the client's cluster if there is one, and otherwise on `workers` cores, by default all.
    """
    if client is not None:
        cores_of(client)  # It says so if the cluster has no workers yet.
        return on_cluster(job, tasks, client, is_threaded=is_threaded)
    count = workers or joblib.cpu_count()
    if count == 1 or len(tasks) <= 1:
        return (job(*task) for task in tasks)
    return _in_threads(job, tasks, count) if is_threaded else in_processes(job, tasks, count)


def in_order(
    job: Callable[..., Any],
    tasks: Sequence[tuple],
    workers: int | None,
    client: Any = None,
    *,
    is_threaded: bool,
    progress: Callable[[int], None] | None = None,
) -> list[Any]:
    """As `as_finished`, but in the order of the tasks. `progress` is called with the number that are done."""
    found = {}
    calls = as_finished(partial(_numbered, job), list(enumerate(tasks)), workers, client, is_threaded=is_threaded)
    with closing(calls):
        for position, outcome in calls:
            found[position] = outcome
            if progress:
                progress(len(found))
    return [found[position] for position in range(len(tasks))]


def _numbered(job: Callable[..., Any], position: int, task: tuple) -> tuple[int, Any]:
    return position, job(*task)


def _in_threads(job: Callable[..., Any], tasks: Sequence[tuple], count: int) -> Generator[Any]:
    pool = ThreadPoolExecutor(count)
    try:
        for future in as_completed([pool.submit(job, *task) for task in tasks]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
