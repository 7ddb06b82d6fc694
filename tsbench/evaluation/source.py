"""What the evaluation and the report need of a run: its manifest, and its tables in parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.store.manifest import Manifest


class FoldSteps(NamedTuple):
    """Steps of some fits, end to end. `fit` is each one's row in a table of `fits`."""

    fit: Indices
    ds: Indices
    step: Indices
    y: Array


# Given a table of `fits` and steps of them, it says which steps are scored, for every model alike.
StepFilter = Callable[[pa.Table, FoldSteps], NDArray[np.bool_]]


class RunSource(Protocol):
    """A run that can be read. `RunFolder` is one, and so is a `DerivedRun`.

    A group is a list of parts that together hold whole series. The columns named in `dictionary`
    may come back dictionary-encoded.
    """

    @property
    def url(self) -> str: ...

    @property
    def manifest(self) -> Manifest: ...

    @property
    def step_filter(self) -> StepFilter | None:
        """The rule by which it leaves out steps that have an actual, if it does."""

    @property
    def remarks(self) -> Sequence[tuple[str, str]]:
        """The code and the text of each thing that a reader must know it leaves out."""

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
