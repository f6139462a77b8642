"""Learns the errors that all targets share: a scale, an offset, and a bias for each anchor.

This is the second stage of Friedland's filter (1969). Each track ignores these errors but carries
its sensitivity to them, and its innovations are the evidence here. So all targets inform one
estimate, at a cost that is linear in their number.

The estimate averages over narrow and wide priors by how well each explains the evidence. An error
that the geometry cannot show, or that is not there, therefore stays at its nominal value.
"""

from itertools import product

import numpy as np

from rangefix.arrays import Floats

SCALE, OFFSET, FIRST_BIAS = 0, 1, 2

_MEMORY_S = 1800.0


class Calibration:
    """`errors` and their `covariance`, in the order scale, offset, anchor biases."""

    def __init__(self, anchor_count: int):
        size = FIRST_BIAS + anchor_count
        self.errors = np.zeros(size)
        self.covariance = np.zeros((size, size))
        self._information = np.zeros((size, size))
        self._evidence = np.zeros(size)

    def observe(
        self, effects: Floats, left: Floats, innovations: Floats, precision: Floats
    ) -> None:
        """Take in innovations on which the errors have the `effects`: their first columns.

        `left` is what remains of the effects once the tracks have taken in the innovations.
        """
        size = len(self.errors)
        weighted, effects = left[:, :size].T * precision, effects[:, :size]
        information = weighted @ effects
        self._information += (information + information.T) / 2
        self._evidence += weighted @ (innovations + effects @ self.errors)

    def variances(self, effects: Floats) -> Floats:
        """Return what the doubt about the errors adds to the variance of each innovation."""
        effects = effects[:, : len(self.errors)]
        return np.einsum('rk,rk->r', effects @ self.covariance, effects)

    def revise(self, priors: tuple[Floats, Floats, Floats], seconds: float) -> Floats:
        """Estimate anew, and return the change.

        `priors` lists the standard deviations to consider for the scale, the offset and the biases.
        """
        kept = np.exp(-seconds / _MEMORY_S)
        self._information *= kept
        self._evidence *= kept

        size = len(self.errors)
        spreads = np.array(list(product(*priors)))[:, np.minimum(np.arange(size), FIRST_BIAS)]
        spread_products = spreads[:, :, None] * spreads[:, None, :]
        whitened = self._information * spread_products + np.eye(size)
        covariances = np.linalg.inv(whitened) * spread_products
        estimates = covariances @ self._evidence
        support = (estimates @ self._evidence - np.linalg.slogdet(whitened)[1]) / 2
        weights = np.exp(support - support.max())
        weights /= weights.sum()

        change = weights @ estimates - self.errors
        self.errors = self.errors + change
        apart = estimates - self.errors
        self.covariance = np.tensordot(weights, covariances, 1) + (apart.T * weights) @ apart
        return change

    def forget_anchor(self, anchor: int) -> None:
        """Withdraw all that was learned from one anchor's level, keeping the rest."""
        entry = FIRST_BIAS + anchor
        column = self._information[entry].copy()
        if column[entry] > 0:
            self._evidence -= column * self._evidence[entry] / column[entry]
            self._information -= np.outer(column, column) / column[entry]
