"""GARCH beside the arch package, both starting the recursion at the window's variance."""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from arch import arch_model

from tsbench import datasets
from tsbench.models import GARCH

HORIZON, WINDOWS, CASES = 10, 8, 300
RETURNS = datasets.sp500().y


def ours(y: np.ndarray, p: int, q: int, dist: str, asymmetric: bool) -> float:
    fitted = GARCH(p, q, dist=dist, asymmetric=asymmetric).fit(y)
    fitted.forecast(HORIZON)
    return fitted.loglik


def theirs(y: np.ndarray, p: int, q: int, dist: Any, asymmetric: bool) -> float:
    model = arch_model(y, p=p, o=int(asymmetric), q=q, dist=dist, rescale=False)
    fitted = model.fit(disp="off", backcast=y.var(), show_warning=False)
    fitted.forecast(horizon=HORIZON)
    return float(fitted.loglikelihood)


def seconds(side: Callable[..., float], windows: list[np.ndarray], *model: Any) -> float:
    side(windows[0], *model)
    began = time.process_time()
    for y in windows:
        side(y, *model)
    return (time.process_time() - began) / len(windows)


def speeds() -> None:
    for length, dist, asymmetric in itertools.product((1000, 5000), ("normal", "t"), (False, True)):
        starts = np.linspace(0, len(RETURNS) - length, WINDOWS).astype(int)
        windows, model = [RETURNS[at : at + length] for at in starts], (1, 1, dist, asymmetric)
        fast, slow = seconds(ours, 20 * windows, *model), seconds(theirs, windows, *model)
        print(
            f"{'GJR-' * asymmetric}GARCH(1,1), {dist} errors, {length:,} S&P 500 returns: "
            f"{slow / fast:.0f}x ({1000 * fast:.2f} ms against {1000 * slow:.0f} ms)"
        )


def likelihoods() -> None:
    """On stretches of the returns; half are shuffled, which leaves many local maxima."""
    rng, gaps = np.random.default_rng(2027), []
    for case in range(CASES):
        length = rng.choice([50, 100, 250, 1000, 2500])
        y = RETURNS[rng.integers(len(RETURNS) - length) :][:length]
        y = (rng.permutation(y) if case % 2 else y) / y.std()
        p, q = (1, 1) if rng.random() < 0.6 else (int(rng.integers(1, 4)), int(rng.integers(3)))
        model = p, q, str(rng.choice(["normal", "t"])), bool(rng.integers(2))
        gaps.append(ours(y, *model) - theirs(y, *model))
    print(
        f"Log-likelihood less arch's, {CASES} fits: the least is {min(gaps):.3f}; "
        f"{np.mean(np.less(gaps, -0.05)):.1%} are below by more than 0.05, and "
        f"{np.mean(np.greater(gaps, 0.05)):.1%} above"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    speeds()
    likelihoods()
