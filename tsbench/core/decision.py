"""The record of one test behind an automatic choice."""

import math
from typing import NamedTuple


class Decision(NamedTuple):
    """Why a choice came out as it did; in a run, a row of `decisions`.

    `subject` is what was chosen, such as "d", and `test` the test or rule behind it. `conclusion`
    is a sentence for people. `statistic` and `p_value` are the test's, or NaN if it has none.

    >>> from tsbench.analysis import choose_seasonal_d
    >>> choose_seasonal_d([1.0, 2.0, 3.0], period=12)[1][0].conclusion
    'D = 0: 3 points are too few to judge a season of 12'
    """

    subject: str
    test: str
    conclusion: str
    statistic: float = math.nan
    p_value: float = math.nan
