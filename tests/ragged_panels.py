"""Panels whose series start and end at different times, and models that show what they saw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbench.models import Tags
from tsbench.models.panel_model import InnerOrigins, Member, PanelModel, PanelNeeds
from tsbench.protocol.panel import PanelForecast

MONTHS = pd.date_range("2015-01-01", periods=48, freq="MS")


def ragged_frame(seed=0, n_series=6, gaps=0.05):
    """The first series spans all of `MONTHS`. `price` is known, and `visits` observed."""
    random, frames = np.random.default_rng(seed), []
    for i in range(n_series):
        first, stop = (random.integers(0, 30), random.choice([38, 44, 48, 48])) if i else (0, 48)
        time = np.arange(first, stop)
        price = random.uniform(1, 2, len(time))
        y = 50 + 10 * i + 8 * np.sin(time * np.pi / 6) - 9 * price + random.normal(size=len(time))
        y[1:-1][random.random(len(time) - 2) < gaps] = np.nan
        columns = {"unique_id": f"s{i}", "ds": MONTHS[time], "y": y, "price": price}
        frames.append(pd.DataFrame(columns | {"visits": y + random.normal(size=len(time))}))
    return pd.concat(frames, ignore_index=True)


def checksum(history, future):
    """A forecast that changes with any cell, row or series of the history."""
    return future.assign(yhat=float(pd.util.hash_pandas_object(history).sum() % 2**40))


class RemembersItsTraining:
    def fit(self, history):
        self.seen = checksum(history, history[:1])["yhat"].item()

    def forecast(self, history, future):
        return future.assign(yhat=self.seen + checksum(history, future)["yhat"])


@dataclass(frozen=True, repr=False)
class Debiased(PanelModel):
    """A combining model: its source, plus that source's mean error at two earlier origins."""

    source: object

    @property
    def tags(self):
        return Tags(members=(self.source,), handles_gaps=True)

    @property
    def needs(self):
        return PanelNeeds(members=(Member(self.source),), inner_origins=InnerOrigins(2, 2))

    def with_members(self, models):
        return Debiased(*models)

    def summarise(self, window, levels):
        errors = np.hstack([each.actuals - each.members[0].yhat for each in window.inner_origins])
        return dict(zip(window.ids, errors, strict=True))

    def train(self, summaries, facts, levels):
        by_id = {name: errors for each in summaries for name, errors in each.items()}
        errors = np.concatenate([by_id[name] for name in sorted(by_id)])
        return float(np.nanmean(errors)) if np.isfinite(errors).any() else 0.0

    def predict(self, trained, window, levels):
        own = window.members[0]
        return PanelForecast(yhat=own.yhat + trained, failures=own.failures, spec="debiased")
