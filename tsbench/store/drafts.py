"""Writing a local file so that it appears whole, or an earlier one stays as it was."""

import contextlib
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

DRAFT_PREFIX = ".draft-"
# Windows cannot replace a file while a reader or a virus scanner has it open.
_RETRY_PAUSES = (0.05, 0.2, 0.5, 1.0, 2.0) if sys.platform == "win32" else ()


def draft_name() -> str:
    """Return a name that no other writer has, and that no reader opens."""
    return f"{DRAFT_PREFIX}{uuid.uuid4().hex}"


@contextlib.contextmanager
def draft_of(target: Path, folder: Path | None = None) -> Iterator[Path]:
    """A path to write to, in `folder` or beside the target, which it then replaces."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = (folder or target.parent) / draft_name()
    try:
        yield draft
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    for pause in _RETRY_PAUSES:
        with contextlib.suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)
