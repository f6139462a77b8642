"""The settings of a survey."""

from dataclasses import dataclass

from rangefix.errors import InputError
from rangefix.limits import MAX_METRES
from rangefix.settings import check_settings, setting


@dataclass(frozen=True, kw_only=True)
class SurveySettings:
    """What the ranges cannot tell."""

    dimensions: int | None = setting(
        None,
        int,
        '2 takes everything as level, and 3 solves for z. By default as the known anchors, or '
        'else the track.',
        low=2,
        high=3,
        metavar='2|3',
    )
    anchor_height: float | None = setting(
        None,
        float,
        'The z of every anchor that has none given. Only x and y are then solved for.',
        unit='m',
        low=-MAX_METRES,
        high=MAX_METRES,
    )
    side: str = setting(
        'any',
        str,
        'Which side of a level track, or of level known anchors, the others are on. Implies 3-D.',
        choices=('any', 'above', 'below'),
    )
    anticlockwise: str | None = setting(
        None,
        str,
        'Three anchors in anticlockwise order, seen from above. Settles a mirror image; with '
        'nothing known, the first is the origin and the second lies on the x axis.',
        metavar='A,B,C',
    )
    track_shift: float = setting(
        0.0,
        float,
        "What to add to the track's times to get the log's.",
        unit='s',
        low=-1e11,
        high=1e11,
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if self.side != 'any' and (self.dimensions == 2 or self.anchor_height is not None):
            raise InputError('side applies only where z is solved for')
        if self.dimensions == 3 and self.anchor_height is not None:
            raise InputError('give an anchor height, or 3 dimensions to solve for it, but not both')
        if self.anticlockwise is not None and not len(self.turn) == len(set(self.turn)) == 3:
            raise InputError(
                f'anticlockwise needs three different ids, as in A,B,C, not {self.anticlockwise!r}'
            )

    @property
    def wants_z(self) -> bool:
        return self.dimensions == 3 or self.side != 'any'

    @property
    def turn(self) -> list[str]:
        return (
            [name.strip() for name in self.anticlockwise.split(',')] if self.anticlockwise else []
        )
