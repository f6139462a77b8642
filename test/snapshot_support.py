"""Random snapshots with a known truth, for the tests of the estimator."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

LAYOUT = np.array([(0, 0), (100, 0), (100, 100), (0, 100), (50, -20), (-20, 50)], dtype=float)


class Snapshot(NamedTuple):
    anchors: np.ndarray
    targets: np.ndarray
    ranges: np.ndarray
    wrong: np.ndarray


def distances(targets, anchors):
    return np.linalg.norm(np.asarray(targets, dtype=float)[..., None, :] - anchors, axis=-1)


def ring(count, radius=100.0):
    angles = 2 * np.pi * np.arange(count) / count + 0.1 * np.sin(np.arange(count))
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def snapshot(rng, n, m, noise, *, wrong=0.0, short=0.0, loss=0.0, dimensions=2, size=100.0):
    """Scatter anchors and targets in a box. Wrong links are off by 10 to 100 times the noise."""
    anchors = rng.uniform(-size, size, (m, dimensions))
    targets = rng.uniform(-size, size, (n, dimensions))
    heard = rng.random((n, m)) >= loss
    is_wrong = (rng.random((n, m)) < wrong) & heard
    gross = 10 ** rng.uniform(1, 2, (n, m)) * np.where(rng.random((n, m)) < short, -1, 1)
    ranges = distances(targets, anchors) + noise * (rng.normal(size=(n, m)) + is_wrong * gross)
    return Snapshot(anchors, targets, np.where(heard, np.abs(ranges), np.nan), is_wrong)


def covered(positions, covariances, truth):
    """For each target with a fix, whether its 95% ellipse holds the truth."""
    fixed = ~np.isnan(positions[:, 0])
    errors = (positions - truth)[fixed]
    squares = np.einsum('ni,nij,nj->n', errors, np.linalg.inv(covariances[fixed]), errors)
    return squares < chi2.ppf(0.95, truth.shape[1])


def errors(positions, truth):
    return np.linalg.norm(positions - truth, axis=-1)
