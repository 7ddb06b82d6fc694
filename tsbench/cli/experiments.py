"""What the commands that run an experiment share: finding it, and saying how the run went."""

import contextlib
import sys
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from tsbench.cli.flags import Period, ReadFlags, flag, switch
from tsbench.cli.printing import say
from tsbench.errors import InputError

if TYPE_CHECKING:
    from tsbench.experiment import Experiment
    from tsbench.store.folder import RunFolder

_MOST_CAUSES = 8


@dataclass(frozen=True)
class ChoiceFlags:
    """What can be chosen of a data file's default experiment."""

    period: Period = None
    gap: Annotated[int | None, flag("N", "Steps left unscored after each cutoff.")] = None
    metric: Annotated[str | None, flag("NAME", "What ranks the models.  [default: rmse]")] = None
    quantiles: Annotated[str | None, flag("LIST", "Quantiles to store: 0.1,0.5,0.9")] = None
    weights: Annotated[str | None, flag("COLUMN", "How much each series counts, or volume.")] = None
    hierarchy: Annotated[
        list[str] | None, flag("LEVEL", "A level to add up: total, store, or state/item.")
    ] = None
    actuals: Annotated[str | None, flag("WHICH", "Score the latest release, or the first.")] = None
    cumulative: Annotated[
        bool | None, switch("--cumulative", "Forecast and score running totals.")
    ] = None

    def given(self) -> dict[str, Any]:
        """Return the flags that were given, as the fields of `Choices`."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, [])}
        if self.hierarchy:
            levels = [each.strip() for text in self.hierarchy for each in text.split(",")]
            given["hierarchy"] = [level.split("/") for level in levels if level != "total"]
        if self.quantiles:
            try:
                given["quantiles"] = tuple(map(float, self.quantiles.split(",")))
            except ValueError:
                raise InputError(f"--quantiles is like 0.1,0.5,0.9, not {self.quantiles}") from None
        return given


def experiment_of(
    file: str,
    reading: ReadFlags,
    choices: ChoiceFlags,
    horizon: int | None,
    write_to: Path | None = None,
    *,
    has_own_origins: bool = False,
) -> "Experiment":
    """Load an experiment file, or make a data file's default experiment, and describe its data.

    A command that `has_own_origins` says nothing of the default experiment's.
    """
    from tsbench.defaults import default_experiment
    from tsbench.experiment_file import load_experiment

    notes: list[str] = []
    if file.lower().endswith(".py"):
        given = (
            reading.given()
            | choices.given()
            | {
                "horizon": horizon,
                "write-experiment": write_to,
            }
        )
        if names := [name for name, value in given.items() if value is not None]:
            raise InputError(
                f"--{names[0].replace('_', '-')} is for a data file; an experiment file says that "
                "itself"
            )
        with contextlib.redirect_stdout(sys.stderr):  # what the file prints is not our result
            experiment = load_experiment(file)
    else:
        experiment, text = default_experiment(
            file, reading.given(), notes.append, horizon=horizon, **choices.given()
        )
        if write_to is not None:
            if write_to.suffix != ".py" or write_to.exists():
                raise InputError(
                    f"--write-experiment needs the name of a new .py file, not {write_to}"
                )
            write_to.parent.mkdir(parents=True, exist_ok=True)
            write_to.write_text(text, encoding="utf-8")
    if experiment.data.description:
        say(experiment.data.description)
    for warning in experiment.data.warnings:
        say(f"Warning: {warning}")
    for note in () if has_own_origins else notes:
        say(note)
    return experiment


def say_outcome(folder: "RunFolder") -> None:
    counts = dict(folder.manifest.counts)
    reused = counts.pop("reused", 0)
    parts = ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)
    say(f"Fits: {parts}" + (f"; {reused:,} reused" if reused else "") + ".")
    if sum(counts.values()) == counts["ok"] + counts["skipped"]:
        return
    failures: Counter[tuple[str, str]] = Counter()
    for fits in folder.stream("fits", ["model", "status", "message"]):
        for row in fits.group_by(fits.column_names).aggregate([([], "count_all")]).to_pylist():
            if row["status"] not in ("ok", "skipped"):
                failures[row["model"], row["message"]] += row["count_all"]
    for (model, message), count in failures.most_common(_MOST_CAUSES):
        say(f"  {count:,} x {model}: {message[:300]}")
    if len(failures) > _MOST_CAUSES:
        say(f"  and {len(failures) - _MOST_CAUSES:,} more causes, which the report lists")
