"""The fit of still targets to every reading of anchors that move, by generalised least squares.

Besides the calibration, a reading has white noise, an error that lasts for a time on its link, and
the offset of its anchor's reported positions. How large and how lasting the errors are is not
known, so the fit is averaged over a grid of hypotheses, by their evidence.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.calibration import FIRST_BIAS, OFFSET, SCALE, Calibration, averaged
from rangefix.engine.model.radio import Radio

_LASTING_RATIOS = 4.0 ** np.arange(-3, 6)
_RATIO_SPREAD = 2.0
"""Of the log of that ratio. A constant error of any size hides among the calibration's."""
_LIFETIMES, _LONGEST_LIFETIME = 6, 30.0
"""They run from two gaps between readings to this many lengths of the log: as good as constant."""
_FEWEST_FOR_NOISE = 4.0
_MOST_STEPS = 12
_SETTLED_SIGMAS = 0.1
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Passes:
    """Readings in the order of target, leg and time. A leg is a link, or a part of it that jumps
    of the anchor's position have set apart. Variances of places are on each axis, in m²."""

    target: Ints
    anchor: Ints
    leg: Ints
    time: Floats
    value: Floats
    variance: Floats
    """What the source gives for the reading, or 0."""
    place: Floats
    drop_squared: Floats
    stated: Floats
    unseen: Floats
    displaced: Floats

    @cached_property
    def firsts(self) -> Ints:
        """Each leg's first row."""
        return np.flatnonzero(np.diff(self.leg, prepend=-1))

    @cached_property
    def gaps(self) -> Floats:
        """The time since the leg's previous reading."""
        return np.where(np.diff(self.leg, prepend=-1), np.inf, np.diff(self.time, prepend=0.0))

    @cached_property
    def offset_variances(self) -> Floats:
        """Of each leg's places. No residual shows how much of a stated error lasts: all may."""
        return np.minimum.reduceat(self.stated + self.displaced, self.firsts)

    @cached_property
    def passing_variances(self) -> Floats:
        """What each place is worse than its leg's best."""
        return self.unseen + self.stated + self.displaced - self.offset_variances[self.leg]


class Errors(NamedTuple):
    """A hypothesis. Variances are in units of the sensor's own."""

    white: float
    ratio: float
    """The lasting variance over the white."""
    lifetime: float

    @property
    def total(self) -> float:
        return self.white * (1 + self.ratio)


class Step(NamedTuple):
    """The linear solution under one hypothesis."""

    errors: Errors
    evidence: float
    level: float
    """By what factor the hypothesis's variances seem to be too small."""
    freedom: float
    moves: Floats
    covariances: Floats
    """(n, r, r) were the calibration known."""
    shifts: Floats
    """(n, k, r) what a unit of each calibration error takes off the position."""
    information: Floats
    pull: Floats
    calibration: Calibration
    offsets: Floats
    products: Floats
    """Each leg's weighted products of the gradient, the distance, 1 and the residual."""
    lasting: Floats
    """The part of each residual that lasts, in the sensor's sigmas."""
    residuals: Floats
    """In sigmas, positive where the link seems too long."""
    surprises: Floats
    """Likewise, less the error that lasts."""
    costs: Floats
    """Each target's χ²."""


