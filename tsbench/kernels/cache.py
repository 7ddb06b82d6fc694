"""Where compiled kernels are kept: a folder for each module, named so that it cannot go stale."""

import contextlib
import functools
import getpass
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
from numba.core.registry import cpu_target

_HERE = Path(__file__).parent


def kernel_modules() -> list[str]:
    """Every module that has an entry point from Python."""
    found = (each for each in _HERE.glob("[a-z]*.py") if b"\n@kernel(" in each.read_bytes())
    return sorted(f"{__package__}.{each.stem}" for each in found)


@functools.cache
def cache_folder(module: str) -> Path:
    """Return a module's cache folder, named by a hash of the toolchain and all kernels' source.

    numba alone notices a change only in the file of the cached function, not in its callees'.
    """
    target = cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(repr((numba.__version__, np.__version__, sys.version, target)).encode())
    for source in sorted(_HERE.glob("*.py")):
        digest.update(bytes(source) + source.read_bytes())
    return cache_root() / f"kernels-{module.rpartition('.')[2]}-{digest.hexdigest()[:16]}"


@functools.cache
def cache_root() -> Path:
    """The first of the usual places that can be written to."""
    for root in _cache_roots():
        with contextlib.suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root.absolute()
    return Path(tempfile.mkdtemp(prefix="tsbench-"))


def _cache_roots() -> list[Path]:
    roots = [Path(os.environ[name]) for name in ("TSBENCH_CACHE_DIR",) if os.environ.get(name)]
    with contextlib.suppress(RuntimeError):  # no home
        roots.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tsbench"))
    with contextlib.suppress(OSError, KeyError):
        owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        shared = Path(tempfile.gettempdir(), f"tsbench-{owner}")
        # The cache is code, so in a shared place it must be ours alone.
        if not roots or not os.access(roots[-1].parent, os.W_OK):
            shared.mkdir(mode=0o700, exist_ok=True)
        if not hasattr(os, "getuid") or shared.lstat().st_uid == owner:
            roots.append(shared)
    return roots
