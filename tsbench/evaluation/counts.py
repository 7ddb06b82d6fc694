"""Counts over the whole run: messages, chosen specifications, residual tests and fitting time."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, instants, numbers, positions, run_starts
from tsbench.evaluation.source import RunSource

_MOST_KINDS = 2000  # of messages; users' models may put anything in theirs
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")
_OVERFLOW = "(other messages)"


@dataclass
class Message:
    """Fits of one status whose messages differ only in their numbers."""

    status: str
    example: tuple[str, str]  # a series, and its message
    models: Counter[str] = field(default_factory=Counter)


def messages(folder: RunSource) -> list[Message]:
    """Return the fits' messages, the commonest first. Those of ok fits are notes."""
    found: dict[tuple[str, str], Message] = {}
    keys = ["status", "model", "message"]
    for part in folder.parts("fits"):
        fits = folder.read_part("fits", part, [*keys, "unique_id"])
        fits = fits.filter(fits["message"].is_valid())
        counted = fits.group_by(keys).aggregate([("unique_id", "min"), ([], "count_all")])
        for row in counted.to_pylist():
            status, whole = row["status"], row["message"]
            for text in whole.split("; ") if status == "ok" else [whole]:
                kind = _NUMBER.sub("#", text)
                if (status, kind) not in found and len(found) >= _MOST_KINDS:
                    kind = text = _OVERFLOW
                example = (row["unique_id_min"], text)
                message = found.setdefault((status, kind), Message(status, example))
                message.example = min(message.example, example)
                message.models[row["model"]] += row["count_all"]
    return sorted(found.values(), key=lambda it: (-it.models.total(), it.example, it.status))


def specifications(folder: RunSource, scheme: str) -> dict[str, Counter[str]]:
    """Count how often each model took each form."""
    found: dict[str, Counter[str]] = defaultdict(Counter)
    for part in folder.parts("fits"):
        fits = folder.read_part("fits", part, ["scheme", "model", "spec"])
        fits = fits.filter((pc.field("scheme") == scheme) & pc.field("spec").is_valid())
        for row in fits.group_by(["model", "spec"]).aggregate([([], "count_all")]).to_pylist():
            forms = found[row["model"]]
            if row["spec"] in forms or len(forms) < _MOST_KINDS:
                forms[row["spec"]] += row["count_all"]
    return found


def residual_tests(folder: RunSource, alpha: float) -> dict[tuple[str, str, str], tuple[int, int]]:
    """Count, by (scheme, model, test), the series that passed, and those that were tested."""
    found: dict[tuple[str, str, str], tuple[int, int]] = {}
    keys = ["scheme", "model", "test"]
    for table in folder.stream("diagnostics", [*keys, "p_value"]):
        table = table.filter(pc.is_finite(table["p_value"]))
        table = table.append_column("passed", pc.greater_equal(table["p_value"], alpha))
        counted = table.group_by(keys).aggregate([("passed", "sum"), ([], "count_all")])
        for row in counted.to_pylist():
            key = (row["scheme"], row["model"], row["test"])
            passed, tested = found.get(key, (0, 0))
            found[key] = (passed + row["passed_sum"], tested + row["count_all"])
    return found


def models_deciding(folder: RunSource, subject: str) -> list[str]:
    """Return the models that recorded a decision on this subject, in order of name."""
    found: set[str] = set()
    for table in folder.stream("decisions", ["model", "subject"]):
        found.update(table.filter(pc.field("subject") == subject)["model"].unique().to_pylist())
    return sorted(found)


def fitting_seconds(folder: RunSource) -> dict[str, np.ndarray]:
    """Return each model's fitting time, by scheme. That of outside forecasts is unknown."""
    experiment = folder.manifest.experiment
    schemes = [entry.name for entry in experiment.schemes]
    models = [entry.name for entry in experiment.models]
    total = np.zeros(len(schemes) * len(models))
    for part in folder.parts("fits"):
        fits = folder.read_part("fits", part, ["scheme", "model", "seconds"], ["scheme", "model"])
        cell = positions(fits["scheme"], schemes) * len(models) + positions(fits["model"], models)
        total += np.bincount(cell, np.nan_to_num(numbers(fits["seconds"])), len(total))
    is_submitted = [entry.kind == "Submission" for entry in experiment.models]
    rows = np.where(is_submitted, np.nan, total.reshape(len(schemes), -1))
    return dict(zip(schemes, rows, strict=True))


class Reach(NamedTuple):
    """How far ahead a scheme was scored, and from how many cutoffs: in all, and for one series."""

    first_step: int
    last_step: int
    n_cutoffs: int
    most_cutoffs: int


def reaches(folder: RunSource) -> dict[str, Reach]:
    """Return the reach of each scheme in which some forecast has an actual."""
    steps: dict[str, set[int]] = defaultdict(set)
    cutoffs: dict[str, set[int]] = defaultdict(set)
    most: Counter[str] = Counter()
    names, texts = (
        [entry.name for entry in folder.manifest.experiment.schemes],
        ["scheme", "unique_id"],
    )
    for table in folder.stream("forecasts", [*texts, "cutoff", "step", "y"], texts):
        schemes = np.where(np.isnan(numbers(table["y"])), -1, positions(table["scheme"], names))
        series, times = factorize(table["unique_id"])[0], instants(table["cutoff"])
        for number, name in enumerate(names):
            rows = np.flatnonzero(schemes == number)
            if len(rows):
                steps[name].update(
                    np.flatnonzero(np.bincount(instants(table["step"])[rows])).tolist()
                )
                rows = rows[np.union1d(run_starts(series[rows]), run_starts(times[rows]))]
                folds = np.unique([series[rows], times[rows]], axis=1)
                cutoffs[name].update(folds[1].tolist())
                most[name] = max(most[name], int(np.bincount(folds[0]).max()))
    return {it: Reach(min(steps[it]), max(steps[it]), len(cutoffs[it]), most[it]) for it in steps}
