"""Fits the calibration and the noise to stretches of the past, each with a path of its own.

Every round linearises and weighs all readings anew, so nothing that was once believed is kept.
The noise is that of restricted maximum likelihood, by Fisher scoring. Each stretch has its own
agility too, so that motion is not taken for noise.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangefix.arrays import Bools, Floats
from rangefix.engine.model import faults
from rangefix.engine.model.calibration import FIRST_BIAS, OFFSET, SCALE, Averaged, averaged
from rangefix.engine.model.motion import wander
from rangefix.engine.model.radio import Noise, Radio
from rangefix.engine.model.rows import Rows, distances_to, row_type, steered
from rangefix.engine.model.sensor import blurs
from rangefix.engine.solve.span import Fit, Span, fit_span

Stretches = NDArray[Any]
"""Records of `stretch_type`."""

# The noise is fitted as the logs of its white part, its lasting part and that part's lifetime, and
# the log odds of the share that grows with distance. Priors are on these combinations.
_COMBINED = np.array([[1.0, 0, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_USUAL_GROWTH = -2.5
_AGILITY_SPREAD = 3.0
_SHARES_WEIGHT = 40.0
_MOST_LASTING = 0.03
"""As a share of the distance. Beyond it, ranges err only one way, and are obstructed."""
_SWING, _LEVEL = 0.15, 0.25  # of the distance
_TOO_SHORT, _FEW = 0.4, 0.2  # in σ, and as a share of the stretches
_SETTLED, _LEAP_SIGMAS = 0.15, 2.0
_ODD_STRETCH, _LONE_WITNESS = 3.0, 20.0
_FAR_TOO_LONG, _MINORITY = 8.0, 0.36


@cache
def stretch_type(dimensions: int, length: int) -> 'np.dtype[Any]':
    return np.dtype(
        [
            ('rows', row_type(dimensions), (length,)),
            ('heard', bool, (length,)),
            ('interval', float),
            # These two are the same in every account, or their evidence could not be compared.
            ('worth', float),
            ('leeway', float),
            ('tracked_agility', float, (dimensions,)),
            ('boost', float),  # the log of the stretch's own agility over that
            ('path', float, (length, dimensions)),
            ('inflation', float, (length,)),  # each reading's weight, as a variance over the white
            ('excess', float, (length,)),
            ('good', float, (length,)),
            ('swelling', float, (length,)),  # of its link's lasting error
        ]
    )


@dataclass(frozen=True)
class Syllabus:
    """What may be learned, and what is believed before the readings."""

    first: Noise
    spreads: Floats
    """The standard deviations of the priors about `first`."""
    calibrates: bool
    pinned_noise: float | None
    least_noise: float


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
        sizes = _excesses(rows, distances_to(rows, self.stretches['path']), self.radio) * heard
        misfits = (np.abs(sizes) > 3).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
        return (sizes > _FAR_TOO_LONG) & (misfits < _MINORITY)[:, None]

    def _has_leapt(self, before: Radio) -> bool:
        rows = self.stretches['rows']
        reach = float(np.median(distances_to(rows, self.stretches['path'])))
        return self.radio.sigmas_from(before, reach) > _LEAP_SIGMAS

    def _round(self, syllabus: Syllabus, recency: Floats) -> 'Lesson':
        radio, stretches = self.radio, self.stretches.copy()
        heard = stretches['heard']
        span, paths, weights = _span(stretches, radio)
        fit = fit_span(span, radio, 2, paths, weights)
        typical = float(np.median(fit.distances[:, 0][heard]))
        precision = (fit.whitener.swapaxes(-1, -2) @ fit.whitener)[:, 0]
        pulls, worth = fit.pulls[:, 0], stretches['worth']
        same_link = (span.renewed > 0) & heard[:, None] & heard[..., None]
        fellows, swollen = np.maximum(same_link.sum(axis=-1), 1), 1 + stretches['swelling']
        rarity = ((2 - 2 / swollen + np.log(swollen) / 2) / fellows * heard).sum(axis=1)
        trust, relief = _trust(span, fit, precision)
        evidence = float(worth @ (fit.evidence[:, 0] - rarity + relief))
        worth, recency = worth * trust, recency * trust
        steps = fit.paths[:, 0] - stretches['path']

        # Calibrate, and take from the readings what that explains.
        calibration, shift = radio.calibration, np.zeros(heard.shape)
        if syllabus.calibrates:
            effects, shifts, is_bound = _effects(span, fit, radio)
            felt = precision @ effects
            worth = worth * _corroboration((effects * felt).sum(axis=1)[:, :FIRST_BIAS])
            calibration, gain, doubt = _calibrated(radio, effects, felt, pulls, worth, typical)
            if is_bound.any():  # a bound rules out only half of the doubt
                free = _calibrated(radio, effects, felt, pulls, worth * ~is_bound, typical)
                doubt = (doubt + free.doubt) / 2
            change = calibration.errors - radio.calibration.errors
            evidence, shift, pulls = evidence + gain, effects @ change, pulls - felt @ change
            steps -= shifts @ change
            precision = precision - (
                felt @ calibration.covariance * worth[:, None, None]
            ) @ felt.swapaxes(1, 2)
            calibration = calibration._replace(covariance=doubt)
        diagonal = np.maximum(
            np.einsum('nii->ni', precision), 1e-3 * (fit.whitener[:, 0] ** 2).sum(axis=1)
        )
        fit = fit._replace(
            errors=(pulls / diagonal)[:, None] + fit.excesses,
            doubts=np.maximum(1 / diagonal[:, None] - fit.variances, 0.0),
        )
        weighed = fit.weighed(span, radio)

        noise, boosts, prior, step = _scored(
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


def _span(stretches: Stretches, radio: Radio) -> tuple[Span, Floats, faults.Weights]:
    """Return the stretches as spans of whose start only the neighbourhood is known."""
    rows, heard, path = stretches['rows'], stretches['heard'], stretches['path']
    count, length, r = path.shape
    lags = rows['time'] - rows['time'][:, :1]
    durations = lags.max(axis=1) + stretches['interval']
    sigmas, widths = radio.sensor.sigma(distances_to(rows, path)), stretches['leeway']

    steps = rows['odometer'] - rows['odometer'][:, :1]
    turns = 2 * bool(steps.any())
    speeds = (path[:, -1] - path[:, 0]) / durations[:, None] * ~steps.any(axis=(1, 2))[:, None]
    means = np.hstack([path[:, 0], speeds, np.zeros((count, 1 + turns))])
    others = np.tile([radio.own_offset, *[1.0] * turns], (count, 1))
    spreads = np.column_stack([*[widths] * r, *[widths / durations] * r, others])
    same_link = rows['end'][:, None] == rows['end'][..., None]
    fellows = same_link & heard[:, None] & ~np.eye(length, dtype=bool)
    wrong = (fellows @ (1 - stretches['good'])[..., None])[..., 0]
    swollen = np.sqrt(1 + stretches['swelling'] / radio.noise.lasting_share)
    remembered = np.exp(-np.minimum(_gaps(lags, stretches, radio), 50.0))
    span = Span(
        rows,
        heard,
        lags,
        0.003 + 0.9 * (wrong / (fellows.sum(axis=-1) + 0.3)) ** 2,
        means[:, None],
        (spreads[..., None] ** 2 * np.eye(spreads.shape[1]))[:, None],
        (stretches['tracked_agility'] * np.exp(stretches['boost'])[:, None])[:, None],
        np.zeros((count, 1)),
        np.zeros((count, length, 0)),
        same_link * remembered * swollen[:, None] * swollen[..., None],
        steered(steps, r)[..., :turns],
        np.zeros(heard.shape),
    )
    white = (1 - radio.noise.lasting_share) * sigmas**2 + rows['stated']
    weights = faults.Weights(
        (white * stretches['inflation'])[:, None], stretches['excess'][:, None]
    )
    return span, path[:, None], weights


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


def _corroboration(information: Floats) -> Floats:
    """Return how far to heed each stretch, given the (n, k) `information` that it claims.

    One that alone shows what all the others cannot is likelier to lie on a wrong path.
    """
    if len(information) < 3:
        return np.ones(len(information))
    own = np.maximum(information, 0.0) + 1e-30
    others = np.maximum(own.sum(axis=0) - own, 1e-30) / (len(own) - 1)
    return np.minimum(_LONE_WITNESS * others / own, 1.0).min(axis=1)


def _excesses(rows: Rows, distances: Floats, radio: Radio) -> Floats:
    """Return by how many σ each reading is too long for its distance."""
    errors = rows['value'] - radio.biases(rows['end']) - radio.sensor.expected(distances)
    return radio.sign * errors / radio.sensor.sigma(distances)


def _gaps(lags: Floats, stretches: Stretches, radio: Radio) -> Floats:
    """Return the time between any two readings, in lifetimes of the lasting errors."""
    lifetimes = radio.noise.lifetime * stretches['interval']
    return np.abs(lags[:, None] - lags[..., None]) / lifetimes[:, None, None]


def leeways(stretches: Stretches, radio: Radio) -> Floats:
    """Return how far a round may move each path: about as far as circles pass for straight."""
    distances = distances_to(stretches['rows'], stretches['path'])
    return 2 * np.sqrt((distances * blurs(radio.sensor, distances)).mean(axis=1))


def worths(stretches: Stretches, noise: Noise) -> Floats:
    """Stretches of one target at about one time or place share their lasting errors."""
    middle = np.arange(len(stretches)), stretches['heard'].sum(axis=1) // 2
    rows, places = stretches['rows'][middle], stretches['path'][middle]
    in_time = np.abs(rows['time'] - rows['time'][:, None]) / (
        noise.lifetime * stretches['interval']
    )
    apart = ((places[:, None] - places) ** 2).sum(axis=-1)
    in_space = apart / (0.1 * np.median(distances_to(rows, places))) ** 2
    alike = np.exp(-np.minimum(in_time, in_space)) * (rows['target'][:, None] == rows['target'])
    shared = noise.lasting_share / (noise.lasting_share + (1 - noise.lasting_share) / 4)
    return 1 / (1 + shared * (alike.sum(axis=1) - 1))


def _effects(span: Span, fit: Fit, radio: Radio) -> tuple[Floats, Floats, Bools]:
    """Return the misfit that a unit of each calibration error causes, and how it moves the path.

    Only what no position can explain counts as misfit. Otherwise any calibration that shrinks the
    path would be favoured, for making the motion calmer.
    """
    rows, paths = span.rows, fit.paths[:, 0]
    count, length, r = paths.shape
    entries = np.arange(len(radio.calibration.errors))
    effects = 1.0 * (rows['end'][..., None] + FIRST_BIAS == entries)
    effects[..., OFFSET] = 1.0
    # From each point of the path to the far ends of all the stretch's readings.
    offsets = paths[:, :, None] - _steadied(rows, fit.distances.mean())[:, None]
    distances = np.sqrt((offsets**2).sum(axis=-1) + rows['drop_squared'][:, None] + 1e-18)
    is_bound = np.zeros(count, dtype=bool)
    if r == 3:
        # No height explains ranges that are too short even for the plane. A few are mere flukes.
        sizes = np.clip(_excesses(rows, fit.distances[:, 0], radio), -2.0, 2.0)
        is_bound = (sizes * span.heard).sum(axis=1) < -_TOO_SHORT * span.heard.sum(axis=1)
        lifts = _lifts(offsets[..., 2], distances)
        is_bound &= lifts.any(axis=(1, 2)) & (is_bound.mean() > _FEW)
        offsets[..., 2] += lifts * ~is_bound[:, None, None]
    slopes = radio.sensor.slope(distances)
    gradients = offsets * (slopes / distances)[..., None]
    weights = (
        span.heard
        / (fit.variances + fit.lasting**2 * np.einsum('nii->ni', span.renewed)[:, None])[:, 0]
    )
    weighted = (gradients * weights[:, None, :, None]).swapaxes(-1, -2)
    pulls = (weighted.reshape(count, -1, length) @ effects).reshape(count, length, r, -1)
    pulls[..., SCALE] = (weighted @ distances[..., None])[..., 0]
    normal = weighted @ gradients
    normal += (1e-4 * np.einsum('nmii->nm', normal) + 1e-30)[..., None, None] * np.eye(r)
    shifts = np.linalg.solve(normal, pulls)
    effects[..., SCALE] = np.einsum('nii->ni', distances)
    effects -= np.einsum('nmmi,nmik->nmk', gradients, shifts)
    has_spare = len(np.unique(rows['place'].reshape(-1, r), axis=0)) > r
    return radio.sign * effects * span.heard[..., None] * has_spare, shifts, is_bound


def _lifts(heights: Floats, distances: Floats) -> Floats:
    """Return how far to lift points off level far ends, to see what their height can explain.

    In the plane itself the height has no slope, and would seem to be known.
    """
    middles, least = (
        heights.mean(axis=-1, keepdims=True),
        _LEVEL * distances.mean(axis=-1, keepdims=True),
    )
    is_level = heights.std(axis=-1, keepdims=True) < least / 2
    return is_level * np.sign(middles) * np.maximum(least - np.abs(middles), 0.0)


def _steadied(rows: Rows, reach: float) -> Floats:
    """Return the far ends' places, with each that merely swings about at the middle of its swing.

    Noise in a reported place changes the distance but not the reading, which looks like a scale.
    """
    ends, places = np.unique(rows['end'], return_inverse=True)[1].ravel(), rows['place']
    counts, flat = np.bincount(ends), places.reshape(len(ends), -1)
    middles = np.column_stack([np.bincount(ends, axis) / counts for axis in flat.T])[ends]
    spreads = np.bincount(ends, ((flat - middles) ** 2).sum(axis=1)) / counts
    is_swinging = spreads[ends, None] < (_SWING * reach) ** 2
    return np.where(is_swinging, middles, flat).reshape(places.shape)


def _calibrated(
    radio: Radio, effects: Floats, felt: Floats, pulls: Floats, worth: Floats, typical: float
) -> Averaged:
    """Return the calibration, with its evidence over the present one's likelihood."""
    now = radio.calibration.errors
    weighted = (effects * worth[:, None, None]).reshape(-1, len(now)).T
    information = weighted @ felt.reshape(-1, len(now))
    pull = weighted @ pulls.ravel() + information @ now
    found = averaged((information + information.T) / 2, pull, *radio.priors(typical))
    return found._replace(evidence=found.evidence - now @ pull + now @ information @ now / 2)


