"""Runs written straight to the store, from forecasts that a test dictates."""

import numpy as np
import pyarrow as pa

from tsbench.core.scales import describe_histories
from tsbench.evaluation.losses.scores import score
from tsbench.results import Run
from tsbench.store.folder import RunFolder, encode, part_name
from tsbench.store.manifest import DataRecord, Entry, ExperimentRecord, Manifest
from tsbench.store.schemas import bound_columns, schemas

Z = {80: 1.2815515655446004, 95: 1.959963984540054}


def off_by(error, sigma=None, fails=lambda uid, cutoff: False):
    """A model that knows the future, and misses it by `error`: a number or f(uid, cutoff)."""

    def model(uid, past, future):
        if fails(uid, len(past) - 1):
            raise ValueError(f"did not converge on {len(past)} points")
        miss = error(uid, len(past) - 1) if callable(error) else error
        return np.nan_to_num(future) + miss, sigma

    return model


def tables(series, models, horizon=1, windows=1, period=1, scheme="rolling", origins=slice(None)):
    """A model is f(uid, past, future) -> (yhat, sigma or None). Times count from 0."""
    rows = {name: [] for name in schemas(pa.int64(), Z)}
    for uid, y in series.items():
        rows["series"] += [{"unique_id": uid, "ds": t, "y": value} for t, value in enumerate(y)]
    for name, model in models.items():
        for uid, y in series.items():
            y = np.asarray(y, dtype=float)
            for size in range(len(y) - horizon - windows + 1, len(y) - horizon + 1)[origins]:
                fold = {"scheme": scheme, "model": name, "unique_id": uid, "cutoff": size - 1}
                if size <= period:
                    skipped = {"cutoff": None, "horizon": 0, "status": "skipped"}
                    rows["fits"].append(fold | skipped | {"message": "too short"})
                    continue
                past, future = y[:size], y[size : size + horizon]
                scale = np.nanmean(np.abs(past[period:] - past[:-period])) or None
                fit = fold | {"horizon": horizon, "scale": scale, "period": period, "seconds": 0.5}
                fit |= _history(past, period)
                try:
                    yhat, sigma = model(uid, past, future)
                except ValueError as error:
                    rows["fits"].append(fit | {"status": "failed", "message": str(error)})
                    continue
                rows["fits"].append(fit | {"status": "ok", "spec": name, "n_train": size})
                rows["forecasts"] += _steps(fold, future, yhat, sigma)
    return {
        name: pa.Table.from_pylist(rows[name], schema)
        for name, schema in schemas(pa.int64(), Z).items()
    }


def _history(past, period):
    offsets, first = np.array([0, len(past)]), np.array([0])
    columns = describe_histories(past, offsets, np.array([period]), first, offsets[1:])
    return {name: None if np.isnan(values[0]) else values[0] for name, values in columns.items()}


def _steps(fold, future, yhat, sigma):
    for index, (y, mean) in enumerate(zip(future, yhat, strict=True)):
        row = fold | {"ds": fold["cutoff"] + index + 1, "step": index + 1, "yhat": mean}
        row["y"] = None if np.isnan(y) else y
        if sigma is not None:
            row["sigma"] = spread = np.broadcast_to(sigma, len(future))[index]
            for level, z in Z.items():
                lower, upper = bound_columns(level)
                row |= {lower: mean - z * spread, upper: mean + z * spread}
        yield row


def store(path, series, models, *, metric="rmse", batch=1000, pieces=1, name="test", **options):
    """`batch` series go in a group, whose origins are split over `pieces` parts."""
    folder = RunFolder(path)
    ids, windows = list(series), options.get("windows", 1)
    edges = np.linspace(0, windows, pieces + 1).astype(int)
    for start in range(0, len(ids), batch):
        some = {uid: series[uid] for uid in ids[start : start + batch]}
        parts = [
            tables(some, models, origins=slice(*edges[piece : piece + 2]), **options)
            for piece in range(pieces)
        ]
        whole = [pa.concat_tables(part[table] for part in parts) for table in ("fits", "forecasts")]
        parts[0]["scores"] = score(*whole, list(Z), series=parts[0]["series"])
        for piece, part in enumerate(parts):
            files = {table: encode(content) for table, content in part.items()}
            folder.write_part(part_name(f"{start:06d}", piece), files)
    entries = [Entry(model, model, f"{model}()") for model in models]
    schemes = [Entry(options.get("scheme", "rolling"), "RollingWindow", "RollingWindow()")]
    experiment = ExperimentRecord(name, entries, schemes, entries[0].name, metric, list(Z))
    data = DataRecord(name, n_series=len(ids), n_observations=sum(map(len, series.values())))
    folder.write_manifest(Manifest("run", experiment, data, state="complete"))
    return Run(folder)
