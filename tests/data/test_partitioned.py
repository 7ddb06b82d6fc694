from functools import partial

import dask
import dask.dataframe as dd
import fsspec
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from moto.server import ThreadedMotoServer

from tsbench import read
from tsbench.data.dataset import Workers
from tsbench.data.partitioned import plan as partitioned
from tsbench.data.partitioned.plan import Partitioned
from tsbench.errors import InputError

DAYS = pd.bdate_range("2020-01-01", periods=100).delete([10, 50])
FRAME = pd.DataFrame(
    {
        "unique_id": np.repeat([f"{number:03}" for number in range(20)], len(DAYS)),
        "ds": np.tile(DAYS, 20),
        "y": np.random.default_rng(0).normal(size=20 * len(DAYS)),
        "promo": np.arange(20 * len(DAYS)) % 2,
    }
).drop([5, 700])


@pytest.fixture(autouse=True)
def small_loaders(monkeypatch):
    monkeypatch.setattr(partitioned, "ROWS_PER_LOADER", 300)


def by_month(folder, frame=FRAME):
    for month, rows in frame.groupby(FRAME.ds.dt.month):
        rows.to_parquet(folder / f"{month}.parquet")
    return folder


def in_row_groups(folder):
    FRAME.to_parquet(folder / "all.parquet", row_group_size=130)
    (folder / "_SUCCESS").touch()
    FRAME.iloc[:0].to_parquet(folder / "empty.parquet")
    return folder


def in_hive_folders(folder):
    FRAME.to_parquet(folder, partition_cols=["unique_id"])
    return folder


SOURCES = {
    "a file a month": by_month,
    "row groups": in_row_groups,
    "hive": in_hive_folders,
    "spelt dates": lambda folder: by_month(
        folder, FRAME.assign(ds=FRAME.ds.dt.strftime("%d/%m/%Y"))
    ),
    "dask": lambda _: dd.from_pandas(FRAME.sample(frac=1, random_state=0), 4, sort=False),
    "dask by time": lambda _: dd.from_pandas(FRAME.set_index("ds"), 4),
}


def loaded(source):
    workers = Workers()
    return workers.compute(*source.open(workers).items)


@pytest.mark.parametrize("kind", SOURCES)
def test_each_series_is_whole_in_one_small_loader(kind, tmp_path, contents):
    whole = read(FRAME, known="promo")
    source = read(SOURCES[kind](tmp_path), known="promo")
    panels = [panel for panel in loaded(source) if panel]
    assert source.known == ("promo",)
    assert sum(map(len, panels)) == 20
    assert max(len(panel.y) for panel in panels) < 700
    assert {panel.calendar for panel in panels} == {whole.calendar}
    assert {k: v for panel in panels for k, v in contents(panel).items()} == contents(whole)


def test_files_of_whole_series_are_not_shared_between_loaders(tmp_path):
    for number, rows in FRAME.groupby(FRAME["unique_id"].astype(int) // 2):
        rows.to_parquet(tmp_path / f"{number}.parquet")
    panels = loaded(read(tmp_path))
    assert [[int(name) // 2 for name in panel.ids] for panel in panels] == [
        [number, number] for number in range(10)
    ]


def test_collect_equals_reading_the_whole_frame(tmp_path):
    whole, collected = read(FRAME, known="promo"), read(by_month(tmp_path), known="promo").collect()
    for name in ("ids", "offsets", "lengths", "ds", "y", "periods"):
        np.testing.assert_array_equal(getattr(collected, name), getattr(whole, name))
    np.testing.assert_array_equal(collected.known["promo"], whole.known["promo"])


def test_read_computes_no_partition():
    def fail(frame):
        raise AssertionError

    source = read(dd.from_pandas(FRAME, 2).map_partitions(fail, meta=FRAME.iloc[:0]))
    assert isinstance(source, Partitioned)
    assert "id 'unique_id'; time 'ds'; value 'y'" in source.description


def test_a_cluster_computes_the_loaders_one_at_a_time(tmp_path, contents):
    source = read(by_month(tmp_path))
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**options, set_as_default=False) as client:
        workers = Workers()
        workers.compute = partial(dask.compute, scheduler=client)
        workers.persist = partial(dask.persist, scheduler=client)
        loaders = source.open(workers).items
        panels = filter(None, [client.compute(loader).result() for loader in loaders])
    assert {k: v for panel in panels for k, v in contents(panel).items()} == contents(read(FRAME))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (FRAME.iloc[:1], r"'000' has 2020-01-01 twice, in row 0 of 1.parquet and row 0 of 9.parq"),
        (FRAME.iloc[:1].assign(y=np.inf), r"row 0 of 9.parquet, column 'y' is infinite"),
        (FRAME.drop(columns="y"), r"9.parquet: .*'y'"),
        (FRAME.assign(ds="2021-01-01"), "one type"),
    ],
)
def test_a_fault_in_one_file_names_it(extra, message, tmp_path):
    extra.to_parquet(by_month(tmp_path) / "9.parquet")
    with pytest.raises(InputError, match=message):
        read(tmp_path).collect()


def test_an_id_guessed_in_part_is_refused_with_the_option_that_cures_it(tmp_path):
    pd.concat([FRAME.assign(shop=name) for name in "ab"]).to_parquet(tmp_path / "all.parquet")
    with pytest.raises(InputError, match=r"twice.*tell series apart with id="):
        read(tmp_path).collect()
    assert len(read(tmp_path, id=["shop", "unique_id"]).collect()) == 40


def test_a_damaged_file_is_named(tmp_path):
    (by_month(tmp_path) / "9.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"cannot read 9\.parquet"):
        read(tmp_path).collect()


def test_store_and_item_make_the_id_and_a_row_number_does_not(tmp_path):
    rows = {"id": range(4), "date": [*DAYS[:2]] * 2, "store": 1, "item": [7, 7, 8, 8], "sales": 1}
    pd.DataFrame(rows).to_parquet(tmp_path / "a.parquet")
    assert list(read(tmp_path).collect().ids) == ["1/7", "1/8"]


def test_a_folder_on_s3_reads_like_a_local_one(tmp_path, monkeypatch, contents):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        settings = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        monkeypatch.setitem(fsspec.config.conf, "s3", settings)
        store = fsspec.filesystem("s3", **settings)
        store.mkdir("http-logs")  # which is no web address
        first, *rest = sorted(by_month(tmp_path).iterdir())
        store.put(str(first), f"http-logs/sales/{first.name}")
        early = read("s3://http-logs/sales").collect()
        # Another writer adds files, which this process must see.
        writer = fsspec.filesystem("s3", skip_instance_cache=True, **settings)
        for file in rest:
            writer.put(str(file), f"http-logs/sales/{file.name}")
        panel = read("s3://http-logs/sales").collect()
    finally:
        server.stop()
    assert early.ds.max() == np.datetime64("2020-01-31")
    assert (panel.name, contents(panel)) == ("sales", contents(read(FRAME)))
