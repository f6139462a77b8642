"""What the engine knows about its input and its anchors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class AnchorHealth:
    """One anchor's recent record."""

    anchor: str
    state: Literal['ok', 'silent', 'suspect']
    rate_hz: float
    loss: float
    """Share of expected readings that did not arrive, judged by each target's sending rate."""
    clock_offset_s: float
    """Typical stamp minus time of arrival; NaN where arrival times are not known.

    In a log, it is how far a suspect anchor's clock seems to be from the others'.
    """
    clock_correction_s: float = 0.0
    """What is being added to its stamps."""
    explanation: str = ''
    """A plain sentence on why the anchor is suspect."""
    apparent_position: tuple[float, ...] | None = None
    """Where a suspect anchor seems to be, if the readings agree on a place."""
    position: tuple[float, ...] | None = None
    """Where a moving anchor last was. None for one that stays where it was put."""


@dataclass(frozen=True, kw_only=True)
class Health:
    """Counts since the last reset, and the anchors as they are now."""

    received: int
    dropped: Mapping[str, int]
    """Readings not used, by a short plain reason such as 'unknown anchor'."""
    unknown_anchors: tuple[str, ...]
    targets: int
    anchors: tuple[AnchorHealth, ...]
