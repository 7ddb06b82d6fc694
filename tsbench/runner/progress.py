"""Progress on standard error: a bar on a terminal, plain lines in a log."""

from __future__ import annotations

import sys
import time
import warnings
from typing import Any

from tsbench.runner.executors.inline import Executor
from tsbench.runner.scheduler.context import RunCounts

_LOG_SECONDS = 10


class Progress:
    """Shows the `RunCounts` that it is called with, and their warnings."""

    def __init__(self, is_shown: bool, executor: Executor) -> None:
        self._is_shown, self._executor = is_shown, executor
        self._bar: Any = None
        self._n_warned = 0
        self._began = self._last_line = time.monotonic()

    def __enter__(self) -> Progress:
        if not self._is_shown:
            return self
        self._say_where("Running on")
        if sys.stderr.isatty():
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TextColumn("{task.description}"),
                progress.TimeRemainingColumn(elapsed_when_finished=True),
                console=console.Console(stderr=True),
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _say_where(self, verb: str) -> None:
        dashboard = f" (dashboard: {self._executor.dashboard})" if self._executor.dashboard else ""
        print(f"{verb} {self._executor.description}{dashboard}", file=sys.stderr)
        self._was_on_cluster = self._executor.is_cluster

    def _warn(self, messages: list[str]) -> None:
        for message in messages[self._n_warned :]:
            if self._is_shown:
                print(f"Warning: {message}", file=sys.stderr)
            else:
                warnings.warn(message, stacklevel=1)
        self._n_warned = len(messages)

    def __call__(self, tally: RunCounts) -> None:
        done, expected, now = tally.fits_done, tally.fits_expected, time.monotonic()
        self._warn(tally.warnings)
        if not (self._is_shown and (expected or tally.stage)):
            return
        if self._executor.is_cluster and not self._was_on_cluster:
            self._say_where("Moving to")
        failed = done - tally.counts["ok"] - tally.counts["skipped"]
        text = f"{done:,} of {expected:,} fits"
        if failed:
            text += f", {failed:,} failed"
        text = tally.stage or text
        if self._bar is not None:
            self._bar.update(self._task, description=text, completed=done, total=expected or None)
        elif now - self._last_line > _LOG_SECONDS or (
            done == expected and tally.share_planned == 1
        ):
            self._last_line = now
            print(f"{text} after {now - self._began:.0f} s", file=sys.stderr)
