"""Run tasks in this process, on this machine's cores or on a Dask cluster."""

import collections
import concurrent.futures
import contextlib
import itertools
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

_T = TypeVar("_T")
Task = Callable[[], _T]

_AHEAD = 512
"""Tasks per worker that may be done before their turn to be written. It keeps memory flat."""


class WorkerLostError(ChildProcessError):
    """A worker process died before it finished its task."""


def map_tasks(
    tasks: Iterator[Task[_T]], jobs: int, scheduler: str | None, cleanup: Task[None]
) -> Generator[_T, None, None]:
    """Yield the tasks' results in order, taking tasks from the iterator only as needed.

    `cleanup` runs at the end on each of a cluster's workers.
    """
    if scheduler is not None:
        yield from _on_cluster(tasks, scheduler, cleanup)
    elif jobs == 1:
        yield from (task() for task in tasks)
    else:
        yield from _on_cores(tasks, jobs)


def exit_with_parent(parent: int) -> None:
    """End this process when its parent dies. A parent that got SIGKILL cannot end its children."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # Elsewhere an orphan keeps its parent's id.
        threading.Thread(target=watch, daemon=True).start()


def _on_cores(tasks: Iterator[Task[_T]], jobs: int) -> Iterator[_T]:
    import joblib
    from joblib.externals.loky import get_reusable_executor

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(
            jobs,
            return_as="generator",
            max_nbytes=None,
            initializer=exit_with_parent,
            initargs=(os.getpid(),),
        )
    ahead = _AHEAD * joblib.effective_n_jobs(jobs)
    try:
        for first in tasks:
            batch = itertools.chain([first], itertools.islice(tasks, ahead))
            results = parallel(joblib.delayed(task)() for task in batch)
            try:
                for result in results:  # noqa: UP028 (`yield from` would close it, with a warning)
                    yield result
            finally:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    results.close()
    except concurrent.futures.BrokenExecutor as error:
        raise WorkerLostError("a worker was killed, perhaps for lack of memory") from error
    finally:
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def _on_cluster(tasks: Iterator[Task[_T]], address: str, cleanup: Task[None]) -> Iterator[_T]:
    try:
        import distributed
    except ImportError:
        raise ImportError(
            "a scheduler needs Dask: install the extra, as in pip install '.[cluster]'"
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    if not client.nthreads():
        print(f"Waiting for a worker to join {address}", file=sys.stderr)
    pending: collections.deque[Any] = collections.deque()
    try:
        for turn in itertools.count():
            if turn % 64 == 0:  # Workers come and go.
                ahead = 16 * max(sum(client.nthreads().values()), 1)
            for task in itertools.islice(tasks, max(ahead - len(pending), 0)):
                pending.append(client.submit(_do, _Opaque(task), pure=False))
            if not pending:
                return
            yield pending.popleft().result()
    except dask.KilledWorker as error:
        raise WorkerLostError("several Dask workers died at the same task") from error
    except concurrent.futures.CancelledError:
        raise ConnectionError(
            f"lost the Dask scheduler at {address}; the same command resumes the run"
        ) from None
    finally:
        pending.clear()
        with contextlib.suppress(Exception):  # The cluster may be gone.
            if client.status == "running":
                client.run(cleanup, on_error="ignore")
        client.close()


class _Opaque:
    """Wraps a task, so that Dask does not search its arguments for Dask tasks."""

    def __init__(self, task: Task[Any]) -> None:
        self.task = task


def _do(wrapped: _Opaque) -> Any:
    return wrapped.task()