@dataclass(frozen=True)
class PassFit:
    passes: Passes
    radio: Radio
    positions: Floats
    offsets: Floats
    """(legs, r) how far the targets seem displaced, as seen from each leg."""
    good: Bools
    calibrates: bool
    is_noise_pinned: bool

    def settled(self, errors: Errors, reweigh: bool = True) -> tuple['PassFit', Step]:
        """Iterate under one hypothesis."""
        fit = self
        for _ in range(_MOST_STEPS):
            step = fit._step(errors)
            good, mixture = fit.good, self.radio.sensor.mixture
            if reweigh:
                chances = mixture.inlier_probability(np.array([step.residuals, step.surprises]))
                good, errors = chances.min(axis=0) > 0.5, fit._levelled(step)
            is_same = np.mean(good != fit.good) < 0.005
            fit = replace(fit.after(step), good=good)
            if is_same and squared_sigmas(step.moves, step.covariances).max() < _SETTLED_SIGMAS**2:
                break
        return fit, step

    def after(self, step: Step) -> 'PassFit':
        lengths = np.linalg.norm(step.moves, axis=1, keepdims=True)
        longest = 0.3 * self.reaches[:, None]
        return replace(
            self,
            radio=replace(self.radio, calibration=step.calibration),
            positions=self.positions + step.moves * longest / np.maximum(lengths, longest),
            offsets=step.offsets,
        )

    def hypotheses(self, total: float) -> tuple[list[Step], Floats]:
        """Return the plausible ones, likeliest first, and their chances. `total` is a guess."""
        gaps = self.passes.gaps
        gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
        ends = (2 * np.median(gaps), np.ptp(self.passes.time)) if len(gaps) else (1.0, 1.0)
        lifetimes = np.geomspace(ends[0], _LONGEST_LIFETIME * ends[1], _LIFETIMES)
        steps: list[Step] = []
        for ratio, lifetime in product(_LASTING_RATIOS.tolist(), lifetimes.tolist()):
            guess = Errors(total / (1 + ratio), ratio, lifetime)
            steps.append(self._step(self._levelled(self._step(guess))))
            least = max(step.evidence for step in steps) + np.log(_LEAST_SHARE)
            steps = [step for step in steps if step.evidence >= least]
        steps.sort(key=lambda step: -step.evidence)
        shares = np.exp([step.evidence - steps[0].evidence for step in steps])
        return steps, shares / shares.sum()

    @cached_property
    def reaches(self) -> Floats:
        """Each target's mean distance from its anchors."""
        targets = self.passes.target
        return np.bincount(targets, self._sights[1]) / np.bincount(targets) + 1e-3

    @cached_property
    def sigmas(self) -> Floats:
        return self.radio.sensor.sigma(self._sights[1])

    @cached_property
    def gains(self) -> Floats:
        """How many sigmas a metre is worth."""
        return self.radio.sensor.slope(self._sights[1]) / self.sigmas

    @cached_property
    def misfits(self) -> Floats:
        """In sigmas, with the sign of the readings."""
        expected = self.radio.sensor.expected(self._sights[1])
        return (self.passes.value - self.radio.biases(self.passes.anchor) - expected) / self.sigmas

    def calibration(self, information: Floats, pull: Floats) -> tuple[Calibration, float]:
        none = ({0.0: 1.0},) * 3
        return averaged(information, pull, *(self._priors if self.calibrates else none))

    @cached_property
    def _priors(self) -> tuple[dict[float, float], ...]:
        """The speed of sound is seldom exact or far off, so the scale has a middle size too."""
        scales, *others = self.radio.priors(float(np.median(self.reaches)))
        middle = (min(scales) * max(scales)) ** 0.5
        return {middle: 0.5} | {size: share / 2 for size, share in scales.items()}, *others

    @cached_property
    def _sights(self) -> tuple[Floats, Floats]:
        passes = self.passes
        lines = self.positions[passes.target] + self.offsets[passes.leg] - passes.place
        return lines, np.sqrt((lines**2).sum(axis=1) + passes.drop_squared + 1e-18)

    @cached_property
    def _columns(self) -> Floats:
        lines, distances = self._sights
        gradients = lines * (self.gains / distances)[:, None]
        unshifted = self.misfits + (gradients * self.offsets[self.passes.leg]).sum(axis=1)
        return np.column_stack([gradients, distances / self.sigmas, 1 / self.sigmas, unshifted])

    def _levelled(self, step: Step) -> Errors:
        """Exact readings would drive the noise to nothing, and so would too large a stated one."""
        stated = float(np.min(self.passes.variance / self.sigmas**2))
        least = max(stated, 1e-3 / (1 + step.errors.ratio))
        return step.errors._replace(white=max(step.errors.white * step.level, least))

    def _step(self, errors: Errors) -> Step:
        passes, columns, (n, r) = self.passes, self._columns, self.positions.shape
        targets, anchors = passes.target[passes.firsts], passes.anchor[passes.firsts]
        white = np.maximum(errors.white, passes.variance / self.sigmas**2)
        white += passes.passing_variances * self.gains**2
        weights, lasting = np.where(self.good, 1 / white, 0.0), errors.white * errors.ratio
        lags = np.clip(passes.gaps / errors.lifetime, 1e-7, 50.0)
        followed, log_volume = lasting_errors(columns, weights, lasting, lags)
        felt = weights[:, None] * (columns - followed)
        products = np.add.reduceat(columns[:, :, None] * felt[:, None], passes.firsts)

        # Eliminate each leg's offset, then each target's position, and solve for the calibration.
        spreads = passes.offset_variances[:, None, None]
        loosened = np.eye(r) + spreads * products[:, :r, :r]
        offsets = spreads * np.linalg.solve(loosened, products[:, :r])
        products -= products[:, :, :r] @ offsets
        now = self.radio.calibration.errors
        size, own = len(now) + 1, products[:, [r, r + 1, r + 1, r + 2]]
        entries = np.column_stack(np.broadcast_arrays(SCALE, OFFSET, FIRST_BIAS + anchors, -1))
        normal = np.eye(r) / self.reaches[:, None, None] ** 2
        crossed, shared = np.zeros((n, size, r)), np.zeros((size, size))
        np.add.at(normal, targets, products[:, :r, :r])
        np.add.at(crossed, (targets[:, None], entries), own[..., :r])
        np.add.at(
            shared, (entries[..., None], entries[:, None]), own[..., [r, r + 1, r + 1, r + 2]]
        )
        normal += 1e-13 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(r)
        covariances = np.linalg.inv(normal)
        shifts = crossed @ covariances
        shared -= np.tensordot(shifts, crossed, ([0, 2], [0, 2]))
        shared, nominal = (shared + shared.T) / 2, np.append(now, 1.0)
        trusted = _doubted(shared, len(columns), float(np.median(self.reaches)))
        information, pull = trusted[:-1, :-1], trusted[:-1] @ nominal
        calibration, evidence = self.calibration(information, pull)

        left = np.append(now - calibration.errors, 1.0)
        moves = left @ shifts
        mixes = np.column_stack([-moves[targets], left[entries] @ np.eye(3)[[0, 1, 1, 2]]])
        costs = np.bincount(targets, np.einsum('li,lij,lj->l', mixes, products, mixes)) * 1.0
        offsets = (offsets @ mixes[..., None])[..., 0]
        mixes[:, :r] -= offsets
        residuals = self.radio.sign * (columns * mixes[passes.leg]).sum(axis=1)
        lasted = self.radio.sign * (followed * mixes[passes.leg]).sum(axis=1)

        # Few readings say little about the noise, and the sensor's own then makes up the number.
        fitted = n * r + min(float((information * calibration.covariance).sum()), len(now))
        spare = max(np.count_nonzero(self.good) - fitted, 0.0)
        assumed = 1e9 if self.is_noise_pinned else max(_FEWEST_FOR_NOISE - spare, 0.0)
        level = (max(costs.sum(), 0.0) + assumed / errors.total) / (spare + assumed)
        log_volume += np.log(white[self.good]).sum() + np.linalg.slogdet(loosened)[1].sum()
        log_volume += np.linalg.slogdet(normal)[1].sum()
        evidence -= (nominal @ shared @ nominal + log_volume) / 2
        evidence -= (np.log(errors.ratio) / _RATIO_SPREAD) ** 2 / 2
        if not self.is_noise_pinned:
            evidence -= assumed * (1 / errors.total + np.log(errors.total)) / 2
        return Step(
            errors,
            evidence,
            level,
            assumed if self.is_noise_pinned else max(spare, 2.0),
            moves,
            covariances,
            shifts[:, :-1],
            information,
            pull,
            calibration,
            offsets,
            products,
            lasted,
            residuals / np.sqrt(white + lasting),
            (residuals - lasted) / np.sqrt(white - lasting * np.expm1(-2 * lags)),
            costs,
        )


