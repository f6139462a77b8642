"""The fixed radios: their ids and where they are."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.limits import MAX_ANCHORS, MAX_ID_LENGTH, MAX_METRES


@dataclass(frozen=True)
class Datum:
    """Origin of the local east-north-up frame: degrees, and metres above the WGS 84 ellipsoid."""

    latitude: float
    longitude: float
    altitude: float = 0.0


class Anchors:
    """Anchor ids with their (m, 2) or (m, 3) positions in metres, and the frame's datum if any."""

    def __init__(self, ids: Iterable[str], positions: ArrayLike, datum: Datum | None = None):
        self.ids = tuple(str(anchor) for anchor in ids)
        self.datum = datum
        _check_ids(self.ids)
        self.positions = _checked_positions(self.ids, positions)

    def __len__(self) -> int:
        return len(self.ids)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Anchors)
            and (self.ids, self.datum) == (other.ids, other.datum)
            and np.array_equal(self.positions, other.positions)
        )

    def __repr__(self) -> str:
        return f'Anchors({self.ids!r}, {self.positions.tolist()!r}, {self.datum!r})'


def _check_ids(ids: tuple[str, ...]) -> None:
    if len(ids) > MAX_ANCHORS:
        raise InputError(f'{len(ids)} anchors given; the limit is {MAX_ANCHORS}')
    for anchor, count in Counter(ids).items():
        if not 0 < len(anchor.strip()) <= MAX_ID_LENGTH:
            raise InputError(f'an anchor id needs 1 to {MAX_ID_LENGTH} characters: {anchor[:40]!r}')
        if count > 1:
            raise InputError(f'anchor {anchor!r} is listed {count} times')


def _checked_positions(ids: tuple[str, ...], positions: ArrayLike) -> Floats:
    try:
        checked = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        raise InputError('anchor positions must be numbers, all x, y or all x, y, z') from None
    if not ids and checked.size == 0:
        checked = np.empty((0, 2))
    if checked.shape not in ((len(ids), 2), (len(ids), 3)):
        raise InputError(f'{len(ids)} anchors need 2 or 3 coordinates each, not {checked.shape}')
    for anchor, position in zip(ids, checked, strict=True):
        if not np.all(np.abs(position) <= MAX_METRES):
            raise InputError(
                f'anchor {anchor!r} is at {position.tolist()}: '
                f'coordinates must be finite and within {MAX_METRES:g} m of the origin'
            )
    checked.flags.writeable = False
    return checked
