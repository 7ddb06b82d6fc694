"""Files and frames become validated series on a calendar."""

import importlib
from typing import TYPE_CHECKING, Any

from tsbench.data.calendars.calendar import Calendar
from tsbench.data.panel import Panel

if TYPE_CHECKING:
    from tsbench.data.partitioned.plan import Partitioned
    from tsbench.data.reading import read

__all__ = ["Calendar", "Panel", "Partitioned", "read"]

# Imported on first use, so that a worker unpickles a panel without pandas.
_HOMES = {"Partitioned": "partitioned.plan", "read": "reading"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
