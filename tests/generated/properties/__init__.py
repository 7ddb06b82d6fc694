"""Every property, by name. Each is a function of a `Trial` and its own `Dice`."""

from generated.properties import (
    decisions,
    distribution,
    invariance,
    later_rows,
    one_mechanism,
    outside,
    plain_numbers,
    questions,
    releases,
)

# These read the one run that every seed makes.
ALWAYS = (
    plain_numbers.folds,
    plain_numbers.windows,
    plain_numbers.scores,
    plain_numbers.leaderboard,
    questions.verdict,
    distribution.one_distribution,
    distribution.reconciled_adds_up,
)
# These each make more runs, so the seeds take turns at them.
IN_TURN = (
    plain_numbers.score,
    plain_numbers.compare,
    distribution.another_quantile,
    invariance.batch_size,
    invariance.row_order,
    invariance.parquet_folder,
    invariance.reuse,
    invariance.another_model,
    later_rows.later_values,
    later_rows.later_rows,
    later_rows.later_types,
    one_mechanism.fit_equals_run,
    one_mechanism.forecast_equals_fold,
    questions.selection,
    decisions.totals,
    decisions.paths,
    decisions.plans,
    outside.partial_entries,
    outside.tracked_folds,
    releases.later_releases,
    releases.side_tables,
)
ON_A_CLUSTER = (invariance.workers,)
PROPERTIES = {check.__name__: check for check in (*ALWAYS, *IN_TURN, *ON_A_CLUSTER)}


def names_for(seed):
    return [check.__name__ for check in (*ALWAYS, IN_TURN[seed % len(IN_TURN)])]
