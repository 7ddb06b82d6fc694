"""Which rule picks the best model for next time: `python benchmarks/recommendation.py FOLDER`.

FOLDER is that of `default_experiment.py`. A rule picks from each set's backtest, and its regret is
how far the pick's error on the withheld horizon is above that of the best model there.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tsbench

ENSEMBLE = "auto ensemble"
HEAD_STARTS = (2, 5, 10, 20)  # percent
LASTING = "should be next time too"


def errors(run: tsbench.Run, scheme: str) -> pd.Series:
    """Return the ranked models' errors, from the first down."""
    board = run.leaderboard().query("scheme == @scheme").dropna(subset="rank")
    return board.sort_values("rank").set_index("model")[run.manifest["experiment"]["metric"]]


def picks(tested: pd.Series, baseline: str) -> dict[str, str]:
    first = tested.index[0]
    excess = 100 * (tested[ENSEMBLE] / tested[first] - 1)
    is_fit = tested[ENSEMBLE] <= tested[baseline]
    return {"the first-ranked": first, "always AutoEnsemble": ENSEMBLE} | {
        f"a head start of {size}%": ENSEMBLE if is_fit and excess <= size else first
        for size in HEAD_STARTS
    }


def outcome(folder: Path) -> dict[str, object]:
    backtest, later = (tsbench.load(folder / name) for name in ("backtest", "withheld"))
    verdict = backtest.verdict()
    tested, withheld = errors(backtest, verdict.scheme), errors(later, "withheld")
    chosen = picks(tested, verdict.baseline) | {"the verdict": verdict.model}
    row = backtest.significance().set_index(["scheme", "model"]).loc[verdict.scheme, verdict.model]
    gain = later.significance().set_index("model").loc[verdict.model, "gain"]
    return {
        **{rule: 100 * (withheld[model] / withheld.min() - 1) for rule, model in chosen.items()},
        "pick": verdict.model,
        "said best": LASTING in str(verdict),
        "was best": withheld[verdict.model] == withheld.min(),
        "said above baseline": row["gain_lo"] > 0,
        "was above baseline": gain > 0,
        "gain_lo": row["gain_lo"],
        "gain_hi": row["gain_hi"],
        "withheld gain": gain,
    }


def main(folder: Path) -> None:
    sets = pd.DataFrame.from_dict(
        {each.name: outcome(each) for each in sorted(folder.iterdir())}, orient="index"
    )
    print(sets.round(1).to_string(), end="\n\n")
    regrets = sets.loc[:, :"the verdict"]
    print(regrets.agg(["mean", "median", "max"]).T.round(1).to_string(), end="\n\n")
    for claim in ("best", "above baseline"):
        said = sets[sets[f"said {claim}"]]
        print(f"Said to be {claim} on {len(said)} sets; so on {said[f'was {claim}'].sum()}")
    is_inside = sets["withheld gain"].between(sets["gain_lo"], sets["gain_hi"])
    n_tested = np.count_nonzero(sets["gain_lo"].notna())
    print(f"The withheld gain was inside the gain's interval on {is_inside.sum()} of {n_tested}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
