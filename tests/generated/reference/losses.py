"""Every metric's term on every step, and the failure penalty: docs/verdict.md."""

import inspect

import numpy as np
import pandas as pd

STEP = ["unique_id", "cutoff", "t"]
FOLD = ["unique_id", "cutoff"]
NEVER_PENALISED = ("bias", "coverage_", "width_")


def quantile_name(probability):
    return f"q_{100 * probability:g}"


def probabilities(case):
    """Map each column of bounds or quantiles to its probability."""
    found = {quantile_name(q): q for q in case.stored_quantiles}
    for level in case.levels:
        found[f"lo_{level:g}"] = round(0.5 - level / 200, 9)
        found[f"hi_{level:g}"] = round(0.5 + level / 200, 9)
    return found


def pinball(y, forecast, probability):
    return np.maximum(probability * (y - forecast), (probability - 1) * (y - forecast))


def terms(steps, case):
    """Return a column for each built-in metric. An undefined term is NaN."""
    column = {name: steps[name].to_numpy(float) for name in steps if name != "unique_id"}
    y, yhat, s, floored = (column[name] for name in ("y", "yhat", "scale", "floored"))
    size = np.fmax(s, np.abs(y))
    e = np.where(np.abs(yhat - y) <= 1e-11 * np.where(size > 0, size, 1e-11), 0, yhat - y)
    nothing = np.full(len(y), np.nan)
    found = {
        "rmse": e**2,
        "mae": np.abs(e),
        "mape": 100 * np.abs(e / y),
        "smape": np.where(e == 0, 0, 200 * np.abs(e) / (np.abs(y) + np.abs(yhat))),
        "mase": np.abs(e) / s,
        "rmsse": (e / column["rms"]) ** 2,
        "scaled_rmse": (e / column["floored_rms"]) ** 2,
        "scaled_mae": np.abs(e) / floored,
        "bias": e,
        "qlike": 2 * np.log(column["sigma"]) + (e / column["sigma"]) ** 2,
        "msis": nothing,
        "pinball": nothing,
    }
    for level in case.levels:
        lower, upper, alpha = column[f"lo_{level:g}"], column[f"hi_{level:g}"], 1 - level / 100
        outside = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        found[f"coverage_{level:g}"] = np.where(np.isnan(lower), np.nan, 100.0 * (outside == 0))
        found[f"width_{level:g}"] = upper - lower
        found[f"msis_{level:g}"] = (upper - lower + 2 / alpha * outside) / s
        both = pinball(y, lower, alpha / 2) + pinball(y, upper, 1 - alpha / 2)
        found[f"pinball_{level:g}"] = both / 2
    if case.levels:
        nearest = min(case.levels, key=lambda level: (abs(level - 95), -level))
        found["msis"] = found[f"msis_{nearest:g}"]
        found["pinball"] = np.mean([found[f"pinball_{level:g}"] for level in case.levels], axis=0)
    found["scaled_pinball"] = found["pinball"] / floored
    if case.stored_quantiles:
        each = [pinball(y, column[quantile_name(q)], q) for q in case.stored_quantiles]
        found["quantile_loss"] = 2 * np.mean(each, axis=0)
        found["sql"] = found["quantile_loss"] / s
    table = pd.DataFrame(found, steps.index)
    return table.where(np.isfinite(table))


def user_terms(steps, yhat, panel):
    """Return a column for each of the user's losses, with a fold's loss on each of its steps."""
    found = {name: np.full(len(steps), np.nan) for name in panel.case.losses}
    y, yhat = steps.y.to_numpy(), np.asarray(yhat)
    for (series, cutoff), rows in steps.groupby(FOLD).indices.items() if found else ():
        offered = {
            "history": panel.series[series].loc[:cutoff].to_numpy(),
            "period": panel.case.period,
        }
        for name, loss in panel.case.losses.items():
            asked = {
                key: offered[key] for key in offered if key in inspect.signature(loss).parameters
            }
            if not np.isnan(yhat[rows]).any():
                value = loss(y[rows], yhat[rows], **asked)
                found[name][rows] = value if np.isfinite(value) else np.nan
    return pd.DataFrame(found, steps.index)


