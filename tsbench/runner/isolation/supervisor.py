"""The program between a worker and the process that runs users' code. It leaves no orphans.

It runs none of that code itself, so it can clear up after a crash, and after the worker's death,
whatever the model is doing.
"""

import ctypes
import os
import threading

from tsbench.runner.isolation.processes import (
    adopt_orphans,
    descendants,
    ignore_interrupts,
    kill_all,
    start_child,
    wait_for_parent,
)

SIGNALLED = 128  # as in a shell, an exit code is this plus the number of the fatal signal


def main() -> None:
    ignore_interrupts()
    adopts = adopt_orphans()
    child = start_child("tsbench.runner.isolation.guarded", stdin=0, stdout=1)
    seen = set()

    def remember_descendants() -> None:
        if not adopts:  # then a crash cuts the link to what the model has started
            seen.update(descendants(os.getpid()))

    def watch() -> None:
        wait_for_parent(remember_descendants)
        kill_all(descendants(os.getpid()))

    threading.Thread(target=watch, daemon=True).start()
    code = child.wait()
    kill_all([*seen.copy(), *descendants(os.getpid())])
    os._exit(SIGNALLED - code if code < 0 else ctypes.c_int(code).value)  # Windows's are unsigned


if __name__ == "__main__":
    main()
