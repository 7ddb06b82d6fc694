"""Damaged copies of sample files. Run as `python tests/fuzzing.py SECONDS [FIRST_SEED]`."""

import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np

from tsbench import read
from tsbench.errors import InputError

FILES = Path(__file__).parent / "data" / "files"
SAMPLES = [
    *(
        path.read_bytes()
        for path in sorted(FILES.iterdir())
        if path.suffix in (".csv", ".tsv", ".txt")
    ),
    b"unique_id,ds,y,x\n"
    + b"".join(b"%c,2021-03-28 0%d:00+01:00,%d.5,u\n" % (s, n, n) for s in b"ab" for n in range(9)),
    b"item;Jan 2020;Feb 2020;Mar 2020;Total\na;1,5;2;3;6,5\nb;-;5;6;11\nTotal;1,5;7;9;17,5\n",
    b"year,period,y\n" + b"".join(b"%d,%d,7\n" % (2020 + n // 12, n % 12 + 1) for n in range(24)),
    b"t,y,x\n1,5,1\n2,6,\n4,7,1\n5,,\n",
    b"V1,V2,V3,V4\nH1,1,2,3\nH2,5,6\n",
    b"5\n7\n\n6\n",
    *3
    * [
        b"@relation a\n@attribute series_name string\n@attribute start_timestamp date\n"
        b"@frequency monthly\n@horizon 2\n@data\nT1:2020-01-01 00-00-00:1,2,?,4\n"
        b"T2:2020-03-01 00-00-00:5,6,7\n"
    ],
]
CELLS = [
    *re.findall(
        r"\S+", '" "" , ; | # - . : / % ( ) < 0 -0 00 13 99 366 1e308 -1e308 1e999 1e99 nan inf NA'
    ),
    *re.findall(
        r"\S+",
        "0000 0001-01-01 9999-12-31 9999 2020-02-30 2020-W54 2020Q5 Q1 Jan Total 24:00 25:61",
    ),
    *re.findall(
        r"\S+",
        "+99:99 Z 1,234 1.234,5 <1 1K 1p 1e308B 2020-366 date y id year month sep= @data ? T",
    ),
    *(
        "",
        " ",
        "\t",
        "\n",
        "\r",
        "\0",
        "\x1f",
        "\x85",
        "\ufeff",
        "\u00b2",
        "\u0663",
        "\uff11",
        "\u6708",
    ),
    *("9" * 19, "9" * 400, "1" + "0" * 15, "a" * 3000, " " * 3000, '"' * 301, "1," * 500),
]
OPTIONS = {
    "frequency": [
        "daily",
        "monthly",
        "weekly",
        "yearly",
        "weekdays",
        "trading days",
        "irregular",
        "h",
    ],
    "aggregate": ["sum", "mean"],
    "missing": ["zero"],
    "layout": ["long", "wide", "rows"],
    "timezone": ["Europe/Berlin"],
    "decimal": [".", ","],
    "dayfirst": [True, False],
    "encoding": ["latin-1", "utf-16"],
    "id": [[], "column 1"],
    "known": ["x"],
    "holidays": ["US"],
}


def damaged(seed):
    """Return a sample with a few random changes, and options to read it with."""
    rng = random.Random(seed)
    data = rng.choice(SAMPLES)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        data = rng.choice([_cell, _cell, _cell, _everywhere, _lines, _bytes])(data, rng) or b"\n"
    names = rng.sample(sorted(OPTIONS), rng.choice([0, 0, 0, 1, 2, 3]))
    return data, {name: rng.choice(OPTIONS[name]) for name in names}


def _cell(data, rng):
    parts = re.split(rng.choice([rb"([,;\t\n])", rb"(\W)"]), data)
    at = rng.randrange(min(len(parts), rng.choice([12, 10**6])))
    new = rng.choice(CELLS).encode()
    parts[at] = rng.choice([new, new, parts[at] + new, new + parts[at], rng.choice(parts)])
    return b"".join(parts)


def _everywhere(data, rng):
    old = rng.choice(re.findall(rb"(?s)\d+|.", data))
    return data.replace(old, rng.choice(CELLS).encode())[:200_000]


def _lines(data, rng):
    lines = data.splitlines(keepends=True)
    a, b = sorted(rng.randrange(len(lines) + 1) for _ in range(2))
    choices = [lines[: a % 5], lines[a:], lines[:a] + lines[b:], lines[:b] + lines[a:]]
    choices += [lines[:1] + lines[:0:-1], rng.sample(lines, len(lines)), lines[:1] + lines[a:b:2]]
    return b"".join(rng.choice(choices))


def _bytes(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + rng.randbytes(rng.randrange(4)) + data[at + rng.choice([0, 1, 9, 10**6]) :]


def check(data, options, folder):
    """Read a file, which must give a sound panel or an `InputError`. Return whether it was read."""
    (path := Path(folder) / "fuzzed.csv").write_bytes(data)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            panel = read(path, **options)
    except InputError:
        return False
    starts, rises = panel.offsets[:-1], np.diff(panel.ds.view(np.int64)) > 0
    assert len(set(panel.ids)) == len(panel) > 0
    assert np.isfinite(panel.y[np.r_[starts, starts + panel.lengths - 1]]).all()
    assert not np.isinf(panel.y).any()
    assert np.delete(rises, starts[1:] - 1).all()
    return True


if __name__ == "__main__":
    first = seed = int(sys.argv[2]) if sys.argv[2:] else 0
    with tempfile.TemporaryDirectory() as scratch:
        while (began := time.process_time()) < float(sys.argv[1]):
            try:
                check(*damaged(seed), scratch)
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                own = [frame for frame in frames if "tsbench" in Path(frame.filename).parts]
                place = (own or frames)[-1]
                print(
                    seed,
                    f"{Path(place.filename).name}:{place.lineno}",
                    repr(error)[:150],
                    flush=True,
                )
            if (seconds := time.process_time() - began) > 3:
                print(seed, f"took {seconds:.0f} s", flush=True)
            seed += 1
    print(f"tried {seed - first:,} files")
