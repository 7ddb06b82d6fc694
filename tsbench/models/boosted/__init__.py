"""Gradient boosting across series."""

from tsbench.models.boosted.model import Boosted

__all__ = ["Boosted"]
