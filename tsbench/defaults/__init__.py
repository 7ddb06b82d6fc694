"""The experiment that a data file gets when it has no experiment file."""

from tsbench.defaults.experiment import default_experiment

__all__ = ["default_experiment"]
