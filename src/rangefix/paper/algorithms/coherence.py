"""What the paper proves about a layout (sections 8 and 9), and its Algorithm 3."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.paper.algorithms.system import FLAT, checked_anchors


def annihilator(anchors: ArrayLike) -> Floats:
    """Return the paper's R̄: orthonormal rows with R̄X = 0 and R̄1 = 0. The last anchor is central."""
    others = checked_anchors(anchors)[:-1]
    _require_spare_link(len(others) + 1, others.shape[1])
    centred = others - others.mean(axis=0)
    spread = np.linalg.svd(centred, compute_uv=False)
    if spread[-1] <= FLAT * spread[0]:
        shape = 'on one line' if others.shape[1] == 2 else 'in one plane'
        raise InputError(f'the anchors other than the central one must not lie {shape}')
    return _null_space(np.column_stack([centred / spread[0], np.ones(len(others))]).T).T


def coherence(anchors: ArrayLike) -> float:
    """Return μ(R̄), the largest cosine between two of its columns. Lower is better."""
    columns = annihilator(anchors)
    lengths = np.linalg.norm(columns, axis=0)
    if lengths.min() <= FLAT:
        return 1.0  # an error on that link cannot be seen at all
    cosines = (columns.T @ columns) / np.outer(lengths, lengths)
    return min(float(np.abs(np.triu(cosines, 1)).max()), 1.0)


def welch_bound(anchor_count: int, dimensions: int = 2) -> float:
    """Return the coherence that no layout of this many anchors can go below."""
    _require_spare_link(anchor_count, dimensions)
    rows, columns = anchor_count - dimensions - 2, anchor_count - 1
    return math.sqrt((columns - rows) / (rows * (columns - 1)))


def guaranteed_outliers(anchors: ArrayLike) -> int:
    """Return the largest k < ½(1 + 1/μ): Algorithm 1 is exact with up to k bad links of any size.

    The other links must be exact. A bad link to the central anchor does not count.
    """
    return math.ceil(0.5 * (1.0 + 1.0 / coherence(anchors)) - 1e-9) - 1


def algorithm_3(anchor_count: int, rng: np.random.Generator, dimensions: int = 2) -> Floats:
    """Return the anchors of Algorithm 3 as published, of unit size, with the central one last.

    Every R̄ with orthonormal rows minimises its objective, so it does not lower the coherence.
    `rangefix design --objective coherence` does.
    """
    _require_spare_link(anchor_count, dimensions)
    rows = anchor_count - dimensions - 2
    zero_sum = _null_space(np.ones((1, anchor_count - 1)))
    rotation = np.linalg.qr(rng.standard_normal((rows, rows)))[0]
    positions = _null_space(rotation @ zero_sum[:, :rows].T)[:, :dimensions]
    return np.vstack([positions, np.zeros(dimensions)])


def _require_spare_link(anchor_count: int, dimensions: int) -> None:
    if dimensions not in (2, 3):
        raise InputError(f'dimensions must be 2 or 3, not {dimensions!r}')
    if anchor_count < dimensions + 3:
        raise InputError(f"the paper's method needs {dimensions + 3} anchors in {dimensions}-D")


def _null_space(matrix: Floats) -> Floats:
    from scipy.linalg import null_space  # slow to load, and `import rangefix` passes through here

    return null_space(matrix)
