"""`tsbench run FILE` on real data: `python benchmarks/default_experiment.py [SET ...]`.

It prints a row a set: the time with the report, the peak memory, and the three slowest models.
"""

import sys
import tempfile
from pathlib import Path

from real_sets import RealSet, real_sets
from retail_scale import measured

import tsbench


def row(chosen: RealSet, folder: Path) -> str:
    frame = chosen.frame()
    frame.to_parquet(folder / "data.parquet")
    roles = {"known": chosen.known, "observed": chosen.observed, "static": chosen.static}
    flags = [word for role, names in roles.items() for it in names for word in (f"--{role}", it)]
    flags += ["--id", "unique_id", "--time", "ds", "--value", "y", "--clock", chosen.clock]
    flags += ["--period", str(chosen.period), "--horizon", str(chosen.horizon)]
    cost = measured(folder, "run", "data.parquet", *flags)
    seconds = tsbench.load(folder / "results/data").fits.groupby("model")["seconds"].sum()
    slowest = ", ".join(f"{name} {total:.0f} s" for name, total in seconds.nlargest(3).items())
    return f"{chosen.name}, {len(frame):,} points: {cost}; {slowest}"


if __name__ == "__main__":
    for each in real_sets(sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch:
            print(row(each, Path(scratch)), flush=True)
