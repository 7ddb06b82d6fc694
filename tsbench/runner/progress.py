"""Progress on standard error: a bar on a terminal, plain lines in a log."""

from __future__ import annotations

import sys
import threading
import time
import warnings
from typing import Any

from tsbench.runner.executors.inline import Executor
from tsbench.runner.scheduler.context import RunCounts

_LOG_SECONDS = 8.0


class Progress:
    """Shows what is being done, how much of it is done, and the time to go.

    A log gets a line every few seconds, also during one long fit. Work that is an `aside`, such as
    "writing the report", is shown under that name, and leaves no trace if it is quick.
    """

    def __init__(self, is_shown: bool, aside: str = "") -> None:
        self._is_shown, self._aside = is_shown, aside
        self._bar: Any = None
        self._has_ended = threading.Event()
        self._was_on_cluster: bool | None = None
        self._n_warned = 0
        self._began = self._stage_began = time.monotonic()
        self._stage, self._text, self._share = "", aside or "starting", 0.0

    def __enter__(self) -> Progress:
        if self._is_shown and sys.stderr.isatty():
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TextColumn("{task.description}", markup=False),
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=bool(self._aside),
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(self._text, total=None)
            self._bar.start()
        elif self._is_shown:
            threading.Thread(target=self._keep_logging, daemon=True).start()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._has_ended.set()
        if self._bar is not None:
            self._bar.stop()
        elif self._is_shown and not (error or self._aside):
            self._log()

    def update(self, executor: Executor, tally: RunCounts) -> None:
        """Show a run's latest counts, its new warnings, and where it runs."""
        self._warn(tally.warnings)
        if not self._is_shown:
            return
        if executor.is_cluster != self._was_on_cluster and not self._aside:
            self._say_where(executor)
        if tally.stage != self._stage or (tally.stage and tally.stage_share < self._share):
            self._stage, self._stage_began = tally.stage, time.monotonic()
        if tally.stage:
            self._share, text = tally.stage_share, f"{tally.stage}: {tally.stage_share:.0%}"
        elif tally.fits_expected:
            self._share, text = tally.fits_done / tally.fits_expected, _count_fits(tally)
        else:
            self._share, text = 0.0, "reading the data"
        self._text = f"{self._aside}: {text}" if self._aside else text
        if self._bar is not None:
            description = self._text + self._to_go()
            self._bar.update(self._task, description=description, completed=self._share, total=1)

    def _keep_logging(self) -> None:
        while not self._has_ended.wait(_LOG_SECONDS):
            self._log()

    def _log(self) -> None:
        seconds = time.monotonic() - self._began
        print(f"{self._text} after {seconds:.0f} s{self._to_go()}", file=sys.stderr)

    def _to_go(self) -> str:
        """Estimate the rest of this stage from its speed so far."""
        if not 0 < self._share < 1:
            return ""
        seconds = (time.monotonic() - self._stage_began) * (1 - self._share) / self._share
        amount = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:,.0f} min"
        return f", about {amount} to go"

    def _say_where(self, executor: Executor) -> None:
        verb = "Running on" if self._was_on_cluster is None else "Moving to"
        dashboard = f" (dashboard: {executor.dashboard})" if executor.dashboard else ""
        print(f"{verb} {executor.description}{dashboard}", file=sys.stderr)
        self._was_on_cluster = executor.is_cluster

    def _warn(self, messages: list[str]) -> None:
        for message in messages[self._n_warned :]:
            if self._is_shown:
                print(f"Warning: {message}", file=sys.stderr)
            else:
                warnings.warn(message, stacklevel=1)
        self._n_warned = len(messages)


def _count_fits(tally: RunCounts) -> str:
    text = f"{tally.fits_done:,} of {tally.fits_expected:,} fits"
    failed = tally.fits_done - tally.counts["ok"] - tally.counts["skipped"]
    return f"{text}, {failed:,} failed" if failed else text