def stand_in_losses(steps, baseline_yhat, panel):
    """Return the losses of a forecast that misses by twice the largest of three sizes."""
    sizes = [(baseline_yhat - steps.y).abs(), (steps.last_value - steps.y).abs(), steps.floored]
    miss = 2 * pd.concat(sizes, axis=1).max(axis=1)
    towards_zero = steps.y - np.where(steps.y < 0, -miss, miss)
    points = dict.fromkeys(["yhat", *probabilities(panel.case)], towards_zero)
    built_in = terms(steps.assign(sigma=steps.floored, **points), panel.case)
    under, over = (user_terms(steps, steps.y + side * miss, panel) for side in (-1, 1))
    return built_in.join(larger(under, over))


def larger(one, other):
    return pd.DataFrame(np.fmax(one.to_numpy(), other.to_numpy()), one.index, one.columns)


def means_by(table, keys):
    """Return each group's means, which are NaN where any term is."""
    means = table.fillna(np.inf).groupby(keys).mean()
    return means.where(np.isfinite(means))


class Losses:
    """One scheme's losses, from the stored `forecasts` and the statuses in `fits`.

    `steps` are those with an actual. By model, `penalised` has a row for each of them, and `own`
    only for those that the model forecast.
    """

    def __init__(self, plan, models, forecasts, fits):
        self.plan, self.fits, self.models = plan, fits, list(models)
        panel, case = plan.panel, plan.panel.case
        self.steps = steps = plan.steps.dropna(subset="y").reset_index(drop=True)
        done = fits[fits.status == "ok"]
        self.forecast_ids = {model: set(done.unique_id[done.model == model]) for model in models}

        yhat, unpenalised = {}, {}
        with np.errstate(all="ignore"):
            for model in models:
                answers = forecasts[forecasts.model == model]
                answers = answers.reindex(columns=[*STEP, "yhat", "sigma", *probabilities(case)])
                rows = steps.merge(answers, how="left", on=STEP, validate="1:1")
                yhat[model] = rows.yhat
                unpenalised[model] = terms(rows, case).join(user_terms(rows, rows.yhat, panel))
            penalty = larger(
                stand_in_losses(steps, yhat[case.baseline], panel), unpenalised[case.baseline]
            )
        self.names = [name for name in penalty if not name.startswith(NEVER_PENALISED)]
        self.own, self.penalised = {}, {}
        for model, table in unpenalised.items():
            self.penalised[model] = table.where(table.notna(), penalty)[self.names]
            # A user's loss is stored with its penalty, so the model's own scores include that.
            stored = table.assign(**{name: self.penalised[model][name] for name in case.losses})
            self.own[model] = stored[yhat[model].notna()]

    def own_means(self, model):
        """Return the mean terms by series, on the folds that the model completed."""
        return means_by(self.own[model], self.steps.unique_id)

    def penalised_means(self):
        """Map each loss to its mean terms, as series by models. All models have the same series."""
        own = {model: self.own_means(model) for model in self.models}
        penalised = {model: means_by(self.penalised[model], self.steps.unique_id) for model in own}
        ids = penalised[self.models[0]].index
        own_values = np.stack([own[model].reindex(ids)[self.names].to_numpy() for model in own], 2)
        values = np.stack([table.to_numpy() for table in penalised.values()], 2)
        was_forecast = np.column_stack([ids.isin(self.forecast_ids[model]) for model in own])
        found = {}
        for place, name in enumerate(self.names):
            is_own, means = ~np.isnan(own_values[:, place]), values[:, place]
            has_metric = is_own.any(axis=0)
            is_defined = is_own.any(axis=1) | ~was_forecast[:, has_metric].any(axis=1)
            is_defined &= ~np.isnan(means[:, has_metric]).any(axis=1)
            means = np.where(np.outer(is_defined, has_metric), means, np.nan)
            found[name] = pd.DataFrame(means, ids, self.models)
        return found
