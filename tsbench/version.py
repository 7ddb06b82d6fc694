"""Which tsbench this is."""

import functools
import hashlib
from pathlib import Path

__version__ = "1.0.0"

# These only read data, or work on stored results. A fit's key covers the data that it was shown.
_APART_FROM_FITS = frozenset(
    {"__main__", "api", "cli", "data", "datasets", "evaluation", "experiment_file"}
    | {"defaults", "report", "results", "wording"}
)


@functools.cache
def source_digest() -> str:
    """Return a hash of all the package's code, which tells apart two checkouts of one version."""
    return _digest(_sources())


@functools.cache
def fitting_digest() -> str:
    """Return a hash of the code that can change a fit, which is part of every content key."""
    return _digest({name: code for name, code in _sources().items() if affects_fits(name)})


def affects_fits(module: str) -> bool:
    """Return whether `fitting_digest` covers a module, which is named as in "tsbench.cli.run"."""
    parts = module.split(".")
    return len(parts) > 1 and parts[1] not in _APART_FROM_FITS


@functools.cache  # so that both digests describe the code as it was at one moment
def _sources() -> dict[str, bytes]:
    root = Path(__file__).parent
    return {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): hashlib.sha256(
            path.read_bytes().replace(b"\r\n", b"\n")
        ).digest()
        for path in root.rglob("*.py")
    }


def _digest(sources: dict[str, bytes]) -> str:
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]
