"""Independent jobs, run here or on Dask workers with the same results."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from harbpd.cluster import connect_cluster, load_dask
from harbpd_bridge.errors import HarbpdError
from harbpd_training.threads import torch_threads

_Shared = TypeVar("_Shared")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_Key = TypeVar("_Key")

# Torch's random state belongs to the process, so two jobs on one worker's threads would not repeat.
_ONE_JOB_A_PROCESS = threading.Lock()


def _run(work: Callable[[_Shared, _Job], _Result], shared: _Shared, job: _Job) -> _Result:
    # Sums split over threads round differently, so a result would depend on the machine's cores.
    with _ONE_JOB_A_PROCESS, torch_threads(1):
        return work(shared, job)


def _keep(shared: _Shared) -> _Shared:
    return shared


class Workers:
    """Runs `work(shared, job)` for many jobs. Made by `open_workers`."""

    def __init__(self, client: Any = None) -> None:
        self._client = client
        self._kept: tuple[object, Any] | None = None

    @property
    def size(self) -> int:
        """How many jobs run at once."""
        return max(len(self._client.nthreads()), 1) if self._client else 1

    @property
    def in_process(self) -> bool:
        """Whether jobs run in this process, and so can report their progress."""
        return self._client is None

    def run(
        self, work: Callable[[_Shared, _Job], _Result], shared: _Shared, jobs: Mapping[_Key, _Job]
    ) -> Iterator[tuple[_Key, _Result]]:
        """Each job's key and result, as it finishes."""
        if self._client is None:
            yield from ((key, _run(work, shared, job)) for key, job in jobs.items())
            return
        from distributed import KilledWorker, as_completed

        if self._kept is None or self._kept[0] is not shared:
            # A task, not a scatter: the scheduler can then make it again when the worker that held it dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._kept = shared, self._client.submit(_keep, shared, pure=False)
        keys = {self._client.submit(_run, work, self._kept[1], job, pure=False): key for key, job in jobs.items()}
        for future in as_completed(keys):
            try:
                result = future.result()
            except (KilledWorker, CancelledError) as error:
                raise HarbpdError(
                    f"The workers could not finish {keys[future]}: they keep dying, or the scheduler is gone. "
                    "Check their memory and logs, then repeat the command to resume."
                ) from error
            yield keys[future], result


@contextmanager
def _local_cluster(size: int) -> Iterator[Any]:
    load_dask("--jobs")
    import dask.config
    from distributed import Client, LocalCluster

    # With Dask's threshold, glibc gives each freed tensor back to the system, and a step takes over twice as long.
    with dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}):
        cluster = LocalCluster(
            n_workers=size,
            threads_per_worker=1,
            host="127.0.0.1",
            # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
    with cluster, Client(cluster) as client:
        yield client


@contextmanager
def open_workers(jobs: int = 1, cluster: str | None = None) -> Iterator[Workers]:
    """This process, `jobs` local processes, or the Dask cluster at an address."""
    if cluster:
        with connect_cluster(cluster) as client:
            yield Workers(client)
    elif jobs > 1:
        with _local_cluster(jobs) as client:
            yield Workers(client)
    else:
        yield Workers()
