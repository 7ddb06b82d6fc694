import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from tsbench.data.formats.table import distinct

RUNS = st.lists(st.tuples(st.sampled_from(["a", "b", "", None]), st.integers(1, 900)), min_size=1)


@given(RUNS, st.integers(0, 2000))
def test_cells_in_runs_are_numbered_in_order_of_appearance(runs, cut):
    cells = [cell for cell, size in runs for _ in range(size)]
    different, numbers = distinct(pa.chunked_array([cells[:cut], cells[cut:]], pa.string()))
    assert different.to_pylist() == list(dict.fromkeys(cells))
    assert np.array(different.to_pylist(), object)[numbers].tolist() == cells
