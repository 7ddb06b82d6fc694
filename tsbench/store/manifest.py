"""What a run was, and how far it got: the contents of manifest.json."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any, TypeVar

from tsbench.errors import InputError
from tsbench.store.schemas import FORMAT_VERSION

_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Entry:
    """A model or a scheme."""

    name: str
    kind: str  # its class, such as "Naive2" or "RollingWindow"
    description: str
    is_global: bool = False  # a model that learns across series
    is_pretrained: bool = False
    parts: list[str] = field(default_factory=list)  # the classes of a model and of those inside it
    horizon: int | None = None  # of a scheme that fixes one
    # Beside outside forecasts: by scheme, the share of the rows that a model forecast.
    submitted: dict[str, float] = field(default_factory=dict)
    promised: dict[str, float] = field(default_factory=dict)  # its WAPE in a backtest, by step


@dataclass(frozen=True)
class ExperimentRecord:
    name: str
    models: list[Entry]
    schemes: list[Entry]
    baseline: str
    metric: str
    levels: list[float]
    diagnostics: bool = True
    timeout: float | None = None
    seed: int = 0
    quantiles: list[float] = field(default_factory=list)
    hierarchy: list[list[str]] | None = None
    weights: str | None = None
    prefer: str | None = None
    losses: list[str] = field(default_factory=list)  # the names of the user's own
    signed: list[str] = field(default_factory=list)  # those of them that went below zero
    actuals: str = "latest"
    cumulative: bool = False  # forecasts and actuals are running totals from each cutoff
    is_pairwise: bool = False  # its models forecast different rows, and are compared in pairs


@dataclass(frozen=True)
class DataRecord:
    name: str = ""
    description: str = ""
    fingerprint: str = ""
    n_series: int = 0
    n_observations: int = 0
    dated: bool = False
    frequency: str = ""
    timezone: str | None = None
    known: list[str] = field(default_factory=list)
    observed: list[str] = field(default_factory=list)
    static: list[str] = field(default_factory=list)
    clock: str = ""  # "shared" or "own"; empty in runs that did not record it
    warnings: list[str] = field(default_factory=list)
    is_real_time: bool = False  # it has releases, and each fit saw only those up to its cutoff
    id_names: list[str] = field(default_factory=list)  # the columns that its ids were made from


@dataclass(frozen=True)
class Manifest:
    run_id: str
    experiment: ExperimentRecord
    data: DataRecord
    state: str = "running"  # or "complete", "interrupted", "failed", "forecast"
    versions: dict[str, str] = field(default_factory=dict)
    cluster: str = ""  # in words: "a local cluster of 2 workers"
    timings: dict[str, Any] = field(default_factory=dict)  # started, finished (ISO, UTC), seconds
    counts: dict[str, int] = field(default_factory=dict)  # fits by status, and "reused"
    format_version: int = FORMAT_VERSION
    checksum: str = ""  # of the file that lists the parts; empty in runs that have none

    def to_json(self) -> bytes:
        return json.dumps(asdict(self), indent=2).encode()

    @classmethod
    def from_json(cls, text: bytes, source: str) -> Manifest:
        try:
            raw = json.loads(text)
            version = int(raw["format_version"])
            if version <= FORMAT_VERSION:
                experiment = raw["experiment"]
                for part in ("models", "schemes"):
                    experiment[part] = [_build(Entry, entry) for entry in experiment[part]]
                raw["experiment"] = _build(ExperimentRecord, experiment)
                raw["data"] = _build(DataRecord, raw["data"])
                return _build(cls, raw)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{source} is not a tsbench manifest ({error!r})") from error
        raise InputError(
            f"{source} is in format {version}, and this tsbench reads formats up to "
            f"{FORMAT_VERSION}; upgrade tsbench to open it"
        )


def _build(record: type[_Record], raw: dict[str, Any]) -> _Record:
    """Ignore the keys that a later release may add within one format."""
    names = {item.name for item in fields(record)}  # type: ignore[arg-type]
    return record(**{name: value for name, value in raw.items() if name in names})
