"""The adapter for mlforecast."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tsbench.core.arrays import fill_gaps
from tsbench.errors import FitError, InputError
from tsbench.models.adapters.calling import libraries_of
from tsbench.models.adapters.inputs import KEYS
from tsbench.protocol.intervals import Levels

if TYPE_CHECKING:
    import pandas as pd

_OTHER_LABEL = "(blank or new)"


class MLForecastAdapter:
    """Fits and forecasts as `MLForecast.cross_validation` does, with conformal intervals.

    Where mlforecast would refuse a whole panel, gaps are filled, and a short series goes without
    its intervals or its forecast.
    """

    def __init__(self, model: Any) -> None:
        if not (hasattr(model, "preprocess") and len(model.models) == 1):
            raise InputError(
                "give an MLForecast with one estimator; to compare several, list one for each"
            )
        self._model = model

    def __repr__(self) -> str:
        return f"mlforecast {next(iter(self._model.models))}"

    def fit(
        self,
        history: pd.DataFrame,
        period: int,
        horizon: int,
        levels: Levels,
        known: tuple[str, ...],
        static: tuple[str, ...],
    ) -> None:
        self._known, self._static = list(known), list(static)
        self._period, self._horizon = period, horizon
        ((self._name, estimator),) = self._model.models.items()
        if "catboost" in libraries_of(estimator) and estimator.get_param("cat_features"):
            # CatBoost copies a list, so that mlforecast's `clone` would refuse the estimator.
            estimator.set_params(cat_features=tuple(estimator.get_param("cat_features")))
        self._columns = _ColumnEncoder(history, known, static, estimator)
        unused = [repr(name) for name in history if name not in (*KEYS, "y", *known, *static)]
        note = f"mlforecast cannot use observed regressors: {', '.join(unused)}"
        self.notes = [note] if unused else []
        self.notes += [
            f"blanks in the static column {name!r} were filled with its median"
            for name in self._columns.medians
            if history[name].isna().any()
        ]
        frame = self._prepared(history)
        lengths = _lengths(frame)
        longest = frame[frame["unique_id"] == frame["unique_id"][lengths.idxmax()]]
        warm_up = self._warm_up(longest)
        self._shortest = 1 + (warm_up if _needs_numbers(estimator) else self._differenced())
        if self._columns.labels and _needs_numbers(estimator):
            self._model.models = {self._name: _with_one_hot(estimator)}
        self._training = frame[lengths >= self._shortest]
        self._fit_model(horizon, levels, warm_up)

    def _fit_model(self, horizon: int, levels: Levels, warm_up: int) -> None:
        """Fit the model, with conformal intervals for the series that are long enough."""
        frame = self._training
        intervals = self._intervals(horizon)
        held_out = intervals.n_windows * horizon
        self._shortest_calibrated = held_out + self._shortest
        enough = frame[_lengths(frame) >= self._shortest_calibrated]
        self._calibrated: Any = None
        if levels and _lengths(frame).max() > held_out + warm_up:
            # Some series may be too short for this, and the others are then calibrated apart.
            self._calibrated = (
                self._model if len(enough) == len(frame) else copy.deepcopy(self._model)
            )
            try:
                self._calibrated.fit(
                    enough, static_features=self._static, prediction_intervals=intervals
                )
            except ValueError as error:
                if "frequency" in str(error):  # mlforecast 1.0 notices here, and does not name it
                    raise self._wrong_frequency() from error
                raise
        if self._calibrated is not self._model:
            self._model.fit(frame, static_features=self._static)

    def forecast(self, history: pd.DataFrame, future: pd.DataFrame, levels: Levels) -> pd.DataFrame:
        frame = self._prepared(history)
        is_new = not frame[_lengths(frame) >= self._shortest][[*KEYS, "y"]].equals(
            self._training[[*KEYS, "y"]]
        )
        frame = frame[frame["unique_id"].isin(future["unique_id"])]
        usable = frame[_lengths(frame) >= self._shortest]
        enough = frame[_lengths(frame) >= self._shortest_calibrated]
        too_short = f"mlforecast needs {self._shortest} points to forecast a series"
        self.failures = dict.fromkeys(
            set(future["unique_id"]) - set(usable["unique_id"]), too_short
        )
        if levels and (self._calibrated is None or len(enough) < len(usable)):
            self.notes.append("some series are too short for mlforecast's conformal intervals")
        if usable.empty:
            raise FitError(too_short)
        if not levels or self._calibrated is None or enough.empty:
            return self._predict(self._model, usable, future, (), is_new)
        if is_new and not self._can_recalibrate():
            bounds = self._bounds_at_training(levels)
        else:
            bounds = self._predict(self._calibrated, enough, future, levels, is_new)
            if self._calibrated is self._model and len(enough) == len(usable):
                return bounds
        return _with_widths(self._predict(self._model, usable, future, (), is_new), bounds)

    def _can_recalibrate(self) -> bool:
        """Whether a frozen model gives intervals on new data: from 1.1, and without regressors."""
        from mlforecast import __version__

        return not self._known and not __version__.startswith("1.0.")

    def _bounds_at_training(self, levels: Levels) -> pd.DataFrame:
        """Return intervals from the end of training, whose widths no regressor changes."""
        frame = self._training[_lengths(self._training) >= self._shortest_calibrated]
        last = frame.groupby("unique_id").tail(1).drop(columns="ds")
        future = self._calibrated.make_future_dataframe(self._horizon).merge(last, on="unique_id")
        return self._predict(self._calibrated, frame, future, levels, False)

    def _prepared(self, history: pd.DataFrame) -> pd.DataFrame:
        frame = self._columns.encode(history[[*KEYS, "y", *self._known, *self._static]])
        if frame["y"].isna().any():
            frame = frame[frame.groupby("unique_id")["y"].transform("count") > 0]
            series = frame.groupby("unique_id")["y"]
            frame = frame.assign(
                y=series.transform(lambda y: fill_gaps(y.to_numpy(), self._period))
            )
            note = "gaps in the window were filled from the rest of it"
            if note not in self.notes:
                self.notes.append(note)
        return frame

    def _warm_up(self, series: pd.DataFrame) -> int:
        """Return how many of a series' first points the lags and differences use up."""
        model = copy.deepcopy(self._model)
        rows = len(model.preprocess(series, static_features=self._static))
        if not rows:
            raise FitError(
                f"mlforecast's lags need more than the {len(series)} points of any series"
            )
        return len(series) - rows

    def _wrong_frequency(self) -> FitError:
        freq = self._model.freq
        return FitError(
            f"mlforecast's freq={freq!r} does not give the data's times; set it to match"
        )

    def _differenced(self) -> int:
        transforms = self._model.ts.target_transforms or ()
        return sum(sum(getattr(each, "differences", ())) for each in transforms)

    def _intervals(self, horizon: int) -> Any:
        from mlforecast.utils import PredictionIntervals

        intervals = getattr(self._model, "prediction_intervals", None) or PredictionIntervals()
        intervals.h = horizon
        return intervals

    def _predict(
        self, model: Any, frame: pd.DataFrame, future: pd.DataFrame, levels: Levels, is_new: bool
    ) -> pd.DataFrame:
        from utilsforecast.processing import make_future_dataframe

        ends = frame.groupby("unique_id", as_index=False)["ds"].last()
        future = self._columns.encode(future[future["unique_id"].isin(ends["unique_id"])])
        horizon = int(_lengths(future).max())
        grid: Any = make_future_dataframe(ends["unique_id"], ends["ds"], model.freq, horizon)
        rows = grid.merge(future[[*KEYS, *self._known]], how="left", on=KEYS, indicator=True)
        if (rows.pop("_merge") == "both").sum() < len(future):
            raise self._wrong_frequency()
        # It forecasts all series equally far, and what lies beyond a series' own horizon is unread.
        is_beyond = rows.groupby("unique_id").cumcount() >= rows["unique_id"].map(
            future["unique_id"].value_counts()
        )
        rows = rows.mask(is_beyond, rows.ffill(), axis=0) if is_beyond.any() else rows
        is_all = is_new or len(ends) == len(model.ts.uids)
        answer = model.predict(
            horizon,
            new_df=frame if is_new else None,
            level=list(levels) or None,
            X_df=rows if self._known else None,
            ids=None if is_all else ends["unique_id"].tolist(),
        )
        names = {
            f"{self._name}-{side}-{level}": f"{side}_{level}"
            for level in levels
            for side in ("lo", "hi")
        }
        return answer.rename(columns={self._name: "yhat", **names})


