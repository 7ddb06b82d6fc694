"""The only place where these tests reach inside tsbench: the sizes that divide a run's work."""

import contextlib
from unittest import mock

POINTS = (
    "tsbench.runner.plan.batches._BATCH_POINTS",
    "tsbench.runner.scheduler.stages.PIECE_POINTS",
    "tsbench.data.partitioned.plan.ROWS_PER_LOADER",
)
FORECAST_ROWS = ("tsbench.runner.plan.batches._BATCH_ROWS",)


@contextlib.contextmanager
def small_batches(points, forecast_rows):
    """Limit the input points, and the forecast rows, of a batch, a piece or a partition."""
    sizes = dict.fromkeys(POINTS, points) | dict.fromkeys(FORECAST_ROWS, forecast_rows)
    with contextlib.ExitStack() as patches:
        for name, size in sizes.items():
            patches.enter_context(mock.patch(name, size))
        yield
