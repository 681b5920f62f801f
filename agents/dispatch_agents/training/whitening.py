"""Whitening a network's inputs, so that they have mean 0 and are nearly uncorrelated."""

from typing import NamedTuple, Self

import numpy as np

from dispatch_agents.networks.dense import Layer
from dispatch_env.engine.api import Array


class Whitening(NamedTuple):
    """The map from inputs to `(inputs - mean) @ matrix`."""

    mean: Array
    matrix: Array

    @classmethod
    def of(cls, rows: Array, ridge: float) -> Self:
        """Return the whitening of a sample, which has a row of inputs for each case.

        The `ridge` keeps it from magnifying what hardly varies.
        """
        mean, spread = rows.mean(axis=0), np.maximum(rows.std(axis=0), ridge)
        variances, axes = np.linalg.eigh(np.cov(rows / spread, rowvar=False))
        return cls(mean, (axes / np.sqrt(variances + ridge)) @ axes.T / spread[:, None])

    def apply(self, inputs: Array) -> Array:
        """Return the whitened inputs."""
        return np.asarray((inputs - self.mean) @ self.matrix, np.float32)

    def folded_into(self, layer: Layer) -> Layer:
        """Return a layer that does to raw inputs what this one does to whitened ones."""
        weights = self.matrix @ layer.weights
        return Layer(weights, layer.biases - self.mean @ weights)
