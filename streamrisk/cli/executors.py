"""Makes the executor that `--workers` or `--dask-scheduler` asks for."""

from streamrisk.errors import InputError
from streamrisk.executors.dask_cluster import DaskExecutor
from streamrisk.executors.executor import Executor
from streamrisk.executors.processes import ProcessExecutor


def chosen_executor(workers: int | None, dask_scheduler: str | None) -> Executor | None:
    """Give an executor that has yet to be entered, or None if this process is to do the work."""
    if dask_scheduler is None:
        return ProcessExecutor(workers) if workers and workers > 1 else None
    if workers is not None:
        raise InputError(
            "--workers starts processes on this machine, and --dask-scheduler uses a cluster's; "
            "keep one"
        )
    return DaskExecutor(dask_scheduler)
