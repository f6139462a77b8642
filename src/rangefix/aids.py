"""What is known besides the readings, as columns: anchors' positions, odometry and depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Bools, Floats, Ints, Texts
from rangefix.errors import InputError

_Kind = TypeVar('_Kind', bound='_Rows')


class _Rows:
    """Columns of one length, named by the subclass's `__slots__`."""

    __slots__: tuple[str, ...] = ()
    time: Floats

    def _fill(self, ids: str, **given: ArrayLike) -> None:
        kind = type(self).__name__
        try:
            columns: dict[str, Any] = {
                name: np.asarray(values, dtype=object if name == ids else float)
                for name, values in given.items()
            }
        except (TypeError, ValueError) as error:
            raise InputError(f'{kind} needs numbers in all but `{ids}`: {error}') from None
        for name, column in columns.items():
            columns[name] = _points(column, kind) if name == 'position' else np.ravel(column)
        lengths = {len(column) for column in columns.values()} - {1}
        if len(lengths) > 1:
            found = ', '.join(f'{len(column)} in `{name}`' for name, column in columns.items())
            raise InputError(f'{kind} needs columns of one length, not {found}')
        count = lengths.pop() if lengths else 1
        for name, column in columns.items():
            setattr(self, name, np.array(np.broadcast_to(column, (count, *column.shape[1:]))))

    @classmethod
    def concatenate(cls: type[_Kind], parts: Sequence[_Kind]) -> _Kind:
        """Join batches end to end. If only some have a z, it is NaN in the others."""
        if not parts:
            return cls(**{name: [] for name in cls.__slots__})
        joined = object.__new__(cls)
        for name in cls.__slots__:
            columns = [getattr(part, name) for part in parts]
            setattr(
                joined, name, np.concatenate(_alike(columns) if name == 'position' else columns)
            )
        return joined

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self: _Kind, rows: int | slice | Ints | Bools) -> _Kind:
        part = object.__new__(type(self))  # the columns are already checked
        chosen = [rows] if isinstance(rows, int | np.integer) else rows
        for name in self.__slots__:
            setattr(part, name, getattr(self, name)[chosen])
        return part


class AnchorPositions(_Rows):
    """Rows of time (s), anchor, position (m) and that position's sigma on each axis (m).

    `position` is (n, 2) or (n, 3). A z or a sigma that is not known is NaN. A single value, or a
    single position, stands for its whole column.
    """

    __slots__ = ('anchor', 'position', 'sigma', 'time')
    anchor: Texts
    position: Floats
    sigma: Floats

    def __init__(
        self, time: ArrayLike, anchor: ArrayLike, position: ArrayLike, sigma: ArrayLike = np.nan
    ):
        self._fill('anchor', time=time, anchor=anchor, position=position, sigma=sigma)


class Odometry(_Rows):
    """Rows of time (s), target, position (m) and yaw (rad): a dead-reckoned pose.

    The pose is in the target's own frame, whose place and direction need not be known and may
    drift. `position` is (n, 2) or (n, 3). A single value stands for its whole column.
    """

    __slots__ = ('position', 'target', 'time', 'yaw')
    target: Texts
    position: Floats
    yaw: Floats

    def __init__(self, time: ArrayLike, target: ArrayLike, position: ArrayLike, yaw: ArrayLike):
        self._fill('target', time=time, target=target, position=position, yaw=yaw)


class Depths(_Rows):
    """Rows of time (s), target and z (m, up, so negative under water).

    A single value stands for its whole column.
    """

    __slots__ = ('target', 'time', 'z')
    target: Texts
    z: Floats

    def __init__(self, time: ArrayLike, target: ArrayLike, z: ArrayLike):
        self._fill('target', time=time, target=target, z=z)


@dataclass(frozen=True)
class Aids:
    """All of these that go with one log."""

    anchor_positions: AnchorPositions | None = None
    odometry: Odometry | None = None
    depths: Depths | None = None

    @classmethod
    def concatenate(cls, parts: Sequence['Aids']) -> 'Aids':
        """Join each kind end to end. One that has no rows is None."""
        return cls(
            AnchorPositions.concatenate([p.anchor_positions for p in parts if p.anchor_positions])
            or None,
            Odometry.concatenate([part.odometry for part in parts if part.odometry]) or None,
            Depths.concatenate([part.depths for part in parts if part.depths]) or None,
        )


def _points(given: Floats, kind: str) -> Floats:
    points = np.empty((0, 2)) if given.shape == (0,) else np.atleast_2d(given)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f'{kind} needs 2 or 3 coordinates in each position, not {given.shape}')
    return points


def _alike(positions: list[Floats]) -> list[Floats]:
    filled = [part for part in positions if len(part)] or positions[:1]
    width = max(part.shape[1] for part in filled)
    return [
        np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values=np.nan)
        for part in filled
    ]
