"""Results go to standard output, and messages to standard error."""

from __future__ import annotations

import json
import math
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from tsbench.results import Run

_ASCII = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHTWARDS ARROW}": "->"})


def plain(text: object) -> str:
    """Text that the terminal can show, without the control characters that it would obey."""
    encoding = (sys.stdout.encoding or "utf-8").lower()
    if encoding != "utf-8":
        text = str(text).translate(_ASCII).encode(encoding, "backslashreplace").decode(encoding)
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) == "Cc" and char != "\n" else char
        for char in str(text)
    )


def say(message: str) -> None:
    print(plain(message), file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows that JSON can hold: NaN is null."""
    rows: list[dict[str, Any]] = json.loads(
        frame.to_json(orient="records", double_precision=15, date_format="iso")
    )
    return rows


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    cells = [[plain(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(w) if i in text_columns else cell.rjust(w)
            for i, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


def print_frame(frame: pd.DataFrame) -> None:
    from tsbench.wording.formats import alike

    columns, texts = [], []
    for place, (_, values) in enumerate(frame.items()):
        is_real = values.dtype.kind == "f"
        columns.append(list(map(alike(values), values)) if is_real else list(values.astype(str)))
        if values.dtype.kind not in "fi":
            texts.append(place)
    print_table(list(map(str, frame.columns)), list(zip(*columns, strict=True)), texts)
    print()


def print_leaderboard(run: Run) -> None:
    from tsbench.evaluation.losses.metrics import label
    from tsbench.wording.formats import alike

    board, experiment = run.leaderboard(), run.manifest["experiment"]
    usual = [*experiment["losses"], "rmse", "relative_rmse", "smape", "mase", "owa"]
    for scheme, rows in board.groupby("scheme", sort=False):
        metrics = dict.fromkeys([rows["ranked_by"].iloc[0], experiment["metric"], *usual])
        if "submitted" in rows and rows["submitted"].min() < 1:
            metrics["submitted"] = None
        shown = [name for name in metrics if name in rows and rows[name].notna().any()]
        columns = [
            ["-" if math.isnan(rank) else f"{rank:.0f}" for rank in rows["rank"].astype(float)],
            list(rows["model"]),
            *(
                list(map(alike(rows[name], 5 if name == "smape" else 4), rows[name]))
                for name in shown
            ),
            [f"{count:,}" for count in rows["failed"]],
        ]
        names = ["rel. RMSE" if name == "relative_rmse" else label(name) for name in shown]
        print(plain(f"{scheme} (baseline: {experiment['baseline']})"))
        print_table(
            ["rank", "model", *names, "failed"], list(zip(*columns, strict=True)), text_columns=(1,)
        )
        print()


def print_verdict(run: Run) -> None:
    for line in str(run.verdict()).split("\n"):
        print(plain(textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)))
    print()
