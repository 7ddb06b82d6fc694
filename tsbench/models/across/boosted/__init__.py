"""Gradient boosting across series."""

from tsbench.models.across.boosted.model import Boosted

__all__ = ["Boosted"]
