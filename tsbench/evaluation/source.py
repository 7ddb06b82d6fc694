"""What the evaluation and the report need of a run: its manifest, and its tables in parts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import pyarrow as pa

from tsbench.store.manifest import Manifest


class RunSource(Protocol):
    """A run that can be read. `RunFolder` is one, and so is a run with submissions beside it.

    A group is a list of parts that together hold whole series. The columns named in `dictionary`
    may come back dictionary-encoded.
    """

    @property
    def url(self) -> str: ...

    @property
    def manifest(self) -> Manifest: ...

    def parts(self, table: str) -> list[str]: ...

    def groups(self) -> dict[str, list[str]]: ...

    def read_part(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table: ...

    def read_group(
        self,
        table: str,
        parts: Sequence[str],
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table: ...

    def stream(
        self, table: str, columns: Sequence[str] | None = None, dictionary: Sequence[str] = ()
    ) -> Iterator[pa.Table]: ...
