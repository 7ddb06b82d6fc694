"""How a guard and its child talk: pickles over the child's standard input and output."""

import pickle
from typing import IO, Any

GREETING = b"tsbench's guard is listening\n"  # whatever comes before is Python's start-up noise
_HEADER_BYTES = 8


def send(pipe: IO[bytes], message: Any) -> None:
    """Write a message, without flushing. If it cannot be pickled, nothing is written."""
    content = pickle.dumps(message, protocol=5)
    pipe.write(len(content).to_bytes(_HEADER_BYTES))
    pipe.write(content)


def receive(pipe: IO[bytes]) -> Any:
    """Read the next message. Raise `EOFError` if the other process has gone."""
    size = int.from_bytes(pipe.read(_HEADER_BYTES))
    content = pipe.read(size)
    if not size or len(content) < size:
        raise EOFError
    return pickle.loads(content)
