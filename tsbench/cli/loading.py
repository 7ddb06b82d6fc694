"""Importing the heavy libraries without the garbage collector's attention."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Keep what is imported here out of every collection, the one at exit too.

    Importing makes many objects and no garbage, and scanning them costs a small run a sixth of its
    time. Users' code must be loaded afterwards, so that its objects are still finalised.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()
