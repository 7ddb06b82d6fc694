"""The program of a local cluster's worker. It loads while the client starts the scheduler."""

import asyncio
import gc
import logging
import sys

from tsbench.runner.isolation.processes import die_with_parent, silence_warnings

_YOUNG_OBJECTS = 20_000  # at the usual 700, collecting takes a twentieth of a batch
LOOPBACK = "127.0.0.1"
# Dask's own instruments wake 150 times a second, and take the interpreter's lock from the fits.
SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    # A worker spills at its share of the memory, but one large fit may use more than that.
    "distributed.worker.memory.pause": False,
}


async def _serve(address: str, scratch: str, memory: int) -> None:
    import dask
    from distributed import Worker

    with dask.config.set(SETTINGS):
        async with Worker(
            address,
            nthreads=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            local_directory=scratch,
            memory_limit=memory,
        ) as worker:
            await worker.finished()


def main() -> None:
    die_with_parent()
    silence_warnings()
    logging.disable(logging.CRITICAL)  # the client reports whatever matters, once
    gc.disable()  # importing makes many objects and no garbage
    import distributed  # noqa: F401

    from tsbench.runner.executors.inline import machine_memory
    from tsbench.runner.fit import fitter

    _parent, scratch, n_workers, *imports = sys.argv[1:]
    fitter.prepare(["scipy.special", *imports])
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.enable()
    address = sys.stdin.readline().strip()
    asyncio.run(_serve(address, scratch, machine_memory() // int(n_workers)))


if __name__ == "__main__":
    main()