class _ColumnEncoder:
    """Codes text columns as the estimator can read them, and fills blanks in static numbers.

    mlforecast takes a blank for a static value that changes, and refuses the whole panel.
    """

    def __init__(
        self, history: pd.DataFrame, known: Sequence[str], static: Sequence[str], estimator: Any
    ) -> None:
        self.labels = {
            name: sorted(history[name].dropna().unique())
            for name in (*known, *static)
            if history[name].dtype.kind == "O"
        }
        self._as_numbers = {
            name
            for name, labels in self.labels.items()
            if not _reads_categories(estimator, name, len(labels) + 1)
        }
        numbers = [name for name in static if name not in self.labels]
        by_series = history.drop_duplicates("unique_id")
        self.medians = by_series[numbers].median().fillna(0).to_dict()

    def encode(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the frame with the codes of training. Blanks and new labels share one more."""
        import pandas as pd

        columns = {name: frame[name].fillna(median) for name, median in self.medians.items()}
        for name, labels in self.labels.items():
            codes = pd.Index(labels, dtype=object).get_indexer(frame[name].astype(object))
            codes[codes < 0] = len(labels)
            if name in self._as_numbers:
                columns[name] = codes
            else:
                columns[name] = pd.Categorical.from_codes(codes, [*labels, _OTHER_LABEL])
        return frame.assign(**columns)


def _reads_categories(estimator: Any, column: str, n_labels: int) -> bool:
    """Whether the estimator, as it is set up, accepts this column as a pandas categorical."""
    libraries = libraries_of(estimator)
    if "xgboost" in libraries:
        return bool(estimator.get_params().get("enable_categorical"))
    if "catboost" in libraries:
        named = estimator.get_params().get("cat_features") or ()
        return any(each == column or not isinstance(each, str) for each in named)
    if "sklearn" in libraries and hasattr(estimator, "categorical_features"):
        return estimator.categorical_features is not None and n_labels <= estimator.max_bins
    return True


def _lengths(frame: pd.DataFrame) -> pd.Series:
    """Return, for each row, the length of its series."""
    return frame.groupby("unique_id")["ds"].transform("size")


def _with_widths(answer: pd.DataFrame, bounds: pd.DataFrame) -> pd.DataFrame:
    """Put the intervals of another fit or origin around these forecasts, step by step."""
    answer, bounds = (
        each.set_index(["unique_id", each.groupby("unique_id").cumcount()])
        for each in (answer, bounds)
    )
    widths = bounds.drop(columns=["ds", "yhat"]).sub(bounds["yhat"], axis=0).reindex(answer.index)
    return answer.join(widths.add(answer["yhat"], axis=0))


def _needs_numbers(estimator: Any) -> bool:
    """Return whether this is a bare scikit-learn estimator that cannot read labels."""
    is_own = type(estimator).__module__.startswith("sklearn.")
    return is_own and not {"steps", "categorical_features"} & estimator.get_params(False).keys()


def _with_one_hot(estimator: Any) -> Any:
    from sklearn.compose import make_column_selector, make_column_transformer
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder

    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    labels = make_column_selector(dtype_include="category")
    return make_pipeline(
        make_column_transformer((encoder, labels), remainder="passthrough"), estimator
    )