def _scored(
    stretches: Stretches,
    span: Span,
    fit: Fit,
    weighed: faults.Weighed,
    precision: Floats,
    pulls: Floats,
    recency: Floats,
    radio: Radio,
    syllabus: Syllabus,
    typical: float,
) -> tuple[Noise, Floats, float, float]:
    """Return a better noise and agilities, the old noise's log prior, and the step's size."""
    noise, r = radio.noise, span.agilities.shape[-1]
    heard, distances = span.heard, fit.distances[:, 0]
    own = radio.sensor.sigma(distances) ** 2
    now = _parameters(noise, typical)
    growth = noise.growth * typical**2 / (noise.variance + noise.growth * typical**2)
    tilt = noise.growth * distances**2 / own - growth

    # How the readings' covariance changes with each parameter, and last with the agility.
    amplitudes = np.sqrt(noise.lasting_share * own)
    swollen = span.renewed * amplitudes[:, None] * amplitudes[..., None]
    usual = np.einsum('nii->ni', span.renewed) ** -0.5  # an obstruction says nothing of the noise
    lasting = swollen * usual[:, None] * usual[..., None]
    clean = weighed.kinds[0, :, 0] * heard * (1 - noise.lasting_share) * own
    white = clean[..., None] * np.eye(heard.shape[1])
    gradients = fit.design[:, 0, :, :r]
    moving = (gradients * span.agilities) @ gradients.swapaxes(1, 2)
    changes = np.stack(
        [
            white,
            lasting,
            swollen * _gaps(span.lags, stretches, radio),
            (white + lasting) * (tilt[:, None] + tilt[..., None]) / 2,
            moving * wander(span.lags[:, None], span.lags[..., None]),
        ],
        axis=1,
    )
    felt = precision[:, None] @ changes
    scores = (pulls[:, None, None] @ changes @ pulls[:, None, :, None])[..., 0, 0]
    scores = (scores - np.einsum('nkii->nk', felt)) / 2
    spreads = (fit.doubts + fit.white)[:, 0]
    scores[:, 0] = (clean / spreads * (fit.errors[:, 0] ** 2 / spreads - 1)).sum(axis=1) / 2
    flat = felt.shape[0], felt.shape[1], -1
    information = felt.reshape(flat) @ felt.swapaxes(-1, -2).reshape(flat).swapaxes(1, 2) / 2

    # Solve for the noise with each stretch's agility eliminated.
    stiffness = np.abs(information[:, -1, -1]) + _AGILITY_SPREAD**-2
    urge = (scores[:, -1] - stretches['boost'] / _AGILITY_SPREAD**2) / stiffness
    coupling = information[:, :-1, -1]
    total = np.tensordot(recency, information[:, :-1, :-1], 1)
    total -= (coupling.T * (recency / stiffness)) @ coupling
    pull = recency @ (scores[:, :-1] - coupling * urge[:, None])
    weights = _COMBINED.T / syllabus.spreads**2 @ _COMBINED
    off = now - _parameters(syllabus.first, typical)
    step = np.linalg.solve(total + weights + 0.5 * np.eye(4), pull - weights @ off)
    urge -= coupling @ step / stiffness
    after = _noise(now + _as_log(step), typical, syllabus, is_range=not radio.is_rssi)
    moved = np.abs(_parameters(after, typical) - now)
    size = max(moved[0] * (1 - noise.lasting_share), moved[1] * max(noise.lasting_share, 0.2))
    return after, stretches['boost'] + _as_log(urge), float(-off @ weights @ off / 2), float(size)


