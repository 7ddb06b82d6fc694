import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# BLAS threads only fight over the cores when tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# `make quick` leaves out the tests whose ids, below this folder, start with one of these. They
# start processes or a browser, simulate hundreds of trials, or repeat what a quicker test covers.
SLOW = (
    "analysis/test_identify.py",
    "cli/",
    "contract/test_awkward_series.py",
    "contract/test_contract.py::test_updates",
    "contract/test_coverage.py",
    "data/test_fuzzed.py",
    "data/test_partitioned.py",
    "data/test_random_dress.py",
    "end_to_end/test_examples.py",
    "end_to_end/test_manual.py::test_the_",
    "end_to_end/test_wrong_numbers.py::test_a_lone_upper_quantile",
    "end_to_end/test_wrong_numbers.py::test_a_member",
    "evaluation/test_size.py",
    "kernels/",
    "models/adapters/test_adapters.py",
    "models/adapters/test_chronos.py",
    "models/adapters/test_mlforecast.py",
    "models/adapters/test_prophet.py",
    "models/compose/test_hierarchies.py",
    "models/compose/test_pooled.py",
    "models/test_calendar.py",
    "models/test_garch.py",
    "report/test_browser.py",
    "report/test_real_runs.py",
    "report/test_verdict.py::test_awkward",
    "report/test_verdict.py::test_the_command",
    "runner/test_backtests.py::test_changing",
    "runner/test_global_fits.py",
    "runner/test_reuse.py",
    "store/",
)
PEERS = (
    "models/adapters/test_adapters.py",
    "models/adapters/test_mlforecast.py",
    "models/adapters/test_prophet.py",
    "models/compose/test_hierarchies.py",
    "runner/test_stalls.py::test_lightgbm",
)


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    folder = Path(__file__).parent
    for item in items:
        if item.path.is_relative_to(folder):
            name = f"{item.path.relative_to(folder).as_posix()}::{item.name}"
            if name.startswith(SLOW):
                item.add_marker(pytest.mark.slow)
            if name.startswith(PEERS):
                item.add_marker(pytest.mark.peers)
