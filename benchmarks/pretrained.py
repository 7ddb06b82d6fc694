"""`AutoEnsemble` beside Chronos-2, a row a set: `python benchmarks/pretrained.py [SET ...]`.

The sets and their windows are those of auto_ensemble.py. It needs the chronos extra, and downloads
amazon/chronos-2 unless TSBENCH_CHRONOS names a folder with it.
"""

import os
import sys

import numpy as np
from auto_ensemble import MODELS, backtest, case_of, scored_alike, table_of, tuning_sets, warm_up
from chronos import Chronos2Pipeline


def compare(name: str, pipeline: Chronos2Pipeline) -> dict[str, float]:
    """Score both on the folds that Chronos-2 could forecast."""
    case = case_of(name)
    runs = [backtest(case, each) for each in (pipeline, MODELS["median"])]
    theirs, ours = scored_alike(name, case, runs)
    return {
        "MASE": ours["mase"],
        "Chronos-2": theirs["mase"],
        "MASE ratio": ours["mase"] / theirs["mase"],
        "WQL ratio": ours["wql"] / theirs["wql"],
        "its 80%": theirs["cover80"],
        "its 95%": theirs["cover95"],
        "time ratio": runs[1].seconds / runs[0].seconds,
    }


def main(names: list[str]) -> None:
    pipeline = Chronos2Pipeline.from_pretrained(
        os.environ.get("TSBENCH_CHRONOS", "amazon/chronos-2")
    )
    warm_up()
    table = table_of(names or tuning_sets(), lambda name: compare(name, pipeline))
    ratios = np.exp(np.log(table.filter(like="ratio")).mean())
    print("geometric mean:", ", ".join(f"{name} {value:.3f}" for name, value in ratios.items()))


if __name__ == "__main__":
    main(sys.argv[1:])
