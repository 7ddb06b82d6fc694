"""Reading a clean CSV of 10 million rows, against pyarrow reading and sorting the same file."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tsbench import read

SERIES = 10_000
DAYS = 1_000
REPEATS = 3


def write_csv(path: Path, order: str) -> None:
    series, day = np.divmod(np.arange(SERIES * DAYS), DAYS)
    rng = np.random.default_rng(0)
    table = pa.table(
        {
            "unique_id": pa.array([f"item_{number:05}" for number in range(SERIES)]).take(series),
            "ds": np.datetime64("2020-01-01") + day,
            "y": rng.gamma(2, 50, len(day)).round(2),
        }
    )
    if order == "shuffled":
        table = table.take(rng.permutation(len(day)))
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def with_pyarrow(path: Path) -> pa.Table:
    return pyarrow.csv.read_csv(path).sort_by([("unique_id", "ascending"), ("ds", "ascending")])


def measure() -> dict:
    """For rows sorted and shuffled: each reader's best seconds, taken in turns, and their ratio."""
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        for order in ("sorted", "shuffled"):
            write_csv(path, order)
            best = {"tsbench": np.inf, "pyarrow": np.inf}
            for _ in range(REPEATS):
                values = []
                for name, reader in (("tsbench", read), ("pyarrow", with_pyarrow)):
                    start = time.perf_counter()
                    result = reader(path)
                    best[name] = min(best[name], time.perf_counter() - start)
                    values.append(result.y if name == "tsbench" else result["y"].to_numpy())
                np.testing.assert_array_equal(*values)
            results[order] = {**best, "ratio": best["tsbench"] / best["pyarrow"]}
    return results


if __name__ == "__main__":
    for order, figures in measure().items():
        print(
            f"{order}: tsbench {figures['tsbench']:.2f} s, pyarrow {figures['pyarrow']:.2f} s, "
            f"ratio {figures['ratio']:.2f} (target: at most 3)"
        )
