"""What a survey finds."""

from dataclasses import dataclass

from rangefix.anchors import Anchors
from rangefix.arrays import Floats
from rangefix.model import RangeModel


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """The arrays follow `anchors.ids`: the anchors that were given, and those that were placed."""

    anchors: Anchors
    sigmas: Floats
    """The standard deviation of each position, in its worst direction."""
    covariances: Floats
    """(m, r, r), in the r coordinates that were solved for."""
    status: tuple[str, ...]
    """Each is known, ok, weak or ambiguous."""
    rivals: Floats
    """Where else an ambiguous anchor may be; NaN for the others."""
    unplaced: tuple[str, ...]
    """The anchors that the log names, but cannot place."""
    rejected: dict[tuple[str, str], float]
    """The pairs whose range does not fit, and by how many metres it is too long."""
    pairs: tuple[tuple[str, str], ...]
    """All pairs of placed anchors that ranged to each other."""
    model: RangeModel
    frame: str
    """What the coordinates mean."""
    advice: tuple[str, ...]
    """What is not pinned down, and what to measure next."""
