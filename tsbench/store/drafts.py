"""Writing a local file so that it appears whole, or an earlier one stays as it was."""

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path

DRAFT_PREFIX = ".draft-"


@contextlib.contextmanager
def draft_of(target: Path, folder: Path | None = None) -> Iterator[Path]:
    """A path to write to, in `folder` or beside the target, which it then replaces."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = (folder or target.parent) / f"{DRAFT_PREFIX}{uuid.uuid4().hex}"
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
