"""`rangefix.survey`"""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from rangefix.anchors import Anchors
from rangefix.errors import InputError
from rangefix.measurements import Measurements
from rangefix.surveying.result import Survey
from rangefix.surveying.settings import SurveySettings


def survey(
    log: Measurements,
    anchors: Anchors | None = None,
    track: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    *,
    sigmas: Mapping[str, float] | None = None,
    dimensions: int | None = None,
    anchor_height: float | None = None,
    side: str = 'any',
    anticlockwise: str | None = None,
    track_shift: float = 0.0,
) -> Survey:
    """Place anchors from their ranges to each other, to targets on a known track, or both.

    `anchors` are those that are known: exactly, unless they are in `sigmas`. `track` is columns of
    time, target and (n, 2) or (n, 3) position. The rest are the options of `rangefix survey`.
    """
    from rangefix.surveying.readings.track import tracks_of
    from rangefix.surveying.run import run_survey

    if not isinstance(log, Measurements) or not isinstance(anchors, Anchors | None):
        raise InputError('survey takes the log as Measurements, and known anchors as Anchors')
    if track is not None and not (isinstance(track, tuple | list) and len(track) == 3):
        raise InputError('a track is three columns: (time, target, position)')
    settings = SurveySettings(
        dimensions=dimensions,
        anchor_height=anchor_height,
        side=side,
        anticlockwise=anticlockwise,
        track_shift=track_shift,
    )
    known = Anchors([], []) if anchors is None else anchors
    return run_survey(log, known, sigmas or {}, tracks_of(*track) if track else {}, settings)
