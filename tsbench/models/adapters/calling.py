"""Calling users' code: with the arguments that it asks for by name, and with seeded generators."""

from __future__ import annotations

import contextlib
import functools
import inspect
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.random import get_bit_generator, set_bit_generator  # type: ignore[attr-defined]

Parameters = Mapping[str, inspect.Parameter]

_CACHED_FUNCTIONS = 64
_SPARE_GENERATORS: list[Any] = []  # making one takes as long as a quick fit


def parameters(function: Any) -> Parameters:
    """Return a function's parameters by name. A compiled function may show none."""
    # Inspecting takes longer than a quick fit. A method is not cached, as it holds a fitted model.
    return _cached(function) if inspect.isfunction(function) else _inspected(function)


def _inspected(function: Any) -> Parameters:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


_cached = functools.lru_cache(_CACHED_FUNCTIONS)(_inspected)


def accepts(function: Callable[..., Any], count: int) -> bool:
    """Return whether a function can take `count` positional arguments, as far as can be told."""
    try:
        inspect.signature(function).bind_partial(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass  # a compiled function may have no signature to check
    return True


def call(function: Callable[..., Any], *arguments: Any, **offers: Any) -> Any:
    """Call a function with the `arguments`, and those of the `offers` that it asks for by name."""
    wanted = list(parameters(function))[len(arguments) :]
    return function(*arguments, **{name: offers[name] for name in wanted if name in offers})


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, from which users' code often draws, and then put them back."""
    # Swapping NumPy's generator takes a hundredth of the time of copying its state.
    python_state, numpy_generator = random.getstate(), get_bit_generator()
    spare = _SPARE_GENERATORS.pop() if _SPARE_GENERATORS else np.random.MT19937()
    set_bit_generator(spare)
    try:
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        yield
    finally:
        random.setstate(python_state)
        set_bit_generator(numpy_generator)
        _SPARE_GENERATORS.append(spare)


def name_of(source: Any) -> str:
    """Return a function's name, an object's own text, or else the name of its class."""
    is_object = hasattr(source, "fit") or hasattr(source, "forecast")
    if is_object and type(source).__repr__ is not object.__repr__:
        return repr(source)
    return str(getattr(source, "__name__", type(source).__name__))


def numeric_params(fitted: Any) -> dict[str, float]:
    """Return the numbers in a fitted object's `params`, if that is a mapping."""
    params = getattr(fitted, "params", None)
    items = params.items() if isinstance(params, Mapping) else ()
    return {str(name): float(v) for name, v in items if isinstance(v, int | float | np.number)}


def libraries_of(candidate: Any) -> set[str]:
    """Return the packages that define an object's class and its bases, without importing any."""
    return {base.__module__.partition(".")[0] for base in type(candidate).__mro__}
