"""What the user said about a source, checked once."""

from __future__ import annotations

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from tsbench.errors import InputError

_CHOICES = {
    "layout": ("long", "wide", "rows"),
    "decimal": (".", ","),
    "aggregate": ("sum", "mean", "min", "max"),
    "dayfirst": (True, False),
    "missing": ("gap", "zero"),
    "clock": ("shared", "own"),
}


def option(name: str, value: str | bool | None = None) -> str:
    """An option as a message names it: in Python and on the command line."""
    if value is None:
        return f"{name}= (--{name})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{name})"
    return f'{name}="{value}" (--{name} {value})'


def listed(names: Iterable[Any], most: int = 8) -> str:
    """The first few names, quoted."""
    names = list(names)
    shown = ", ".join(repr(str(name)[:60]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def column_names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(dict.fromkeys(map(str, given if several else [given])))


@dataclass(frozen=True)
class Options:
    id: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    known: tuple[str, ...] = ()
    observed: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    layout: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    frequency: str | None = None
    aggregate: str | None = None
    missing: str | None = None
    holidays: str | None = None
    clock: str | None = None
    total: bool = False  # id=[]: all rows make one series

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            given = getattr(self, name)
            if given is not None and given not in choices:
                raise InputError(
                    f"{option(name)} must be one of {', '.join(map(repr, choices))}, not {given!r}"
                )
        described = [name for name in self.static if name not in self.id]
        named = [*self.id, *self.time, *self.value, *self.known, *self.observed, *described]
        if twice := [name for name in named if named.count(name) > 1]:
            raise InputError(
                f"column {twice[0]!r} has two roles; name it in only one of id, time, value, "
                "known, observed and static"
            )
        if not isinstance(self.holidays, str | None):
            raise InputError(f"{option('holidays')} takes a country or region: 'DE', or 'US-CA'")
        if self.holidays is not None and "holiday" in named:
            raise InputError(
                f"{option('holidays')} adds a regressor 'holiday', and the data's own column of "
                "that name is in use; rename that column, or leave out one of the two"
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"ab".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, TypeError):
            raise InputError(
                f"there is no encoding {self.encoding!r}; give one like "
                f"{option('encoding', 'cp1252')}"
            ) from None
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError, TypeError):
            raise InputError(
                f"there is no time zone {self.timezone!r}; give one like "
                f"{option('timezone', 'Europe/Berlin')}"
            ) from None
