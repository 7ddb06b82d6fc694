"""`tsbench identify`."""

import dataclasses
import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsbench.cli.flags import Json, Period, ReadFlags, flag, with_flag_groups
from tsbench.cli.printing import plain, print_json, print_table, say
from tsbench.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from tsbench.analysis import Identification
    from tsbench.data.panel import Panel

_PER_POINT = {"y", "transformed", "decomposition", "values", "residuals"}  # left out of the JSON


@with_flag_groups
def command(
    data: Annotated[
        str, typer.Argument(help="A data file or folder, or a bundled dataset such as airline.")
    ],
    *,
    series: Annotated[str | None, flag("ID", "Which series, where there are several.")] = None,
    period: Period = None,
    lam: Annotated[
        float | None,
        typer.Option(
            "--lambda",
            metavar="X",
            help="Box-Cox's lambda: 0 is the log, 1 none.",
            show_default=False,
        ),
    ] = None,
    d: Annotated[int | None, flag("N", "The number of differences, 0 to 2.")] = None,
    seasonal_d: Annotated[int | None, flag("N", "The number of seasonal differences.")] = None,
    report: Annotated[
        Path | None, flag("PATH", "The page.  [default: reports/<name>-identify.html]")
    ] = None,
    json: Json = False,
    reading: ReadFlags,
) -> None:
    """Identify an ARIMA model for one series, and plot the evidence."""
    from tsbench.report.identify.document import write_page
    from tsbench.report.identify.findings import python_lines
    from tsbench.store.catalog import file_name
    from tsbench.wording import formats

    panel = _panel(data, reading)
    one = _one_series(panel, series)
    say(panel.description)
    for warning in panel.warnings:
        say(f"Warning: {warning}")
    times = one.calendar.to_pandas(one.ds[: one.lengths[0]])
    own_period = int(one.periods[0])
    if period is None and (one.calendar.dated or one.groups is not None or own_period > 1):
        period = own_period  # otherwise nothing states one, and the ACF decides
    found = _identify(one, period, lam=lam, d=d, seasonal_d=seasonal_d)

    uid = str(one.ids[0])
    name = file_name(panel.name if len(panel) == 1 else f"{panel.name}-{uid}")
    title = panel.name if uid == panel.name else f"{panel.name}: {uid}"
    page = write_page(found, times, title, report or Path("reports", f"{name}-identify.html"))
    if json:
        result = {"unique_id": uid, "report": str(page)} | _as_json(found)
        for row, outlier in zip(result["outliers"], found.outliers, strict=True):
            row["ds"] = formats.moment(times[outlier.position])
        for row, candidate in zip(result["candidates"], found.candidates, strict=True):
            row["spec"] = candidate.spec
        print_json(result | {"python": found.python})
        return
    _print_findings(found, times)
    print(plain(f"Report: {page}\n"))
    needs = "" if found.period == own_period else f", with period={found.period}"
    print(f"# For an experiment's models{needs}:", *python_lines(found), sep="\n")


def _panel(data: str, reading: ReadFlags) -> "Panel":
    from tsbench import datasets
    from tsbench.data.reading import read

    if data in set(datasets.__all__) - {"m4"} and not Path(data).is_file():
        if given := reading.given():
            raise InputError(
                f"--{next(iter(given))} is for a file, and {data} is a bundled dataset; write "
                f"./{data} for a folder of that name"
            )
        bundled: Panel = getattr(datasets, data)()
        return bundled
    source = read(data, **reading.given())
    return source.collect()


def _one_series(panel: "Panel", wanted: str | None) -> "Panel":
    from tsbench.data.options import listed

    ids = [str(uid) for uid in panel.ids]
    if wanted is None and len(ids) == 1:
        return panel
    if wanted not in ids:
        problem = f"has {len(ids):,} series" if wanted is None else f"has no series {wanted!r}"
        raise InputError(f"{panel.name} {problem}; name one with --series: {listed(ids)}")
    index = ids.index(wanted)
    return panel.slice(index, index + 1)


def _identify(one: "Panel", period: int | None, **choices: Any) -> "Identification":
    """Identify the series with its regressors, giving a categorical one a column per category."""
    from tsbench.analysis import identify
    from tsbench.models.regression.regressors import indicators_of, window_columns
    from tsbench.protocol.window import Covariates, Window

    n = int(one.lengths[0])
    given = {name: values[:n] for name, values in (one.known | one.observed).items()}
    window = Window(one.y[:n], 1, Covariates(given, None, one.categories))
    categorical = tuple(name for name in given if name in one.categories)
    indicators, dropped = window_columns(categorical, window)
    known, observed = (
        {name: given[name] for name in names if name not in categorical}
        for names in (one.known, one.observed)
    )
    found = identify(window.y, period, known=known | indicators, observed=observed, **choices)
    sources = {
        column: each.name
        for each in indicators_of(categorical, window)
        for column in each.others.values()
    }
    return dataclasses.replace(
        found,
        regressors=tuple(dict.fromkeys(sources.get(name, name) for name in found.regressors)),
        decisions=[*dropped, *found.decisions],
    )


def _print_findings(found: "Identification", times: "pd.Index") -> None:
    from tsbench.report.identify import findings as words
    from tsbench.wording import formats

    rules = ", ".join(f"{rule} {lam:.2f}" for rule, lam in found.lambda_rules.items())
    lines = list(words.findings(found, times).items())
    if found.range_mean:
        lines.insert(1, ("Lambda", f"By rule: {rules}."))
    for topic, text in [*lines, *(("Caution", text) for text in words.cautions(found))]:
        if text:
            line = f"{topic:13}{text}".replace(formats.MINUS, "-")
            print(textwrap.fill(plain(line), 100, subsequent_indent=" " * 13))
    tables = [words.d_rule_columns(found)]
    if found.candidates:
        tables.append(words.candidate_columns(found))
    to_ascii = str.maketrans(formats.MINUS + formats.MISSING, "--")
    for columns in tables:
        cells = [[cell.text.translate(to_ascii) for cell in column.cells] for column in columns]
        texts = [i for i, column in enumerate(columns) if "number" not in column.style]
        print()
        print_table([column.heading for column in columns], list(zip(*cells, strict=True)), texts)
    print()


def _as_json(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = (name for name in vars(value) if name not in _PER_POINT and name[0] != "_")
        value = {name: getattr(value, name) for name in names}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _as_json(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
