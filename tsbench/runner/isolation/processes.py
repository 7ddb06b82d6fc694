"""Starting, stopping and talking to child processes, alike on Linux, macOS and Windows."""

import contextlib
import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from typing import IO, Any

import psutil

JOBLIB_CORES = "LOKY_MAX_CPU_COUNT"  # LightGBM asks joblib for the cores, and not OpenMP
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    JOBLIB_CORES,
)
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER, _SIGKILL = 1, 36, 9  # Linux's numbers
_CHECK_SECONDS = 0.5

GREETING = b"tsbench's guard is listening\n"  # whatever comes before is Python's start-up noise
_HEADER_BYTES = 8


def start_child(module: str, *arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """Run `python -m module`, with our process id and the `arguments`. `options` are `Popen`'s.

    Not `multiprocessing`: Dask's workers may not use it, and it runs the user's script again.
    """
    # Some libraries prefer their own variable, so a plain 1 would override the user's OpenMP count.
    threads = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0] or "1"
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    environment = dict.fromkeys(_THREAD_LIMITS, threads) | dict(os.environ) | {"PYTHONPATH": path}
    command = [sys.executable, "-P", "-m", module, str(os.getpid()), *map(str, arguments)]
    options.setdefault("stdout", 2)  # standard output is for results, so prints join the messages
    return subprocess.Popen(command, env=environment, **options)


def stop_child(process: subprocess.Popen[bytes]) -> None:
    """Kill a child with all that it has started, and close its pipes."""
    if process.poll() is None:  # not yet reaped, so the id is still its own
        family = descendants(process.pid)
        process.kill()
        kill_all(family)
        process.wait()
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            with contextlib.suppress(OSError):
                pipe.close()


def descendants(pid: int) -> list[psutil.Process]:
    """Return a process's children, their children, and so on."""
    with contextlib.suppress(psutil.Error):
        return list(psutil.Process(pid).children(recursive=True))
    return []


def kill_all(processes: Iterable[psutil.Process]) -> None:
    """Kill the processes that still run. psutil checks that no id has been reused."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def silence_warnings() -> None:
    """Hide all warnings. A filter is not enough, since statsmodels puts its own in front."""
    warnings.simplefilter("ignore")
    warnings.showwarning = lambda *_, **__: None


def ignore_interrupts() -> None:
    """Leave Ctrl-C, which a terminal sends to every process, for the parent to act on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def adopt_orphans() -> bool:
    """Become a subreaper, which inherits orphaned descendants. Return False where unsupported."""
    return _set_linux_option(_PR_SET_CHILD_SUBREAPER, 1)


def wait_for_parent(meanwhile: Callable[[], None] = lambda: None) -> None:
    """Block until the process that called `start_child` ends. Call `meanwhile` twice a second."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(int(sys.argv[1]))
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            meanwhile()
            time.sleep(_CHECK_SECONDS)


def die_with_parent() -> None:
    """Make this child of `start_child` end when its parent does. Call it first."""
    ignore_interrupts()
    # This also works while compiled code holds the interpreter's lock, and the thread cannot run.
    _set_linux_option(_PR_SET_PDEATHSIG, _SIGKILL)

    def watch() -> None:
        wait_for_parent()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _set_linux_option(option: int, value: int) -> bool:
    return sys.platform == "linux" and ctypes.CDLL(None).prctl(option, value, 0, 0, 0) == 0


def send(pipe: IO[bytes], message: Any) -> None:
    """Write a length-prefixed pickle, without flushing. If pickling fails, nothing is written."""
    pickled = pickle.dumps(message, protocol=5)
    pipe.write(len(pickled).to_bytes(_HEADER_BYTES))
    pipe.write(pickled)


def receive(pipe: IO[bytes]) -> Any:
    """Read the next message that `send` wrote. Raise `EOFError` if the sender has gone."""
    size = int.from_bytes(pipe.read(_HEADER_BYTES))
    pickled = pipe.read(size)
    if not size or len(pickled) < size:
        raise EOFError
    return pickle.loads(pickled)
