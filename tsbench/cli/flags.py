"""Flags that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tsbench.errors import InputError

if TYPE_CHECKING:
    from tsbench.runner.executors.connection import ClusterOptions


def flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


Out = Annotated[str, typer.Option(metavar="DIR_OR_URL", help="Where runs are stored.")]
Json = Annotated[bool, switch("--json", "Print the result as JSON.")]
Period = Annotated[int | None, flag("N", "The seasonal period.  [default: the calendar's]")]


def steps_of(text: str | None) -> list[int] | str | None:
    """Read a flag's steps, such as "1,6-12". Any other text is a static column's name."""
    is_numbers = text is not None and re.fullmatch(r"[\d,\- ]+", text)
    return _numbers("--steps", text or "") if is_numbers else text


def _numbers(name: str, text: str) -> list[int]:
    numbers: list[int] = []
    for item in filter(None, text.replace(" ", "").split(",")):
        span = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item)
        if span is None or int(span[1]) > int(span[2] or span[1]):
            raise InputError(f"{name} lists numbers like 1,6-12, not {text}")
        numbers += range(int(span[1]), int(span[2] or span[1]) + 1)
    return numbers


@dataclass(frozen=True)
class ReadFlags:
    """The options of `tsbench.read`."""

    id: Annotated[list[str] | None, flag("COLUMN", "The column of series ids.")] = None
    total: Annotated[bool, switch("--total", "Add all series up to one; id=[] in Python.")] = False
    time: Annotated[list[str] | None, flag("COLUMN", "The column of times.")] = None
    value: Annotated[list[str] | None, flag("COLUMN", "The column to forecast.")] = None
    known: Annotated[list[str] | None, flag("COLUMN", "A regressor that is known ahead.")] = None
    observed: Annotated[list[str] | None, flag("COLUMN", "One known only up to the cutoff.")] = None
    static: Annotated[list[str] | None, flag("COLUMN", "A column that describes a series.")] = None
    layout: Annotated[str | None, flag("NAME", "long, wide (a column per series) or rows.")] = None
    sheet: Annotated[str | None, flag("NAME", "A workbook's sheet, by name or number.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text's encoding, such as cp1252.")] = None
    decimal: Annotated[str | None, flag("MARK", "The decimal mark: . or ,")] = None
    dayfirst: Annotated[bool | None, switch("--dayfirst/--no-dayfirst", "01/02 is 1 February.")] = (
        None
    )
    timezone: Annotated[str | None, flag("ZONE", "The zone of local times.")] = None
    frequency: Annotated[str | None, flag("NAME", "monthly, daily, 15min, irregular, ...")] = None
    aggregate: Annotated[
        str | None, flag("HOW", "sum, mean, min, max or count of doubled rows.")
    ] = None
    missing: Annotated[str | None, flag("WHAT", "A period with no row is a gap, or zero.")] = None
    holidays: Annotated[str | None, flag("REGION", "Add the holidays of DE, US-CA, ...")] = None
    clock: Annotated[str | None, flag("KIND", "Times are shared, or each series' own.")] = None
    join: Annotated[list[str] | None, flag("FILE", "A side table: prices, a calendar, items.")] = (
        None
    )
    as_of: Annotated[str | None, flag("COLUMN", "When each row became known.")] = None
    delay: Annotated[
        list[str] | None, flag("COLUMN=N", "A regressor is published N periods late.")
    ] = None
    header: Annotated[int | None, flag("ROW", "The header's row, from 1; 0 for none.")] = None
    skip: Annotated[str | None, flag("ROWS", "Leave out the first N rows, or these: 5,9-12")] = None
    delimiter: Annotated[str | None, flag("MARK", "What sets cells apart: , ; tab")] = None
    na_values: Annotated[list[str] | None, flag("TEXT", "A mark for a missing value.")] = None

    def given(self) -> dict[str, Any]:
        """Return the flags that were given, as arguments of `read`."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, [])}
        if given.pop("total") or self.id == [""]:
            if any(self.id or ()):
                raise InputError("--total makes one series of all rows; leave out it or --id")
            given["id"] = []
        if self.skip is not None:
            given["skip"] = (
                int(self.skip) if self.skip.isdecimal() else _numbers("--skip", self.skip)
            )
        if self.delay:
            pairs = [text.rpartition("=") for text in self.delay]
            if not all(name and periods.isdecimal() for name, _, periods in pairs):
                raise InputError("--delay is a column and a number of periods, like INDPRO=1")
            given["delay"] = {name: int(periods) for name, _, periods in pairs}
        return given


@dataclass(frozen=True)
class ClusterFlags:
    workers: Annotated[
        int | None, flag("N", "Local processes; 0 is this one.  [default: one per core]")
    ] = None
    scheduler: Annotated[str | None, flag("ADDRESS", "Join this Dask scheduler.")] = None
    scheduler_file: Annotated[str | None, flag("FILE", "Join the scheduler of this file.")] = None
    wait: Annotated[
        float | None, flag("SECONDS", "How long it may have no workers.  [default: 20]")
    ] = None

    def options(self) -> "ClusterOptions":
        """Return the flags as the runner's options."""
        from tsbench.runner.executors.connection import ClusterOptions

        given = {name: value for name, value in asdict(self).items() if value is not None}
        return ClusterOptions(**given)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give Typer a flag for each field of the command's keyword arguments that are dataclasses."""
    own, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[parameter.name] = parameter.annotation
            own += [
                parameter.replace(name=item.name, annotation=item.type, default=item.default)
                for item in fields(parameter.annotation)
            ]
        else:
            own.append(parameter)

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{item.name: values.pop(item.name) for item in fields(group)})
        command(**values)

    expanded.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return expanded
