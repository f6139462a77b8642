"""The scenes of Tasissa and Dargie's experiments (arXiv:2507.03856, section 10)."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.errors import InputError

EXPERIMENTS = (1, 2, 3)
GAUSSIAN_NOISE_M = 0.01
"""The σ of experiment 3, which is also what the paper tells SR-Hybrid."""

# Lower and upper corners. The paper is flat; in 3-D every zone gets the near zone's extent in z.
NEAR_ZONE = np.array([[-400.0, -400.0, -400.0], [400.0, 400.0, 400.0]])
FAR_ZONES = np.array(
    [
        [[-1200.0, -600.0, -400.0], [-1000.0, 400.0, 400.0]],
        [[1200.0, -600.0, -400.0], [1400.0, 400.0, 400.0]],
    ]
)

_DRAWS_PER_ZONE = 50
_SEPARATION_M = 60.0
# Bounds of the relative error in squared distance, for good links and for bad ones.
_SQUARED_ERRORS = {1: ((0.0, 0.0), (0.2, 0.25)), 2: ((0.0, 0.05), (0.15, 0.2))}


@dataclass(frozen=True, eq=False)
class PaperScene:
    """One trial: m anchors, of which the last is the central one, and n targets."""

    anchors: Floats
    """(m, r) positions."""
    targets: Floats
    """(n, r) true positions."""
    ranges: Floats
    """(n, m) measured ranges, NaN where a link is missing."""
    far: Bools
    """(n,) which targets lie in a far zone."""
    scored: Bools
    """(n,) the α targets that the paper's metrics are taken over."""
    bad_links: Bools
    """(n, m) the grossly wrong links that were heard. Experiment 3 has none: all are noisy."""

    @property
    def corrupted(self) -> Bools:
        """(n,) which targets have a grossly wrong link."""
        return np.any(self.bad_links, axis=1)

    @property
    def distances(self) -> Floats:
        """(n, m) true distances."""
        return _distances(self.targets, self.anchors)


def paper_scene(
    experiment: int,
    anchor_count: int,
    rng: np.random.Generator,
    *,
    k: int = 3,
    alpha: int = 4,
    both_zones: bool = False,
    missing: float = 0.0,
    dimensions: int = 2,
    anchors: Floats | None = None,
) -> PaperScene:
    """Draw one trial of experiment 1, 2 or 3, in which `alpha` targets have `k` bad links each.

    The defaults are the paper's. `both_zones` lets near targets be corrupted too, `missing` is the
    chance that a link is lost, and `anchors` replaces the K-means layout, its size and dimensions.
    """
    if experiment not in EXPERIMENTS:
        raise InputError(f'the paper has experiments 1, 2 and 3, not {experiment!r}')
    if anchors is None:
        anchors = kmeans_anchors(anchor_count, rng, dimensions)
    anchors = np.asarray(anchors, dtype=float)
    targets, far = _place_targets(anchors, rng)

    eligible = np.flatnonzero(far | both_zones)
    if not 0 <= alpha <= len(eligible):
        raise InputError(f'alpha must be from 0 to {len(eligible)} in this scene, not {alpha}')
    if not 0 <= k <= len(anchors):
        raise InputError(f'k must be from 0 to the {len(anchors)} anchors, not {k}')
    scored = np.zeros(len(targets), dtype=bool)
    scored[rng.choice(eligible, alpha, replace=False)] = True

    distances = _distances(targets, anchors)
    k_of_each_row = rng.random(distances.shape).argsort(axis=1) < k
    bad_links = k_of_each_row & scored[:, None] & (experiment in _SQUARED_ERRORS)
    ranges = paper_ranges(experiment, distances, bad_links, rng)
    heard = rng.random(distances.shape) >= missing
    ranges[~heard] = np.nan
    return PaperScene(anchors, targets, ranges, far, scored, bad_links & heard)


def paper_ranges(
    experiment: int, distances: Floats, bad_links: Bools, rng: np.random.Generator
) -> Floats:
    """Measure every link once, with the experiment's errors."""
    if experiment == 3:
        # A weighted sum on every link, not a mixture: only that gives the published MSD.
        gaussian = rng.normal(0.0, GAUSSIAN_NOISE_M, distances.shape)
        uniform = rng.uniform(-100.0, 100.0, distances.shape)
        return np.abs(distances + 0.25 * gaussian + 0.75 * uniform)
    good, bad = (rng.uniform(*bounds, distances.shape) for bounds in _SQUARED_ERRORS[experiment])
    return distances * np.sqrt(1.0 + np.where(bad_links, bad, good))


def kmeans_anchors(count: int, rng: np.random.Generator, dimensions: int = 2) -> Floats:
    """The paper's layout: the K-means centres of 1,000 uniform points in the near zone."""
    from scipy.cluster.vq import kmeans2

    if not 1 <= count <= 1000 or dimensions not in (2, 3):
        raise InputError(
            f'a scene needs 1 to 1000 anchors in 2 or 3 dimensions, not {count} in {dimensions}'
        )
    points = _uniform(NEAR_ZONE, 1000, dimensions, rng)
    return kmeans2(points, points[:count].copy(), iter=40, minit='matrix')[0]


def _place_targets(anchors: Floats, rng: np.random.Generator) -> tuple[Floats, Bools]:
    zones = [
        _thinned(_uniform(zone, _DRAWS_PER_ZONE, anchors.shape[1], rng), anchors)
        for zone in (NEAR_ZONE, *FAR_ZONES)
    ]
    targets = np.vstack(zones)
    return targets, np.arange(len(targets)) >= len(zones[0])


def _thinned(points: Floats, anchors: Floats) -> Floats:
    """Drop each point that is too close to an anchor, or to an earlier point that was kept."""
    kept = _distances(points, anchors).min(axis=1) >= _SEPARATION_M
    crowded_by = np.tril(_distances(points, points) < _SEPARATION_M, -1)
    for index in np.flatnonzero(crowded_by.any(axis=1)):
        kept[index] &= not np.any(crowded_by[index] & kept)
    return points[kept]


def _uniform(zone: Floats, count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    low, high = zone[:, :dimensions]
    return rng.uniform(low, high, (count, dimensions))


def _distances(points: Floats, others: Floats) -> Floats:
    return np.linalg.norm(points[:, None] - others, axis=2)
