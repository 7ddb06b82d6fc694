"""`tsbench compare`."""

import math
import textwrap
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsbench.cli.flags import Json, flag
from tsbench.cli.printing import plain, print_json, print_table, say
from tsbench.errors import InputError

if TYPE_CHECKING:
    from tsbench.evaluation.changes.records import Changes


def command(
    earlier: Annotated[
        str, typer.Argument(help="A run's folder, or an experiment's for its latest run.")
    ],
    later: Annotated[
        str | None, typer.Argument(help="Without it, the first is compared with the run before it.")
    ] = None,
    fail_if_worse: Annotated[
        float | None, flag("PERCENT", "Exit with 3 if the winner's error rose by more than this.")
    ] = None,
    scheme: Annotated[str | None, flag("NAME", "Only this scheme.  [default: all]")] = None,
    json: Json = False,
) -> None:
    """Show what changed between two runs: data, models, ranks and errors."""
    from tsbench.evaluation.changes.between_runs import compare
    from tsbench.evaluation.changes.history import complete_runs_before
    from tsbench.store.catalog import open_run

    if fail_if_worse is not None and not 0 <= fail_if_worse < math.inf:
        raise InputError(f"--fail-if-worse takes a percentage of 0 or more, not {fail_if_worse}")
    after = open_run(later or earlier)
    before = open_run(earlier) if later else next(complete_runs_before(after), None)
    if before is None:
        raise InputError(f"no complete run comes before {after.url}; name two runs to compare")
    changes = compare(before, after)
    if scheme is not None:
        if scheme not in changes.errors:
            raise InputError(f"--scheme must be one of {list(changes.errors)}, not {scheme!r}")
        changes = replace(changes, errors={scheme: changes.errors[scheme]})
    rises = changes.winners_rises()
    if fail_if_worse is not None and not rises:
        raise InputError(
            "--fail-if-worse has nothing to check, since the runs forecast no series in common "
            "under schemes of the same name; compare two runs of one experiment"
        )
    margin = math.inf if fail_if_worse is None else fail_if_worse
    worse = {key: rise for key, rise in rises.items() if rise > margin}
    if json:
        verdict = {"worsened": None if fail_if_worse is None else bool(worse)}
        checks = [_check(key, rise, key in worse) for key, rise in rises.items()]
        print_json(verdict | {"margin": fail_if_worse, "checks": checks} | asdict(changes))
    else:
        _print(changes)
    for (name, folds), rise in worse.items():
        how = f"the winner's error rose {rise:.1f}% on {folds} folds, more than {margin:g}%"
        say(f"Worse in {name}: {'no model can be named best' if folds == 'all' else how}.")
    if worse:
        raise typer.Exit(3)


def _check(key: tuple[str, str], rise: float, is_worse: bool) -> dict[str, Any]:
    change = rise if math.isfinite(rise) else None
    return {"scheme": key[0], "folds": key[1], "change": change, "beyond_margin": is_worse}


def _print(changes: "Changes") -> None:
    from tsbench.report.run import change_words as words

    facts = {
        "Earlier run": f"{changes.runs.before}, of {words.started(changes.started.before)}",
        "Later run": f"{changes.runs.after}, of {words.started(changes.started.after)}",
    }
    for name, text in (facts | words.facts(changes)).items():
        print(plain(f"{name + ':':16}{text}"))
    for scheme, errors in changes.errors.items():
        print("\n" + plain(textwrap.fill(f"{scheme}: {words.summary(changes, scheme)}", 100)))
        columns = words.columns(changes, scheme)
        rows = list(zip(errors.models, *columns.values(), strict=True))
        print_table(["model", *map(str.lower, columns)], rows)
    if changes.errors:
        print("\n" + plain(textwrap.fill(words.method(changes), 100)))
    else:
        print("\nThe runs have no scheme in common, so their errors cannot be compared.")
