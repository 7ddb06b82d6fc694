"""`tsbench.compare`."""

from __future__ import annotations

import math
import numbers
import os
from dataclasses import dataclass, replace

from tsbench.errors import InputError
from tsbench.evaluation.changes.between_runs import find_changes
from tsbench.evaluation.changes.history import complete_runs_before
from tsbench.evaluation.changes.records import Changes
from tsbench.results import Run, folder_of


@dataclass(frozen=True)
class Check:
    """How the recommended model's error moved on one scheme's "common" or "new" folds.

    With `folds` "all", no model can be named best any more.
    """

    scheme: str
    folds: str
    change: float | None  # in percent; None is a rise without bound
    beyond_margin: bool


@dataclass(frozen=True)
class CheckedChanges(Changes):
    """The changes between two runs, held to a margin."""

    worsened: bool | None  # None without a margin
    margin: float | None
    checks: list[Check]


def compare(
    earlier: Run | str | os.PathLike[str],
    later: Run | str | os.PathLike[str] | None = None,
    *,
    fail_if_worse: float | None = None,
    scheme: str | None = None,
) -> CheckedChanges:
    """Find what changed between two runs: data, models, ranks and errors.

    `earlier` and `later` are each a `Run`, its folder, or an experiment's for its latest run.
    Given only one, it is compared with the run before it. `worsened` in the result says whether the
    recommended model's error rose by more than `fail_if_worse` percent. `scheme` limits the errors
    to one scheme. The result's attributes are the fields of `tsbench compare --json`.

    >>> import tsbench
    >>> from tsbench.models import Naive, Theta
    >>> def run(model):
    ...     experiment = tsbench.Experiment(tsbench.datasets.airline(), {"ours": model})
    ...     return tsbench.run(experiment, workers=0)
    >>> changes = compare(run(Theta()), run(Naive()), fail_if_worse=5)
    >>> changes.worsened, changes.models.redefined
    (True, ['ours'])
    """
    margin = math.inf if fail_if_worse is None else fail_if_worse
    if fail_if_worse is not None and not (
        isinstance(margin, numbers.Real) and 0 <= margin < math.inf
    ):
        raise InputError(f"--fail-if-worse takes a percentage of 0 or more, not {fail_if_worse!r}")
    after = folder_of(earlier if later is None else later)
    before = next(complete_runs_before(after), None) if later is None else folder_of(earlier)
    if before is None:
        raise InputError(f"no complete run comes before {after.url}; name two runs to compare")
    changes = find_changes(before, after)
    if scheme is not None:
        if scheme not in changes.errors:
            raise InputError(f"--scheme must be one of {list(changes.errors)}, not {scheme!r}")
        changes = replace(changes, errors={scheme: changes.errors[scheme]})
    checks = [
        Check(name, folds, rise if math.isfinite(rise) else None, rise > margin)
        for (name, folds), rise in changes.winners_rises().items()
    ]
    if fail_if_worse is not None and not checks:
        raise InputError(
            "--fail-if-worse has nothing to check, since the runs forecast no series in common "
            "under schemes of the same name; compare two runs of one experiment"
        )
    worsened = None if fail_if_worse is None else any(check.beyond_margin for check in checks)
    return CheckedChanges(**vars(changes), worsened=worsened, margin=fail_if_worse, checks=checks)
