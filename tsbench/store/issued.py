"""The record of what `forecast` has issued: a Parquet file for each time, which is never changed.

It lies beside the experiments' folders, so that it outlives their runs.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from tsbench.errors import InputError
from tsbench.store.catalog import experiment_url, new_run_id
from tsbench.store.locations import absolute, list_names, open_location, write_whole, writing_to
from tsbench.store.schemas import FORMAT_VERSION

_KEY = b"tsbench"


class Issue(NamedTuple):
    forecasts: pa.Table
    about: dict[str, Any]


def record_url(out: str | os.PathLike[str], experiment: str) -> str:
    return experiment_url(f"{absolute(out)}/_issued", experiment)


def add_issue(url: str, tables: Iterable[pa.Table], about: Mapping[str, Any]) -> None:
    """Add forecasts to the record, with facts `about` them that JSON can hold."""
    metadata = {_KEY: json.dumps({"format_version": FORMAT_VERSION, **about})}
    content = pa.BufferOutputStream()
    pq.write_table(
        pa.concat_tables(tables).replace_schema_metadata(metadata), content, compression="zstd"
    )
    with writing_to(url):
        filesystem, root = open_location(url)
        write_whole(filesystem, root, f"{new_run_id()}.parquet", content.getvalue().to_pybytes())


def read_issues(url: str) -> list[Issue]:
    """Return the record, oldest first."""
    filesystem, root = open_location(url)
    issues = []
    for name in list_names(filesystem, root):
        if name.endswith(".parquet") and not name.startswith("."):
            try:
                table = pq.read_table(pa.BufferReader(filesystem.cat_file(f"{root}/{name}")))
                about = json.loads(table.schema.metadata[_KEY])
            except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
                raise InputError(f"{url}/{name} is damaged; restore it, or move it away") from error
            if about["format_version"] > FORMAT_VERSION:
                raise InputError(f"{url}/{name} is of a later tsbench; upgrade to read it")
            issues.append(Issue(table, about))
    return issues
