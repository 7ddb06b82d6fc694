"""Compiled recursions: arrays in, arrays out, one recursion a file.

A model names the modules that it calls in its `Tags.libraries`, so that a run compiles those, and
only those, before its first fit. Any other is compiled when it is first called.
"""

MOMENTS_KERNELS = ("tsbench.kernels.moments",)
STL_KERNELS = ("tsbench.kernels.stl",)
SARIMA_KERNELS = ("tsbench.kernels.sarima_likelihood", "tsbench.kernels.sarima_state", *STL_KERNELS)
SARIMA_GAP_KERNELS = ("tsbench.kernels.sarima_gaps",)
SMOOTHING_KERNELS = ("tsbench.kernels.smoothing",)
THETA_KERNELS = ("tsbench.kernels.theta",)
GARCH_KERNELS = ("tsbench.kernels.garch",)
INTERMITTENT_KERNELS = ("tsbench.kernels.intermittent",)
# What one model may call on behalf of another, as SARIMA does to forecast an observed regressor.
SHARED_KERNELS = (*SARIMA_KERNELS, *SARIMA_GAP_KERNELS, *SMOOTHING_KERNELS)
