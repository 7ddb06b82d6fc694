"""The changes between two runs in words and cells, alike on the page and in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator

from tsbench.errors import and_more
from tsbench.evaluation.changes.records import (
    Changes,
    DataChanges,
    Definitions,
    Pair,
    SchemeChanges,
)
from tsbench.evaluation.losses.metrics import label
from tsbench.wording import formats

ARROW = "\N{RIGHTWARDS ARROW}"


def started(time: str) -> str:
    return f"{time[:16].replace('T', ' ')} UTC"


def facts(changes: Changes) -> dict[str, str]:
    data = changes.data
    revisions = [
        f"{it.unique_id} at {it.ds}: {it.before:.12g} to {it.after:.12g}"
        for it in data.first_revised
    ]
    versions = [f"{name} {it.before} to {it.after}" for name, it in changes.versions.items()]
    found = {
        "Observations": _observations(data),
        "New series": and_more(data.first_new, data.new_series),
        "Removed series": and_more(data.first_removed, data.removed_series),
        "Revised": and_more(revisions, data.revised_observations, "; "),
        "Models": _definitions(changes.models) or "unchanged",
        "Schemes": _definitions(changes.schemes),
        "Versions": ", ".join(versions),
    }
    return {name: text for name, text in found.items() if text}


def _observations(data: DataChanges) -> str:
    if data.identical:
        return "unchanged"
    if not (data.new_observations or data.revised_observations or data.removed_observations):
        return "unchanged, but the regressors differ"
    where = f" (in {formats.count(data.revised_series, 'series')})" * (data.revised_series > 0)
    return (
        f"{data.new_observations:,} new, {data.revised_observations:,} revised{where}, "
        f"{data.removed_observations:,} removed"
    )


def _definitions(names: Definitions) -> str:
    return "; ".join(f"{how} {', '.join(which)}" for how, which in vars(names).items() if which)


def signed(rise: float) -> str:
    return "+" * (round(rise, 1) > 0) + formats.percent(rise)


def summary(changes: Changes, scheme: str) -> str:
    errors = changes.errors[scheme]
    before, after = errors.winner.before, errors.winner.after
    if after is None:
        return "No model can be named best" + (f"; {before} was." if before else ".")
    if before is None:
        return f"{after} is now recommended; no model was before."
    ranks_first = errors.models[after].rank.after == errors.models[before].rank.before == 1
    if before in changes.models.removed:
        lead = f"{after} is recommended, now that {before} is removed."
    elif before == after:
        lead = f"{after} still ranks first." if ranks_first else f"{after} is still recommended."
    else:
        lead = f"{after} overtakes {before}." if ranks_first else f"{after} replaces {before}."
    moves = list(_moves(changes, errors))
    if not moves:
        return f"{lead} The runs have no errors to compare."
    whose = "Its" if before == after else f"Against that of {before} in the earlier run, its"
    text = f"{lead} {whose} {label(changes.metric)} is {' and '.join(moves)}."
    horizon = errors.horizon
    if horizon.before and horizon.after and horizon.before != horizon.after:
        return (
            f"{text} The horizon went from {horizon.before} to {horizon.after}, so the new folds' "
            "errors are not comparable with the old."
        )
    if scheme in changes.schemes.redefined and errors.new_folds:
        return f"{text} The scheme was redefined, so its new folds may be harder or easier."
    return text


def _moves(changes: Changes, errors: SchemeChanges) -> Iterator[str]:
    for kind, folds in (("common", errors.common_folds), ("new", errors.new_folds)):
        if not math.isnan(rise := changes.rise(errors.of_winners(kind))):
            size = f"{formats.percent(abs(rise))} {'higher' if rise > 0 else 'lower'}"
            where = formats.count(folds, f"{kind} fold")
            yield f"{size if round(rise, 1) else 'unchanged'} on {where}"


def columns(changes: Changes, scheme: str) -> dict[str, list[str]]:
    """By heading, a cell for each of the scheme's models."""
    errors = changes.errors[scheme]
    models = errors.models.values()
    write = formats.alike(it.overall.after or it.overall.before or 0 for it in models)

    def value(number: float | None) -> str:
        return formats.MISSING if number is None else write(number)

    def moved(pair: Pair) -> str:
        return f"{value(pair.before)} {ARROW} {value(pair.after)}"

    def rank(pair: Pair) -> str:
        return f"{pair.before or formats.MISSING} {ARROW} {pair.after or formats.MISSING}"

    found = {
        "Rank": [rank(it.rank) for it in models],
        "All folds": [moved(it.overall) for it in models],
    }
    for kind, folds in (("common", errors.common_folds), ("new", errors.new_folds)):
        if folds:
            pairs = [getattr(it, kind) for it in models]
            found[f"{kind.title()} folds"] = list(map(moved, pairs))
            found[f"{kind.title()}, change"] = [signed(changes.rise(it)) for it in pairs]
    if errors.new_series_folds:
        found["New series"] = [value(it.new_series) for it in models]
    return found


def method(changes: Changes) -> str:
    return (
        f"Earlier run {ARROW} later run. Ranks are the leaderboard's, and errors are "
        f"{label(changes.metric)}. Common folds have the same series, cutoff and horizon in both "
        "runs, so only revised data or changed models move them. New folds are set against the "
        "same series' error in the earlier run; when they are few, chance alone moves them widely."
    )
