"""`tsbench run FILE` on real data: `python benchmarks/default_experiment.py FOLDER [SET ...]`.

It prints a row a set: the time with the report, the peak memory, and the three slowest models. Each
set's last horizon is withheld, and then forecast by the same models. Both runs stay in FOLDER, for
`recommendation.py`.
"""

import sys
from pathlib import Path

import pandas as pd
from real_sets import RealSet, real_sets
from retail_scale import measured

import tsbench
from tsbench.defaults import default_experiment
from tsbench.experiment import changed


def row(chosen: RealSet, folder: Path) -> str:
    frame = chosen.frame()
    folder.mkdir(parents=True)
    withheld = pd.Series(frame["ds"].unique()).nlargest(chosen.horizon)
    frame[~frame["ds"].isin(withheld)].to_parquet(folder / "data.parquet")
    options = {"known": chosen.known, "observed": chosen.observed, "static": chosen.static}
    options |= {"id": ["unique_id"], "time": ["ds"], "value": ["y"]}
    flags = [word for role, names in options.items() for it in names for word in (f"--{role}", it)]
    choices = {"period": chosen.period, "horizon": chosen.horizon}
    flags += [f"--{name}={value}" for name, value in choices.items()]
    cost = measured(folder, "run", "data.parquet", *flags)
    run = tsbench.load(folder / "results/data")
    seconds = run.fits.groupby("model")["seconds"].sum()
    slowest = ", ".join(f"{name} {total:.0f} s" for name, total in seconds.nlargest(3).items())

    experiment, _ = default_experiment(str(folder / "data.parquet"), options, **choices)
    split = tsbench.Holdout(chosen.horizon, align="time")
    later = changed(experiment, data=chosen.read(), schemes={"withheld": split})
    (folder / "backtest").symlink_to(run.path)
    (folder / "withheld").symlink_to(tsbench.run(later, out=folder / "results").path)
    return f"{chosen.name}, {len(frame):,} points: {cost}; {slowest}"


if __name__ == "__main__":
    for each in real_sets(sys.argv[2:]):
        if each.path:  # M3's series share no clock
            print(row(each, Path(sys.argv[1], each.name).absolute()), flush=True)
