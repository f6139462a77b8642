"""Trilateration as a linear system, for all targets at once (the paper's section 5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Bools, Floats, Ints
from rangefix.errors import InputError
from rangefix.limits import MAX_METRES

FLAT = 1e-6
"""Anchors thinner than this share of the layout's size count as one line or plane."""


@dataclass(frozen=True)
class LinearSystem:
    """xᵢ·q + c = ½(‖xᵢ‖² − dᵢ²) for each link i, in a centred frame of unit size.

    The paper's right-hand side also has ½d² of the central anchor in every row. The free constant
    c absorbs that and any shift of the origin, so neither changes q or the residuals.
    """

    rows: Floats
    """(n, m, r + 1) the matrix [X 1] of each target, with zero rows for missing links."""
    values: Floats
    """(n, m) right-hand sides, 0 for missing links."""
    basis: Ints
    """(n, r + 1) links whose rows are independent."""
    solvable: Bools
    """Which of the caller's targets the n above are."""
    centre: Floats
    scale: float

    @classmethod
    def of(cls, anchors: Floats, ranges: Floats, spare_links: int) -> 'LinearSystem':
        """Keep the targets with `spare_links` more than the r + 1 that fix a position."""
        dimensions = anchors.shape[1]
        centre = anchors.mean(axis=0) if len(anchors) else np.zeros(dimensions)
        scale = float(np.abs(anchors - centre).sum()) / max(anchors.size, 1)
        scale = scale if scale > 1 / MAX_METRES else 1.0
        unit = (anchors - centre) / scale

        heard = np.abs(ranges) <= MAX_METRES
        rows = np.column_stack([unit, np.ones(len(unit))]) * heard[..., None]
        squared = (np.where(heard, ranges, 0.0) / scale) ** 2
        values = 0.5 * (np.sum(unit**2, axis=1) - squared) * heard

        solvable = heard.sum(axis=1) >= dimensions + 1 + spare_links
        basis, independent = _independent_rows(rows[solvable])
        solvable[solvable] = independent
        return cls(rows[solvable], values[solvable], basis[independent], solvable, centre, scale)

    @classmethod
    def without_central(cls, anchors: ArrayLike, ranges: ArrayLike) -> 'LinearSystem':
        """The system of Algorithms 1 and 2: the last anchor is spent, and R̄ must have a row."""
        anchors, ranges = checked_arrays(anchors, ranges)
        return cls.of(anchors[:-1], ranges[:, :-1], spare_links=1)

    def for_all_targets(self, results: Floats) -> Floats:
        """Spread the solvable targets' results over all targets, with NaN for the others."""
        spread = np.full((len(self.solvable), *results.shape[1:]), np.nan)
        spread[self.solvable] = results
        return spread

    def positions(self, solutions: Floats) -> Floats:
        """Turn (n, r) solutions into every target's position in the caller's frame."""
        return self.for_all_targets(solutions * self.scale + self.centre)


def checked_anchors(anchors: ArrayLike) -> Floats:
    """Return `anchors` as an (m, 2) or (m, 3) array, or say why they are not one."""
    checked = _numbers(anchors, 'anchors')
    if checked.ndim != 2 or checked.shape[1] not in (2, 3):
        raise InputError(f'anchors must have the shape (m, 2) or (m, 3), not {checked.shape}')
    if not np.all(np.abs(checked) <= MAX_METRES):
        raise InputError(f'anchors must be finite and within {MAX_METRES:g} m of the origin')
    return checked


def checked_arrays(anchors: ArrayLike, ranges: ArrayLike) -> tuple[Floats, Floats]:
    """Return (m, r) anchors and (n, m) ranges, or say why they do not fit together."""
    anchors, ranges = checked_anchors(anchors), np.atleast_2d(_numbers(ranges, 'ranges'))
    if ranges.shape[1:] != (len(anchors),):
        raise InputError(
            f'ranges must have a row for each target and a column for each of the '
            f'{len(anchors)} anchors, not the shape {ranges.shape}'
        )
    return anchors, ranges


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f'{name} must be rows of numbers, all of one length') from None


def _independent_rows(rows: Floats) -> tuple[Ints, Bools]:
    """Pick rows by pivoted Gram-Schmidt, and say for which targets they span the space."""
    count, _, unknowns = rows.shape
    basis = np.zeros((count, unknowns), dtype=int)
    independent = np.ones(count, dtype=bool)
    each = np.arange(count)
    for column in range(unknowns if count else 0):
        lengths = np.linalg.norm(rows, axis=2)
        basis[:, column] = longest = lengths.argmax(axis=1)
        independent &= lengths[each, longest] > FLAT
        direction = rows[each, longest] / np.maximum(lengths[each, longest], FLAT)[:, None]
        rows = rows - (rows @ direction[..., None]) * direction[:, None]
    return basis, independent
