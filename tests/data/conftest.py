import numpy as np
import pytest

from tsbench import read


@pytest.fixture
def read_text(tmp_path):
    """Read a file with this text or these bytes."""

    def read_saved(content, name="sales.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return read_saved


@pytest.fixture(scope="session")
def contents():
    """A panel as {id: {time: value}}, with times as short text and None for NaN."""

    def as_dict(panel):
        times = panel.ds.tolist()
        if panel.calendar.dated:
            times = [str(time)[:16].removesuffix(" 00:00") for time in times]
        values = [None if np.isnan(value) else value for value in panel.y.tolist()]
        spans = zip(panel.ids, panel.offsets[:-1], panel.offsets[1:], strict=True)
        return {name: dict(zip(times[a:b], values[a:b], strict=True)) for name, a, b in spans}

    return as_dict