def _as_log(steps: Floats) -> Floats:
    """A scoring step is linear in a variance, and trusted for a factor of about 8."""
    return np.log1p(np.clip(steps, -0.85, 7.0))


def _parameters(noise: Noise, typical: float) -> Floats:
    grown = noise.growth * typical**2
    total, share = noise.variance + grown, noise.lasting_share
    odds = grown / noise.variance if grown else np.exp(_USUAL_GROWTH)
    return np.log([total * (1 - share), total * share, noise.lifetime, odds])


def _noise(parameters: Floats, typical: float, syllabus: Syllabus, is_range: bool) -> Noise:
    white, lasting, lifetime, odds = np.exp(parameters).tolist()
    if is_range:
        lasting = min(lasting, (_MOST_LASTING * typical) ** 2)
    total, odds = (
        max(white + lasting, syllabus.least_noise**2),
        min(max(odds, 1e-4), 1e3) * is_range,
    )
    if syllabus.pinned_noise:
        total, odds = syllabus.pinned_noise**2, 0.0
    return Noise(
        variance=total / (1 + odds),
        growth=total * odds / (1 + odds) / typical**2,
        lasting_share=min(max(lasting / (white + lasting), 1e-3), 0.995),
        lifetime=min(max(lifetime, 1.0), 1e3),
    )
