"""How dask is tuned for gflflow's tasks."""

import os

from gflflow.cluster.limits import REUSE_MEMORY

LOOPBACK = "127.0.0.1"
ANY_PORT = f"{LOOPBACK}:0"

DASK_SETTINGS = {
    # Tasks are few and long, so that dask's watch on itself would be most of its CPU time.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "250ms",
    # A task's memory is its own working set: there is nothing to spill, and a pause never ends.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Pool counts the tries, whether a task raised or its worker died.
    "distributed.scheduler.allowed-failures": 1,
    **{
        f"distributed.nanny.pre-spawn-environ.{name}": os.environ.get(name, value)
        for name, value in REUSE_MEMORY.items()
    },
}
