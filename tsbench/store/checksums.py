"""Checksums of a run's files, so that a damaged one is never taken for a result."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping

Checksums = dict[str, str]  # by a file's path inside the run's folder

SEAL = "_checksums.json"  # of a finished folder: all its parts
UNSEALED = "_checksums"  # until then, a folder with a file for each part


def checksum(content: bytes) -> str:
    """Return a file's size and CRC-32, as text."""
    return f"{len(content)}-{zlib.crc32(content):08x}"


def checksums_of(part: str, files: Mapping[str, bytes]) -> Checksums:
    """Return the checksums of a part, whose `files` are given by table."""
    return {f"{table}/{part}": checksum(content) for table, content in files.items()}


def to_json(checksums: Checksums) -> bytes:
    return json.dumps(checksums, indent=0, sort_keys=True).encode()


def from_json(content: bytes) -> Checksums:
    """Parse stored checksums. Damaged ones give none, so that their files match nothing."""
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        return {}
