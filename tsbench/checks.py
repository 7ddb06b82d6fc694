"""Checks of users' arguments. Each raises an `InputError` that names the argument."""

import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

from tsbench.errors import InputError

MAX_STEPS = 1_000_000  # the longest horizon, period or distance between origins


def require_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> None:
    is_integer = type(value) is int or (
        isinstance(value, numbers.Integral) and not isinstance(value, bool)
    )
    if not (is_integer and least <= value <= most):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")


def require_number(name: str, value: Any, least: float, most: float) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not least <= float(value) <= most
    ):
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not any(
        value is choice or (isinstance(value, str) and value == choice) for choice in choices
    ):
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}, not {value!r}")


def as_steps(steps: Any, static: Collection[str]) -> list[int] | str | None:
    """Check a choice of steps: some numbers, or one of the `static` columns."""
    if isinstance(steps, str):
        if steps not in static:
            raise InputError(
                f"steps must be numbers or a static column, of which the data has "
                f"{list(static) or 'none'}, not {steps!r}"
            )
        return steps
    if steps is None:
        return None
    given = list(steps) if isinstance(steps, Iterable) else [steps]
    for step in given or [steps]:
        require_count("each of steps", step, 1, MAX_STEPS)
    return sorted(set(map(int, given)))


def as_names(argument: str, names: Any) -> tuple[str, ...] | None:
    """Check a column's name, or a list of names, and return them as a tuple."""
    if names is None:
        return None
    given = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, str) for name in given):
        raise InputError(f"{argument} must be a column's name or a list of names, not {names!r}")
    return given
