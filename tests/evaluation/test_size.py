"""How often the tests find a difference among four equally good models.

Run as a script, it prints the table in docs/report.md.
"""

import numpy as np
import pytest

from tsbench.evaluation import significance as tests

# The unit, their number, and the horizon.
CASES = [
    ("series", 20, 1),
    ("series", 200, 1),
    ("origins", 10, 1),
    ("origins", 250, 1),
    ("origins", 30, 4),
    ("origins", 36, 12),
    ("origins", 60, 12),
    ("origins", 120, 12),
]


def false_findings(unit, n, horizon, trials):
    """Percent of trials: one pair, any pair, the set, the gain's interval, an unwidened set."""
    rng, found = np.random.default_rng(n), []
    block = tests.block_length(n, horizon, unit == "origins")
    widening = tests.widening(n, block, horizon)
    for trial in range(trials):
        # A fold's loss is the mean squared error of forecasting a random walk.
        walks = rng.normal(size=(4, n + horizon)).cumsum(axis=1)
        paths = np.lib.stride_tricks.sliding_window_view(walks, horizon + 1, axis=1)
        losses = ((paths[..., 1:] - paths[..., :1]) ** 2).mean(axis=-1)
        if unit == "series":
            losses = np.log(losses)
        pairs = [losses[a] - losses[b] for a in range(4) for b in range(a)]
        statistics = np.array([tests.diebold_mariano(pair, horizon) for pair in pairs])
        p_values = tests.two_sided_p(statistics, tests.effective_freedom(n, horizon))
        means, resampled = losses.mean(axis=1), tests.resampled_means(losses, block, trial)
        in_set = tests.confidence_set(means, means + widening * (resampled - means))
        scaled = np.vstack([means, resampled])
        scaled = scaled if unit == "series" else np.log(scaled)
        excess = scaled[:, 0] - scaled[:, 1]
        low, high = tests.interval(excess[0], excess[1:], widening)
        plain = tests.confidence_set(means, resampled).min()
        found.append([p_values[0], tests.holm(p_values).min(), in_set.min(), low < 0 < high, plain])
    return 100 * (np.array(found) < tests.ALPHA).mean(axis=0)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_equal_models_are_told_apart_about_one_time_in_twenty_at_most(case, monkeypatch):
    monkeypatch.setattr(tests, "REPLICATIONS", 300)
    trials = 300
    rates = false_findings(*case, trials)[:4]
    assert rates.max() < 5 + 3 * 100 * np.sqrt(0.05 * 0.95 / trials)
    assert rates.max() > 0.5


if __name__ == "__main__":
    tests.REPLICATIONS = 1000
    for unit, n, horizon in CASES:
        rates = " | ".join(f"{rate:.1f}" for rate in false_findings(unit, n, horizon, 2000))
        print(f"| {n} {unit}, horizon {horizon} | {rates} |")
