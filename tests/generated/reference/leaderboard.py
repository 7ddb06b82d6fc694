"""From the series' losses to the leaderboard: docs/verdict.md."""

import numpy as np
import pandas as pd

from generated.reference.losses import FOLD, NEVER_PENALISED, means_by

POOLED = {"wape": "mae", "wql": "quantile_loss"}  # each over the size of the actuals


def has_units(name):
    return name in ("rmse", "mae", "quantile_loss") or name.startswith("pinball")


def series_facts(plan):
    """Return a row for each series that has a fold."""
    panel, case = plan.panel, plan.panel.case
    folds = plan.folds.sort_values("cutoff").groupby("unique_id")
    facts = pd.DataFrame(
        {
            "volume": folds.volume.first(),
            "first_history": folds.n_values.first(),
            "last_history": folds.n_values.last(),
        }
    )
    facts["level"] = [panel.group.get(name, "") for name in facts.index]
    if case.weights is None:
        facts["weight"] = 1.0
    elif case.weights == "volume":
        facts["weight"] = facts.volume
    else:
        facts["weight"] = [panel.static_weight(name, case.weights) for name in facts.index]
    is_young = facts.first_history < max(2 * case.period, 10)
    facts["is_short"] = is_young & (facts.last_history < facts.last_history.max() / 2)
    if (~facts.is_short).mean() < 0.1 or case.is_competition:
        facts["is_short"] = False
    return facts


def average(numerators, denominators, facts):
    """Weight the series within each level, and the levels equally. NaN is left out.

    `numerators` is series by models, and `denominators` a number or one for each series.
    """
    places = facts.index.get_indexer(numerators.index)
    weights, levels = facts.weight.to_numpy()[places], facts.level.to_numpy()[places]
    below = weights * np.asarray(denominators)
    found = {}
    for model, values in zip(numerators.columns, numerators.to_numpy().T, strict=True):
        ratios = []
        for level in set(levels):
            counts = (levels == level) & ~np.isnan(values)
            if below[counts].sum() > 0:
                ratios.append((weights * values)[counts].sum() / below[counts].sum())
        found[model] = np.mean(ratios) if ratios else np.nan
    return pd.Series(found, dtype=float)


def across_series(name, means, steps, facts):
    """Return a loss over the series of `means`, which has the mean terms as series by models."""
    if has_units(name):
        return (means**0.5 if name == "rmse" else means).mean()
    if name in (*POOLED, "sql"):
        counts = steps.groupby("unique_id").size()[means.index]
        sizes = steps.y.abs().groupby(steps.unique_id).sum()[means.index]
        return average(means.mul(counts, axis=0), counts if name == "sql" else sizes, facts)
    if name == "scaled_rmse":
        return average(means, 1, facts) ** 0.5
    return average(means**0.5 if name == "rmsse" else means, 1, facts)


def ranks(criterion, folds, failed):
    """Rank by failing too often, then by the criterion, then by failures. Full ties share one."""
    keys = {
        model: (failed[model] > 0.1 * (failed[model] + folds[model]), value, failed[model])
        for model, value in criterion.items()
        if folds[model] > 0 and not np.isnan(value)
    }
    places = {model: 1 + sum(other < key for other in keys.values()) for model, key in keys.items()}
    return pd.Series(places, index=criterion.index, dtype=float)


