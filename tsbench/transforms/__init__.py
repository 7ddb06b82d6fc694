"""Transforms for a `Pipeline`: each is fitted on a training window, applied, and inverted."""

from tsbench.protocol.transform import FittedTransform, Transform
from tsbench.transforms.deseasonalize import Deseasonalize
from tsbench.transforms.detrend import Detrend
from tsbench.transforms.difference import Difference
from tsbench.transforms.power import BoxCox, Log

__all__ = [
    "BoxCox",
    "Deseasonalize",
    "Detrend",
    "Difference",
    "FittedTransform",
    "Log",
    "Transform",
]
