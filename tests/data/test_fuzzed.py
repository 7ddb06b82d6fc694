"""Any file gives a sound panel or an `InputError`."""

import pytest
from fuzzing import SAMPLES, check, damaged

from tsbench.errors import InputError


def test_damaged_files_are_read_or_refused(tmp_path):
    outcomes = [check(*damaged(seed), tmp_path) for seed in range(150)]
    assert 30 < sum(outcomes) < 120


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (SAMPLES[-1], {"encoding": "utf-16"}, "no @attribute line|not utf-16"),
        (b"," * 300_000 + b"\n1,2\n", {}, "300,001 cells, above the limit"),
        (b"t,y\n" + b"1,2\n" * 9000 + b"," * 9000, {}, "above the limit of 20,000,000 cells"),
        (
            "unique_id,ds,y\n"
            + "".join(f"{s},{t},1\n" for s in "abc" for t in (1, 2, 3))
            + "".join(f"z,{19_000_000 + t},1\n" for t in (1, 2, 3)),
            {"missing": "zero"},
            "filling with zeros would make 57,000,012 rows",
        ),
        (b"date,y\n2020-01," + b"9" * 300_000, {}, "too long"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_files_that_once_crashed_or_filled_the_memory_are_refused(
    content, options, message, read_text
):
    with pytest.raises(InputError, match=message):
        read_text(content, **options)
