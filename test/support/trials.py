"""Finished runs whose fixes and health are made up, so that no test rests on the engine."""

import numpy as np
from support.monitor import SQUARE, fix, health

from rangefix import Health, Measurements, Model
from rangefix.files.truth import Truth
from rangefix.report.trial import Trial
from rangefix.score.fix_table import FixTable
from rangefix.site import Site


def place_at(time):
    """Every target goes east at 0.1 m/s."""
    return 20 + time / 10, 40.0


def made_up_trial(heard, change=lambda target, time: {}, suspect=lambda time: None):
    """`heard` has each target's times, at which it has a reading from each anchor, and a fix.

    `change` gives a fix's unusual fields, and `suspect` those of A1's record while it is suspect.
    """
    rows = [(time, target) for target, times in heard.items() for time in times]
    fixes = [
        fix(
            target, time=time, **dict(zip('xy', place_at(time), strict=True)) | change(target, time)
        )
        for time, target in rows
    ]
    readings = [
        (time, target, anchor, np.hypot(*(position - place_at(time))))
        for time, target in rows
        for anchor, position in zip(SQUARE.ids, SQUARE.positions, strict=True)
    ]
    times, targets = zip(*rows, strict=True)
    truth = Truth(
        np.array(times, float), np.array(targets, object), np.array([*map(place_at, times)])
    )

    def health_at(time):
        records = [health(anchor, 'ok') for anchor in SQUARE.ids]
        if (said := suspect(time)) is not None:
            records[0] = health('A1', 'suspect', **said)
        return Health(received=0, dropped={}, unknown_anchors=(), targets=0, anchors=tuple(records))

    return Trial(
        site=Site(SQUARE),
        log=Measurements(*zip(*readings, strict=True)),
        fixes=FixTable.of(fixes),
        model=Model(),
        history=[(time, health_at(time)) for time in sorted(set(times))],
        truth=truth,
    )
