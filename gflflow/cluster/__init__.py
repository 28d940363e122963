"""The one place that starts or joins a dask cluster."""

from gflflow.cluster.pool import Pool, TaskError, thread_pool
from gflflow.cluster.start import open_pool, work_of

__all__ = ["Pool", "TaskError", "open_pool", "thread_pool", "work_of"]
