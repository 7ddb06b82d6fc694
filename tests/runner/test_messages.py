import io

import numpy as np
import pytest

from tsbench.runner.isolation.processes import receive, send


def test_messages_of_any_size_arrive_in_order():
    pipe, sizes = io.BytesIO(), [12, 0, 40_000, 12]
    for i, size in enumerate(sizes):
        send(pipe, np.full(size, float(i)))
    pipe.seek(0)
    assert [receive(pipe).tolist() for _ in sizes] == [[i] * size for i, size in enumerate(sizes)]


def test_nothing_is_written_of_a_message_that_cannot_be_pickled():
    pipe = io.BytesIO()
    with pytest.raises(TypeError):
        send(pipe, [(np.zeros(100_000), (each for each in ()))])
    assert not pipe.getvalue()


def test_a_message_that_is_cut_short_means_that_the_sender_has_gone():
    send(pipe := io.BytesIO(), ["first", "second"])
    with pytest.raises(EOFError):
        receive(io.BytesIO(pipe.getvalue()[:-1]))
