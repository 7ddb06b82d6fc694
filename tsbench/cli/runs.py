"""`tsbench runs`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsbench.cli.flags import Json, Out
from tsbench.cli.printing import print_json, print_table, say
from tsbench.errors import InputError

if TYPE_CHECKING:
    from tsbench.store.folder import RunFolder

_COUNTS = ("series", "observations", "models", "fits", "failed", "reused")


def command(
    experiment: Annotated[
        str | None, typer.Argument(help="An experiment's name or folder.  [default: all]")
    ] = None,
    out: Out = "results",
    json: Json = False,
) -> None:
    """List the stored runs, each experiment's oldest first."""
    from tsbench.store.catalog import experiment_url, runs_of, subfolders

    def runs_under(place: str) -> "list[RunFolder]":
        return runs_of(place) or [run for home in subfolders(place) for run in runs_of(home)]

    if experiment is None:
        found = runs_under(out)
    elif not (found := runs_of(experiment_url(out, experiment)) or runs_under(experiment)):
        raise InputError(
            f"{experiment} is neither an experiment under {out} nor a folder of runs; "
            "`tsbench runs` lists them all"
        )
    rows = list(map(_row, found))
    if json:
        print_json(rows)
    elif rows:
        header = ["run", "state", *_COUNTS, "winner"]
        print_table(header, list(map(_cells, rows)), text_columns=(0, 1, len(header) - 1))
    else:
        say(f"No runs are stored under {out}.")


def _row(run: "RunFolder") -> dict[str, Any]:
    from tsbench.evaluation.evaluation import Evaluation

    manifest, best = run.manifest, None
    state, counts = manifest.state, dict(manifest.counts)
    if counts:  # it ran to its end
        try:
            best = Evaluation(run).recommendation().model
        except (ValueError, KeyError, OSError):
            state = "damaged"
    reused = counts.pop("reused", 0)
    fits = sum(counts.values()) - counts.get("skipped", 0)
    sizes = (manifest.data.n_series, manifest.data.n_observations, len(manifest.experiment.models))
    numbers = (*sizes, fits, fits - counts.get("ok", 0), reused)
    return {
        "run": run.url,
        "experiment": manifest.experiment.name,
        "started": manifest.timings.get("started"),
        "state": state,
        **{name: n if counts else None for name, n in zip(_COUNTS, numbers, strict=True)},
        "winner": best,
    }


def _cells(row: dict[str, Any]) -> list[str]:
    counts = ("-" if row[name] is None else f"{row[name]:,}" for name in _COUNTS)
    return [row["run"].removeprefix(f"{Path.cwd()}/"), row["state"], *counts, row["winner"] or "-"]
