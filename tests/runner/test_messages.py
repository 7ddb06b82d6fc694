import io

import numpy as np
import pytest

from tsbench.runner.isolation.messages import receive, send


def received(content):
    pipe, packets = io.BytesIO(content), []
    while pipe.tell() < len(content):
        packets.append(receive(pipe))
    return packets


def test_messages_of_any_size_arrive_in_order_and_share_no_array():
    random, pipe = np.random.default_rng(0), io.BytesIO()
    sizes = random.choice([0, 12, 12, 12, 500, 40_000], 300).tolist()
    # Made one at a time, so that a freed array's address comes round again.
    send(pipe, (("values", np.full(size, float(i))) for i, size in enumerate(sizes)))
    packets = received(pipe.getvalue())
    arrays = [array for packet in packets for _, array in packet]
    assert 1 < len(packets) < len(sizes)
    assert [array.tolist() for array in arrays] == [[i] * size for i, size in enumerate(sizes)]
    assert len(set(map(id, arrays))) == len(sizes)


def test_nothing_is_written_of_a_message_that_cannot_be_pickled():
    pipe = io.BytesIO()
    with pytest.raises(TypeError):
        send(pipe, [(np.zeros(100_000), (each for each in ()))])
    assert not pipe.getvalue()


def test_a_packet_that_is_cut_short_means_that_the_sender_has_gone():
    send(pipe := io.BytesIO(), ["first", "second"])
    with pytest.raises(EOFError):
        receive(io.BytesIO(pipe.getvalue()[:-1]))
