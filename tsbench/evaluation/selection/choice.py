"""What a user selects of a run, checked against that run and put in words."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsbench.checks import as_steps, require_choice
from tsbench.errors import InputError
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.metrics import RANKING_METRICS, label, metrics_of
from tsbench.store.manifest import DataRecord, Manifest
from tsbench.wording.formats import count, listing

Span = tuple[int, int]  # the first and the last stored time, inclusive
EVER: Span = (np.iinfo(np.int64).min, np.iinfo(np.int64).max)
_WHOLE_PERIOD = re.compile(r"\d{4}([-/]?Q[1-4]|[-/]\d\d?([-/]\d\d?)?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Selection:
    """None keeps all. `steps` is a list, or the static column that gives each series its step."""

    steps: Sequence[int] | str | None = None
    span: Span = EVER
    excluded: Sequence[Span] = ()
    cutoffs: Sequence[int] | None = None
    series: Sequence[str] | None = None
    models: Sequence[str] | None = None
    baseline: str | None = None
    metric: str | None = None

    @classmethod
    def of(
        cls,
        run: Manifest,
        *,
        steps: Any,
        start: Any,
        end: Any,
        exclude: Any,
        series: Any,
        models: Any,
        baseline: str | None,
        metric: str | None,
    ) -> Selection:
        """Check the arguments of `Run.select`."""
        experiment, data = run.experiment, run.data
        names = [entry.name for entry in experiment.models]
        models = _names("models", models)
        for name in models or ():
            require_choice("each of models", name, tuple(names))
        if baseline is not None:
            require_choice("baseline", baseline, tuple(names))
            models = models and [*models, baseline]
        if metric is not None:
            stored = metrics_of(experiment)
            usable = [name for name in RANKING_METRICS if name in stored or name == "owa"]
            require_choice("metric", metric, (*usable, *experiment.losses))
        return cls(
            steps=as_steps(steps, data.static),
            span=_span(start, end, data),
            excluded=[_span(*pair, data) for pair in _pairs(exclude)],
            series=_names("series", series),
            models=models and [name for name in names if name in models],
            baseline=baseline,
            metric=metric,
        )

    @property
    def cuts_folds(self) -> bool:
        """Whether it may keep some steps of a fold, and not others."""
        return self.steps is not None or self.span != EVER or bool(self.excluded)

    def in_words(self, data: DataRecord) -> str:
        """Say what is selected, or nothing if all is."""
        return "; ".join(self._phrases(data))

    def _phrases(self, data: DataRecord) -> Iterator[str]:
        if isinstance(self.steps, str):
            yield f"each series' own step, from {self.steps}"
        elif self.steps is not None:
            yield _steps_in_words(self.steps)
        if self.span != EVER:
            yield f"actuals {_span_in_words(self.span, data)}"
        for span in self.excluded:
            yield f"no actuals {_span_in_words(span, data)}"
        if self.series is not None:
            yield f"{count(len(self.series), 'series')} ({listing(self.series, 4)})"
        if self.models is not None:
            yield f"the models {listing(self.models, 12)}"
        if self.baseline is not None:
            yield f"{self.baseline} as the baseline"
        if self.metric is not None:
            yield f"ranked by {label(self.metric)}"


def _steps_in_words(steps: Sequence[int]) -> str:
    if len(steps) > 2 and steps[-1] - steps[0] == len(steps) - 1:
        return f"steps {steps[0]} to {steps[-1]}"
    return f"step{'s' if len(steps) > 1 else ''} {listing(map(str, steps), 12)}"


def _span_in_words(span: Span, data: DataRecord) -> str:
    def text(time: int) -> str:
        return time_text(time, data).partition(" 23:59:59.999999")[0].partition(" 00:00:00")[0]

    first, last = span
    if first == EVER[0]:
        return f"up to {text(last)}"
    return f"from {text(first)}" if last == EVER[1] else f"from {text(first)} to {text(last)}"


def _names(what: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    names = list(dict.fromkeys(map(str, given if is_many else [given])))
    if not names:
        raise InputError(f"{what} is empty, so nothing would be selected; None keeps them all")
    return names


def _pairs(exclude: Any) -> list[tuple[Any, Any]]:
    """A single time stands for the span from itself to itself."""
    if exclude is None:
        return []
    if isinstance(exclude, str) or not isinstance(exclude, Iterable):
        return [(exclude, exclude)]
    items = list(exclude)
    is_pair = [isinstance(item, tuple | list) for item in items]
    if isinstance(exclude, tuple) and len(items) == 2 and not any(is_pair):
        return [(items[0], items[1])]
    if any(paired and len(item) != 2 for item, paired in zip(items, is_pair, strict=True)):
        raise InputError(f'exclude lists pairs, such as [("2020-03", "2020-12")], not {exclude!r}')
    return [tuple(it) if paired else (it, it) for it, paired in zip(items, is_pair, strict=True)]


def _span(start: Any, end: Any, data: DataRecord) -> Span:
    first = EVER[0] if start is None else _times_of(start, data)[0]
    last = EVER[1] if end is None else _times_of(end, data)[1]
    if first > last:
        raise InputError(f"the start, {start}, is after the end, {end}")
    return first, last


def _times_of(time: Any, data: DataRecord) -> Span:
    """Return the stored times that a user's covers: all of a year, a month or a day."""
    if not data.dated:
        if not re.fullmatch(r"-?\d+", str(time)):
            raise InputError(f"the data has no dates, so a time is a whole number, not {time!r}")
        return int(time), int(time)
    try:
        if isinstance(time, pd.Period) or _WHOLE_PERIOD.fullmatch(str(time)):
            period = time if isinstance(time, pd.Period) else pd.Period(str(time))
            return _instant(period.start_time, data), _instant((period + 1).start_time, data) - 1
        if not isinstance(time, numbers.Number) and not pd.isna(stamp := pd.Timestamp(time)):
            return _instant(stamp, data), _instant(stamp, data)
    except (ValueError, TypeError):
        pass
    raise InputError(f"{time!r} is not a time; write one like 2020, 2020-03 or 2020-03-31")


def _instant(stamp: pd.Timestamp, data: DataRecord) -> int:
    if stamp.tz is None and data.timezone:
        stamp = stamp.tz_localize(data.timezone, ambiguous=True, nonexistent="shift_forward")
    return int(stamp.as_unit("us").to_datetime64().astype(np.int64))
