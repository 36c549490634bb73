"""The distribution of g, from the samples that nested intervals of it leave behind."""

import math

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.probability.genealogy import Product
from reliability_fem.result.distribution import OutputDistribution


class Shells:
    """The values between each threshold and the next, and the probability that each stands for."""

    def __init__(self) -> None:
        self._g: list[Floats] = []
        self._weights: list[Floats] = []
        self._cov_at = [(1.0, 0.0)]

    def add(self, g: Floats, weights: Floats, threshold: float, product: Product) -> None:
        """Narrow the `product` to ``g <= threshold``, by a sample whose `weights` sum to 1."""
        left = (g > threshold) | (threshold == 0)
        self._g.append(g[left])
        self._weights.append(weights[left] * math.exp(product.log_value))
        product.multiply(weights * (g <= threshold))
        product.multiply(weights, power=-1)
        self._cov_at.append((math.exp(product.log_value), product.spread().log_std))

    def curve(self) -> OutputDistribution | None:
        """Return the distribution, once the threshold has reached 0."""
        g, weights = np.concatenate(self._g), np.concatenate(self._weights)
        return OutputDistribution.from_samples(g, weights, np.array(self._cov_at[::-1]))
