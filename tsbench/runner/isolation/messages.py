"""How a guard and its child talk: pickles over the child's standard input and output."""

import copyreg
import io
import pickle
from typing import IO, Any

import numpy as np

GREETING = b"tsbench's guard is listening\n"  # whatever comes before is Python's start-up noise
_HEADER_BYTES = 8
_FLOAT, _SHORT = np.dtype(float), 10_000


def _reduce_array(array: Any) -> Any:
    """Send a short series as bare bytes, since its dtype takes longer to pickle than its values."""
    if array.dtype is _FLOAT and array.ndim == 1 and len(array) < _SHORT and array.flags.writeable:
        return np.frombuffer, (bytearray(array.data),)
    return array.__reduce_ex__(5)


class _Pickler(pickle.Pickler):
    def __init__(self, file: IO[bytes]) -> None:
        self.dispatch_table = copyreg.dispatch_table | {np.ndarray: _reduce_array}
        super().__init__(file, protocol=5)


def send(pipe: IO[bytes], message: Any) -> None:
    """Write a message, without flushing. If it cannot be pickled, nothing is written."""
    _Pickler(content := io.BytesIO()).dump(message)
    pipe.write(content.tell().to_bytes(_HEADER_BYTES))
    pipe.write(content.getbuffer())


def receive(pipe: IO[bytes]) -> Any:
    """Read the next message. Raise `EOFError` if the other process has gone."""
    size = int.from_bytes(pipe.read(_HEADER_BYTES))
    content = pipe.read(size)
    if not size or len(content) < size:
        raise EOFError
    return pickle.loads(content)
