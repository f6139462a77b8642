"""Fits the calibration and the noise to stretches of the past, each with a path of its own.

Every round linearises and weighs all readings anew, so nothing that was once believed is kept.
Each stretch has its own agility too, so that motion is not taken for noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.learn.calibrating import calibrated
from rangefix.engine.learn.scoring import Syllabus, scored
from rangefix.engine.learn.stretches import Stretches, as_spans, excesses
from rangefix.engine.model import faults
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import distances_to
from rangefix.engine.solve.span import Fit, Span, fit_span

_SHARES_WEIGHT = 40.0
_SETTLED, _LEAP_SIGMAS = 0.15, 2.0
_ODD_STRETCH = 3.0
_FAR_TOO_LONG, _MINORITY = 8.0, 0.36


@dataclass(frozen=True)
class Lesson:
    """One account of the stretches."""

    radio: Radio
    stretches: Stretches
    evidence: float = -np.inf
    is_settled: bool = False

    def studied(self, syllabus: Syllabus, recency: Floats, rounds: int) -> 'Lesson':
        """Return the account after about so many rounds. `recency` weighs the stretches.

        A last leap of the calibration gets one more round, to bear it out or take it back.
        """
        lesson = self
        for done in range(1, rounds + 2):
            before, lesson = lesson.radio, lesson._round(syllabus, recency)
            if lesson.is_settled or (done >= rounds and not lesson._has_leapt(before)):
                break
        return lesson

    @property
    def good_share(self) -> float:
        return float(self.stretches['good'][self.stretches['heard']].mean())

    @property
    def obstructed(self) -> Bools:
        """Which readings are far too long, while most others in their stretch fit."""
        rows, heard = self.stretches['rows'], self.stretches['heard']
        sizes = excesses(rows, distances_to(rows, self.stretches['path']), self.radio) * heard
        misfits = (np.abs(sizes) > 3).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
        return (sizes > _FAR_TOO_LONG) & (misfits < _MINORITY)[:, None]

    def _has_leapt(self, before: Radio) -> bool:
        rows = self.stretches['rows']
        reach = float(np.median(distances_to(rows, self.stretches['path'])))
        return self.radio.sigmas_from(before, reach) > _LEAP_SIGMAS

    def _round(self, syllabus: Syllabus, recency: Floats) -> 'Lesson':
        radio, stretches = self.radio, self.stretches.copy()
        heard = stretches['heard']
        span, paths, weights = as_spans(stretches, radio)
        fit = fit_span(span, radio, 2, paths, weights)
        typical = float(np.median(fit.distances[:, 0][heard]))
        precision: Floats = (fit.whitener.swapaxes(-1, -2) @ fit.whitener)[:, 0]
        pulls, worth = fit.pulls[:, 0], stretches['worth']
        same_link = (span.renewed > 0) & heard[:, None] & heard[..., None]
        fellows, swollen = np.maximum(same_link.sum(axis=-1), 1), 1 + stretches['swelling']
        rarity = ((2 - 2 / swollen + np.log(swollen) / 2) / fellows * heard).sum(axis=1)
        trust, relief = _trust(span, fit, precision)
        evidence = float(worth @ (fit.evidence[:, 0] - rarity + relief))
        worth, recency = worth * trust, recency * trust
        steps = fit.paths[:, 0] - stretches['path']

        # Calibrate, and take from the readings what that explains.
        calibration, shift = radio.calibration, np.zeros_like(pulls)
        if syllabus.calibrates:
            calibration, gain, pulls, precision, shift, moves = calibrated(
                span, fit, precision, worth, radio, typical
            )
            evidence, steps = evidence + gain, steps + moves
        diagonal = np.maximum(
            np.einsum('nii->ni', precision), 1e-3 * (fit.whitener[:, 0] ** 2).sum(axis=1)
        )
        fit = fit._replace(
            errors=(pulls / diagonal)[:, None] + fit.excesses,
            doubts=np.maximum(1 / diagonal[:, None] - fit.variances, 0.0),
        )
        weighed = fit.weighed(span, radio)

        noise, boosts, prior, step = scored(
            stretches, span, fit, weighed, precision, pulls, recency, radio, syllabus, typical
        )
        counts = (
            weighed.kinds[:, :, 0] * ((1 - weighed.bad[:, 0]) * heard * recency[:, None])
        ).sum(axis=(1, 2))
        counts += _SHARES_WEIGHT * faults.USUAL_SHARES
        noise = replace(noise, shares=counts / counts.sum())

        # A step longer than the circles' radii allow would only swing back.
        lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
        longest = 0.2 * fit.distances.mean(axis=-1, keepdims=True)
        stretches['path'] += steps * (longest / np.maximum(lengths, longest))
        stretches['inflation'] = (fit.variances / fit.white)[:, 0]
        stretches['excess'] = (fit.excesses * (weighed.kinds[3] < 0.5))[:, 0]
        lasting = (
            fit.lasting[:, 0] * (span.renewed @ (fit.lasting[:, 0] * pulls)[..., None])[..., 0]
        )
        sigmas = np.sqrt(fit.white + fit.lasting**2)[:, 0]
        sizes = lasting / sigmas
        stretches['swelling'] = faults.swelling((same_link @ sizes[..., None])[..., 0] / fellows)
        moved = np.abs(stretches['good'] - weighed.good[:, 0])[heard].mean()
        stretches['good'], stretches['boost'] = weighed.good[:, 0], boosts
        shifted = np.abs(shift / sigmas)[heard].mean()
        is_settled = max(step, 10 * moved, shifted / 2) < _SETTLED
        radio = replace(radio, calibration=calibration, noise=noise)
        return Lesson(radio, stretches, evidence + prior, is_settled)


def _trust(span: Span, fit: Fit, precision: Floats) -> tuple[Floats, Floats]:
    """Return how far to heed each stretch, and what it regains in evidence by being doubted.

    A track that was lost leaves a stretch whose lasting errors dwarf those of all the others.
    """
    lasting = span.renewed * fit.lasting * fit.lasting.swapaxes(1, 2)
    found = (fit.pulls @ lasting @ fit.pulls.swapaxes(1, 2))[:, 0, 0] + 1
    expected = (precision * lasting).sum(axis=(1, 2)) + 1
    most = _ODD_STRETCH * max(np.median(found / expected), 1.0) * expected
    trust = np.minimum(most / found, 1.0)
    return trust, np.minimum(found * (1 - trust) + most * np.log(trust), fit.misfits[:, 0]) / 2
