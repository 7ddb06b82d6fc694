"""Seeded choices."""

import random

import numpy as np


class Dice(random.Random):
    """One stream for each seed and purpose, so that a new draw for one purpose moves no other."""

    def __init__(self, seed, purpose):
        super().__init__(f"{seed} {purpose}")
        self.arrays = np.random.default_rng(self.getrandbits(64))

    def chance(self, probability):
        return self.random() < probability

    def weighted(self, weights):
        return self.choices(list(weights), list(weights.values()))[0]

    def some(self, options, least, most):
        return self.sample(list(options), self.randint(least, most))
