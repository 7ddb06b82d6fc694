"""How a guard and its child talk: pickles over the child's standard input and output."""

import copyreg
import io
import pickle
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

GREETING = b"tsbench's guard is listening\n"  # whatever comes before is Python's start-up noise
_HEADER_BYTES, _PACKET_BYTES = 8, 16_384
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


def send(pipe: IO[bytes], messages: Iterable[Any]) -> None:
    """Write messages, without flushing. A packet with one that cannot be pickled is not written.

    Small messages share a packet, in which each class is named only once. An object is pickled
    once too, so it must not change between messages.
    """
    content = io.BytesIO()
    pickler = _Pickler(content)
    for message in messages:
        pickler.dump(message)
        if content.tell() >= _PACKET_BYTES:
            _write_packet(pipe, content)
            pickler = _Pickler(content := io.BytesIO())
    if content.tell():
        _write_packet(pipe, content)


def _write_packet(pipe: IO[bytes], content: io.BytesIO) -> None:
    pipe.write(content.tell().to_bytes(_HEADER_BYTES))
    pipe.write(content.getbuffer())


def receive(pipe: IO[bytes]) -> list[Any]:
    """Read the messages of the next packet. Raise `EOFError` if the other process has gone."""
    size = int.from_bytes(pipe.read(_HEADER_BYTES))
    content = io.BytesIO(packet := pipe.read(size))
    if not size or len(packet) < size:
        raise EOFError
    unpickler, messages = pickle.Unpickler(content), []
    while content.tell() < size:
        messages.append(unpickler.load())
    return messages
