"""The manual's rules in slow, plain pandas. Nothing here may import tsbench.

A time is `t`, its place on the case's calendar. A series is a `pd.Series` indexed by `t`.
"""