def lasting_errors(
    columns: Floats, weights: Floats, variance: float, lags: Floats
) -> tuple[Floats, float]:
    """Return the part of each column that a Gauss-Markov process explains beside white noise.

    `weights` are the white noise's precisions, and `lags` the lifetimes since the previous row.
    Also return what the process adds to the log of the determinant of the rows' covariance. Its
    precision is tridiagonal, so the cost is linear in the rows.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded  # slow to import

    kept, news = np.exp(-lags), -1 / (variance * np.expm1(-2 * lags))
    bands = np.array([-kept * news, news + np.append((kept**2 * news)[1:], 0.0) + weights])
    root = cholesky_banded(bands, check_finite=False)
    followed = cho_solve_banded((root, False), weights[:, None] * columns, check_finite=False)
    return followed, float(2 * np.log(root[1]).sum() - np.log(news).sum())


def _doubted(equations: Floats, count: int, distance: float) -> Floats:
    """Allow for noise in the places, which passes for changes of distance that no reading follows.

    It pulls on the scale, and on the offset as a share of the `distance`, by up to the `count` of
    the readings. Where the geometry shows neither, as on a circle, that would be all the evidence.
    """
    common = equations[[SCALE, OFFSET]] * [[1.0], [distance]]
    shown = common[:, [SCALE, OFFSET]] * [1.0, distance]
    strengths, axes = np.linalg.eigh(shown)
    strengths, common = np.abs(strengths) + 1e-9, axes.T @ common
    return equations - common.T / (strengths + (strengths / count) ** 2) @ common


def squared_sigmas(gaps: Floats, covariances: Floats) -> Floats:
    return (np.linalg.solve(covariances, gaps[..., None])[..., 0] * gaps).sum(axis=1)
