"""`Boosted`'s CPU time for one origin of M5's shape: `python benchmarks/boosted_large.py`.

The panel is simulated a piece at a time, and only the model's own three steps are timed.
"""

import resource
import time
from collections import Counter
from typing import Any

import numpy as np
import sklearn.ensemble  # noqa: F401  (so that importing is not timed)

from tsbench.models import Boosted, Covariates
from tsbench.protocol.panel import PanelFacts, PanelWindow

SERIES, LENGTH, HORIZON, PIECE = 30_490, 1_941, 28, 500
LEVELS = (80, 95)
FACTS = PanelFacts(
    n_series=SERIES, n_points=SERIES * LENGTH, horizon=HORIZON, known=frozenset({"price", "event"})
)


def piece(first: int) -> PanelWindow:
    """Simulate sparse daily sales, which rise at weekends and when the weekly price falls."""
    random, n, day = (
        np.random.default_rng(first),
        min(PIECE, SERIES - first),
        np.arange(LENGTH + HORIZON),
    )
    dates = (np.datetime64("2011-01-29") + day).astype("datetime64[us]")
    price = random.uniform(2, 3, (n, len(day) // 7 + 1))[:, day // 7]
    rate = random.lognormal(-0.7, 1.2, (n, 1)) * (2.5 / price) ** 2 * (1 + 0.3 * (day % 7 < 2))

    def covariates(days: slice) -> Covariates:
        event = np.tile(1.0 * (day[days] % 29 == 0), n)
        columns = {"price": price[:, days].ravel(), "event": event}
        return Covariates(columns, np.tile(dates[days], n), {"event": {0.0: "", 1.0: "event"}})

    past, future = covariates(slice(LENGTH)), covariates(slice(LENGTH, None))
    return PanelWindow(
        ids=np.array([f"s{first + i:05d}" for i in range(n)], object),
        offsets=np.arange(n + 1) * LENGTH,
        y=random.poisson(rate[:, :LENGTH]).astype(float).ravel(),
        times=past.dates,
        covariates=past,
        periods=np.full(n, 7),
        behind=np.zeros(n, int),
        silence=np.zeros(n, int),
        horizons=np.full(n, HORIZON),
        future_times=future.dates,
        future=future,
        static={"store": np.array([f"store {i % 10}" for i in range(n)], object)},
        groups=np.full(n, None),
        facts=FACTS,
    )


def main() -> None:
    model, seconds, firsts = Boosted(), Counter(), range(0, SERIES, PIECE)

    def timed(step: str, *arguments: Any) -> Any:
        began = time.process_time()
        answer = getattr(model, step)(*arguments, LEVELS)
        seconds[step] += time.process_time() - began
        return answer

    trained = timed("train", [timed("summarise", piece(first)) for first in firsts], FACTS)
    for first in firsts:
        timed("predict", trained, piece(first))
    for step, spent in (*seconds.items(), ("in all", seconds.total())):
        print(f"{step:10}{spent:6.1f} s")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    main()
