"""Recognising what a user lists as a model: ours, their own, or another library's."""

from __future__ import annotations

from typing import Any

from tsbench.errors import InputError
from tsbench.models.adapters.adapted import LOCAL_ADAPTERS, Adapted, Statsmodels
from tsbench.models.adapters.calling import accepts, libraries_of, parameters
from tsbench.models.adapters.global_model import GLOBAL_ADAPTERS, Global
from tsbench.models.adapters.user import UserModel
from tsbench.models.base import Model
from tsbench.protocol.transform import Transform

__all__ = ["Adapted", "Global", "Statsmodels", "as_model"]

_USAGE = "a model is one of tsbench.models, a function f(y, horizon, period), or an object with fit"
_ACROSS_SERIES = "one that takes the frames history and future goes inside Global(...)"


def as_model(candidate: Any) -> Model:
    """Return a `Model` for anything that may stand among an experiment's models."""
    if isinstance(candidate, Model) and type(candidate).fit is Model.fit:
        if type(candidate).estimate is Model.estimate:
            raise InputError(f"{candidate!r} needs a method fit(y, period)")
        return candidate
    if isinstance(candidate, type):
        raise InputError(f"{candidate.__name__} is a class; call it, as in {candidate.__name__}()")
    if isinstance(candidate, Transform):
        raise InputError(f"{candidate!r} is a transform; use Pipeline({candidate!r}, a model)")
    libraries = libraries_of(candidate)
    if libraries & LOCAL_ADAPTERS.keys():
        return Adapted(candidate)
    if libraries & GLOBAL_ADAPTERS.keys():
        return Global(candidate)
    if list(parameters(getattr(candidate, "forecast", candidate)))[:2] == ["history", "future"]:
        raise InputError(f"{_USAGE}; {_ACROSS_SERIES}")
    if not hasattr(candidate, "fit"):
        if not callable(candidate):
            raise InputError(f"{_USAGE}, not {candidate!r}")
        if not accepts(candidate, 3):
            raise InputError(
                f"{_USAGE}; this function cannot take those three arguments, and {_ACROSS_SERIES}"
            )
    return UserModel(candidate)
