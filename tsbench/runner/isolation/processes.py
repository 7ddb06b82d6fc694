"""Starting child processes that cannot outlive their parent."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from typing import Any

_ONE_THREAD = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
_SET_PARENT_DEATH_SIGNAL = 1


def start_child(module: str, *arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """Not `multiprocessing`: Dask's workers may not use it, and it runs the user's script again.

    The child has its own process group, so Ctrl-C reaches only the parent.
    """
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    environment = dict.fromkeys(_ONE_THREAD, "1") | dict(os.environ) | {"PYTHONPATH": path}
    command = [sys.executable, "-P", "-m", module, str(os.getpid()), *map(str, arguments)]
    # Standard output is for results, so whatever a model prints joins the messages.
    return subprocess.Popen(command, env=environment, stdout=2, start_new_session=True, **options)


def stop_child(process: subprocess.Popen[bytes]) -> None:
    if process.returncode is None:  # not yet reaped, so the id is still its own
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    if process.stdin is not None:
        with contextlib.suppress(OSError):
            process.stdin.close()


def silence_warnings() -> None:
    """A filter is not enough, since statsmodels puts its own in front as it is imported."""
    warnings.simplefilter("ignore")
    warnings.showwarning = lambda *_, **__: None


def on_parents_death(signal_number: int) -> None:
    """Only Linux has this, which works even while compiled code holds the interpreter's lock."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal_number)


def die_with_parent() -> None:
    """Called first by a child of `start_child`."""
    parent = int(sys.argv[1])
    on_parents_death(signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
