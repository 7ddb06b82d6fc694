"""The versions of installed libraries, found without importing them."""

import contextlib
import functools
import importlib.metadata
import re
import sys
from collections.abc import Mapping
from pathlib import Path

from tsbench.runner.identity.local_code import OURS, location

Versions = frozenset[tuple[str, str]]


@functools.cache
def _owners() -> Mapping[str, list[str]]:
    return importlib.metadata.packages_distributions()  # slow, so only when the names differ


@functools.lru_cache(maxsize=1024)
def _distribution(name: str, run: str) -> tuple[str, list[str]] | None:
    """Return a distribution's version and requirements, which are read once for each `run`."""
    try:
        metadata = importlib.metadata.metadata(name)
    except importlib.metadata.PackageNotFoundError:
        return None
    required = [each for each in metadata.get_all("Requires-Dist", []) if "extra ==" not in each]
    return metadata["Version"], [re.split(r"[^\w.-]", each)[0].lower() for each in required]


def _distributions(module: str, run: str) -> list[str]:
    return [module] if _distribution(module, run) else sorted(set(_owners().get(module, ())))


def library_version(module: str, run: str) -> str:
    """Return the version of a module's library, or "" for the standard library and tsbench."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top == OURS:
        return ""
    found = [_distribution(name, run) for name in _distributions(top, run)]
    if versions := [each[0] for each in found if each]:
        return ",".join(versions)
    with contextlib.suppress(OSError):  # no distribution owns it, so its files' age stands in
        if place := location(top):
            files = Path(place).parent.rglob("*.py") if "__init__" in place else [Path(place)]
            return f"modified {max((file.stat().st_mtime for file in files), default=0)}"
    return "absent"


_FIRST_SEEN: dict[str, Versions] = {}


@functools.lru_cache(maxsize=256)
def library_versions(module: str, run: str) -> Versions:
    """Return the versions of a module's library and of all that it requires.

    A worker can outlive an upgrade, and then runs a mix of old and new. So both are returned.
    """
    top = module.partition(".")[0]
    versions = {top: library_version(top, run)}
    waiting, seen = _distributions(top, run) if versions[top] else [], set()
    while waiting:
        name = waiting.pop()
        if name not in seen and (found := _distribution(name, run)):
            seen.add(name)
            versions[name] = found[0]
            waiting += found[1]
    now = frozenset(versions.items())
    return now | _FIRST_SEEN.setdefault(top, now)