class Leaderboard:
    """One scheme's leaderboards. Each table has a row for each model."""

    def __init__(self, losses):
        self.losses, self.case = losses, losses.plan.panel.case
        self.facts, self.means = series_facts(losses.plan), losses.penalised_means()
        self.own = {model: losses.own_means(model) for model in losses.models}
        is_scaled = has_units(self.case.metric) and len(self.facts) > 1
        self.ranked_by = f"scaled_{self.case.metric}" if is_scaled else self.case.metric
        self.every = set(losses.plan.panel.series)
        self.short = set(self.facts.index[self.facts.is_short])

    def groups(self):
        """Map the name of each group that was forecast to its series."""
        found = {"short": self.short}
        for name, group in self.losses.plan.panel.group.items():
            found.setdefault(group, set()).update({name} - self.short)
        forecast = set().union(*self.losses.forecast_ids.values())
        return {name: ids for name, ids in found.items() if ids & forecast}

    def overall(self):
        """The short series count in every column but those behind the rank."""
        table = self.of(self.every, by_folds=len(self.facts) == 1)
        if self.short:
            deciding = list({self.ranked_by, "scaled_rmse", "scaled_mae", "scaled_pinball"})
            table[deciding] = self.of(self.every - self.short)[deciding]
        return table

    def counts(self, ids):
        fits = self.losses.fits[self.losses.fits.unique_id.isin(ids)]
        found = {"folds": {}, "failed": {}, "skipped": self.losses.plan.skipped[list(ids)].sum()}
        for model in self.losses.models:
            statuses = fits.status[fits.model == model]
            found["folds"][model] = (statuses == "ok").sum()
            found["failed"][model] = (~statuses.isin(["ok", "skipped"])).sum()
        return pd.DataFrame(found)

    def ranks(self, criterion, ids):
        counts = self.counts(ids)
        return ranks(criterion, counts.folds, counts.failed)

    def of(self, ids, by_folds=False):
        """Return every column over these series, but the rank."""
        means = {name: table[table.index.isin(ids)] for name, table in self.means.items()}
        means |= {name: means[term] for name, term in POOLED.items() if term in means}
        steps = self.losses.steps
        found = {name: across_series(name, it, steps, self.facts) for name, it in means.items()}
        for name in ("rmse", "mae", "pinball"):
            found[f"relative_{name}"] = self._relative(name, means[name], found[name], ids)
        found["owa"] = self._owa(found["smape"], found["mase"])
        found["win_rate"], found["win_rate_doubt"] = self._win_rate(means, by_folds)
        ranked = found[self.case.metric]
        found["win_rate"][ranked.isna() | np.isnan(ranked[self.case.baseline])] = np.nan
        own = pd.DataFrame({model: it[it.index.isin(ids)].mean() for model, it in self.own.items()})
        plain = own[own.index.str.startswith(NEVER_PENALISED)].T
        return pd.concat([pd.DataFrame(found), plain, self.counts(ids)], axis=1)

    def _relative(self, name, means, overall, ids):
        baseline = self.case.baseline
        if len(ids & set(self.facts.index)) == 1:
            return overall / (overall[baseline] or np.nan)
        values = means**0.5 if name == "rmse" else means
        ratios = values.div(values[baseline], axis=0).mask(values.eq(values[baseline], axis=0), 1)
        return np.exp(average(np.log(ratios.clip(1 / 100, 100)), 1, self.facts))

    def _owa(self, smape, mase):
        naive2 = self.case.naive2
        if naive2 is None or not (smape[naive2] > 0 and mase[naive2] > 0):
            return smape * np.nan
        return (smape / smape[naive2] + mase / mase[naive2]) / 2

    def _win_rate(self, means, by_folds):
        """Return the rate, and how far rounding could move it by breaking ties."""
        losses, baseline = self.losses, self.case.baseline
        metric = POOLED.get(self.case.metric, self.case.metric)
        keys = FOLD if by_folds else ["unique_id"]
        contests, doubts = [], []
        for name in ("smape", "mase") if metric == "owa" else (metric,):
            terms = pd.DataFrame({model: it[name] for model, it in losses.penalised.items()})
            groups = [losses.steps[key] for key in keys]
            table = means_by(terms, groups).dropna() if by_folds else means[name]
            contests.append((1 - np.sign(table.sub(table[baseline], axis=0))) / 2)
            differs = terms.ne(terms[baseline], axis=0).groupby(groups).any().reindex(table.index)
            doubts.append(differs & np.isclose(table, table[[baseline]], rtol=1e-12, atol=0))
        contests = pd.concat(contests)
        rate = 100 * contests.mean()
        rate[baseline] = np.nan
        return rate, 100 * pd.concat(doubts).sum() / contests.count().clip(lower=1)
