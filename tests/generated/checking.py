"""Checking one property of one seed."""

import contextlib

from generated.dice import Dice
from generated.properties import ON_A_CLUSTER, PROPERTIES


def check(trial, seed, name, client=None):
    """Raise if the property does not hold, with a note that describes the experiment."""
    function = PROPERTIES[name]
    extra = (client,) if function in ON_A_CLUSTER else ()
    try:
        function(trial, Dice(seed, name), *extra)
    except Exception as error:
        replay = f"make generated SEEDS={seed} PROPERTIES={name}"
        error.add_note(f"\n{name} fails on seed {seed}. Replay it with `{replay}`.\n{trial.case}")
        raise


@contextlib.contextmanager
def two_workers(folder):
    from live_clusters import Cluster

    with Cluster(folder) as cluster:
        cluster.add_worker()
        cluster.add_worker(threads=2)
        cluster.wait_for_workers()
        with cluster.client() as client:
            yield client
