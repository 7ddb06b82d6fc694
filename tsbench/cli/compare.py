"""`tsbench compare`."""

import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from tsbench.cli.flags import Json, flag
from tsbench.cli.printing import plain, print_json, print_table, say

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
    from tsbench.api.compare import compare

    changes = compare(earlier, later, fail_if_worse=fail_if_worse, scheme=scheme)
    if json:
        print_json(asdict(changes))
    else:
        _print(changes)
    for check in (each for each in changes.checks if each.beyond_margin):
        rise = "without bound" if check.change is None else f"{check.change:.1f}%"
        how = f"the winner's error rose {rise} on {check.folds} folds, more than {fail_if_worse:g}%"
        how = "no model can be named best" if check.folds == "all" else how
        say(f"Worse in {check.scheme}: {how}.")
    if changes.worsened:
        raise typer.Exit(3)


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
