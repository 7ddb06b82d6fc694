"""What each residual test asks, and what its outcome means."""

from typing import NamedTuple


class Reading(NamedTuple):
    name: str
    null: str
    passed: str
    failed: str


_EVEN = "No sign that the spread changes over time."
READINGS = {
    "ljung-box": Reading(
        "Ljung-Box",
        "Uncorrelated",
        "No sign of a pattern left in the residuals.",
        "A pattern is left that a better model could use.",
    ),
    "mean": Reading(
        "t-test", "Zero mean", "No sign of bias.", "The fit runs too high or too low on average."
    ),
    "levene": Reading(
        "Levene", "Even spread", _EVEN, "The spread changes over time; a transform may steady it."
    ),
    "bartlett": Reading(
        "Bartlett", "Even spread", _EVEN, "The spread changes over time, or the tails are heavy."
    ),
    "shapiro-wilk": Reading(
        "Shapiro-Wilk",
        "Normal",
        "No sign of skew or heavy tails.",
        "Not normal, so intervals that assume it may mislead.",
    ),
    "arch-lm": Reading(
        "ARCH-LM",
        "No clustering",
        "No sign that large errors come in runs.",
        "Large errors come in runs, which GARCH errors can model.",
    ),
    "ljung-box-squared": Reading(
        "Ljung-Box on squares",
        "No clustering",
        "No sign of clustering that the variance model missed.",
        "The variance model leaves some clustering unexplained.",
    ),
}
