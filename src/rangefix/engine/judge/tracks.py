"""Reads fixes off the tracks: the status, an honest covariance, and whom to blame."""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.judge import verdicts
from rangefix.engine.judge.units import has_misfit
from rangefix.engine.judge.verdicts import DOUBTING_ODDS, MARGIN, REASONS, VERDICT_WINDOWS, Doubt
from rangefix.engine.learn.school import School
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.motion import regardless_of
from rangefix.engine.model.radio import Radio
from rangefix.engine.solve.priors import depth_doubts, with_height
from rangefix.engine.solve.rivals import Rivals, separations
from rangefix.engine.solve.search import Search
from rangefix.engine.solve.snapshot.uncertainty import outer
from rangefix.engine.solve.tracks import (
    HOMEWARD,
    Tracks,
    blended,
    coasted,
    entries,
    is_steered,
    lasting_errors,
    suspicions,
    turn_of,
)
from rangefix.engine.stream.aids.aiding import Aiding
from rangefix.engine.stream.estimates import NOT_HEARD, Estimates
from rangefix.engine.stream.links import Links
from rangefix.engine.stream.readings import NOBODY
from rangefix.fix import Status

_DOUBTING_SIGMAS = 2.5
_LONGEST_COAST_WINDOWS = 3.0
_LONGEST_COAST_S = 20.0  # at least: so long a wave or a passing hull may hide any radio
_LASTING_MARGIN = 0.7
"""No real error fades with quite one lifetime. The slower part hides in the position."""
_READINGS_TO_TRUST = 20.0
_TEMPER = 0.5
"""The power of the modes' weights, in a published covariance."""
_RIVAL_SIGMAS, _RIVAL_SHARE = 3.0, 0.05

_STATUSES = np.array([Status.OK, Status.AMBIGUOUS, Status.COASTING], dtype=object)


class Judge:
    """Looks at the tracks and their links, and changes neither."""

    def __init__(
        self, geometry: Geometry, links: Links, rivals: Rivals, search: Search, aiding: Aiding
    ):
        self._geometry, self._links, self._rivals = geometry, links, rivals
        self._search, self._aiding, self._last_time = search, aiding, -np.inf

    def estimates(self, time: float, usable: Bools, school: School) -> Estimates:
        links, rivals, r = self._links, self._rivals, self._geometry.dimensions
        live = links.live(time)
        estimates = Estimates.blank(len(links), r, links.patience)
        estimates.links[:] = live.sum(axis=1)
        estimates.reasons[:] = np.where(estimates.links, self._search.reasons, NOT_HEARD)

        # However seldom fixes are asked for, each reading gets into one.
        coast = np.maximum(_LONGEST_COAST_WINDOWS * links.window, _LONGEST_COAST_S)
        is_recent = links.heard.max(axis=1, initial=-np.inf) > np.minimum(
            time - coast, self._last_time
        )
        is_recent[[n for n, odometer in self._aiding.odometers.items() if odometer.is_running]] = (
            True
        )
        self._last_time = time
        if not len(targets := np.flatnonzero((rivals.leaders != NOBODY) & is_recent)):
            return estimates

        leaders, in_use = rivals.of(targets), (live & usable)[targets]
        doubts = self._add_positions(estimates, targets, leaders, in_use, time, school)
        self._add_verdicts(estimates, targets, leaders, usable[targets], time, school.radio)
        counts, needed = in_use.sum(axis=1), np.full(len(targets), r)
        if self._aiding.moorings or self._aiding.odometers:
            is_roving = self._search.trails[targets].astype(bool)
            doubts[is_roving & (doubts == Doubt.NONE) & ~self._search.confirmed[targets]] = (
                Doubt.RIVAL
            )
            needed = np.where(is_roving, 1, r)
        is_doubted = (doubts > 0) & (counts > 0)
        estimates.statuses[targets] = _STATUSES[np.where(is_doubted, 1, 2 * (counts < needed))]
        estimates.reasons[targets] = REASONS[doubts * is_doubted]
        if is_steered(leaders):
            is_sole = doubts != Doubt.RIVAL
            estimates.turns[targets[is_sole]] = _turns(leaders)[is_sole]
        return estimates

    def coasted(self, tracks: Tracks, times: Floats | float) -> tuple[Floats, Floats]:
        """Return the positions and velocities at later times, by all that is known of them."""
        if not (self._aiding.odometers or self._aiding.depths):
            return coasted(tracks, times)
        carried = self._aiding.carried(
            tracks['target'], np.full(len(tracks), times), self._geometry
        )
        states, covariances = coasted(tracks, times, carried.odometers, carried.velocities)
        if self._geometry.dimensions == 3:
            with_height(
                states,
                covariances,
                carried.heights,
                carried.height_variances + depth_doubts(tracks['blur'], tracks['reach']),
            )
        return states, covariances

    def trusted(self, time: float, usable: Bools, radio: Radio) -> Bools:
        """Say which targets are placed by anchors alone, with no link in doubt."""
        links, rivals = self._links, self._rivals
        if not len(rivals.tracks):
            return np.zeros(len(links), dtype=bool)
        bad, excess = suspicions(rivals.tracks[rivals.leaders], radio)
        of_anchors = usable & (links.ends < links.anchor_count)
        sound = (of_anchors & links.live(time) & (bad < 0.5)).sum(axis=1)
        doubted = (
            of_anchors
            & links.live(time, VERDICT_WINDOWS)
            & (bad > DOUBTING_ODDS)
            & (excess > _DOUBTING_SIGMAS)
        )
        is_placed = (rivals.leaders != NOBODY) & ~rivals.contested & self._search.confirmed
        return is_placed & (sound > self._geometry.dimensions) & ~doubted.any(axis=1)

    def _add_positions(
        self,
        estimates: Estimates,
        targets: Ints,
        leaders: Tracks,
        in_use: Bools,
        time: float,
        school: School,
    ) -> Ints:
        """Fill in where the targets are, and return the `Doubt` about each."""
        r, radio, links = self._geometry.dimensions, school.radio, self._links
        _admit_modes(leaders)
        states, covariances = self.coasted(leaders, time)
        margin = MARGIN + _LASTING_MARGIN * radio.noise.lasting_share
        margin += _READINGS_TO_TRUST / (school.readings + _READINGS_TO_TRUST)
        roughness = verdicts.roughness(
            lasting_errors(leaders, radio), leaders['bad'], in_use, r, radio
        )
        covariances *= margin * roughness[:, None, None]
        covariances += _calibration_doubt(leaders, links.ends[targets], radio)
        positions, own = states[:, :r], covariances[:, :r, :r]

        rows = links.latest.take(targets, axis=0)
        offsets = positions[:, None] - rows['place']
        distances = np.sqrt((offsets**2).sum(axis=-1) + rows['drop_squared'] + 1e-12)
        slopes, fitting = radio.sensor.slope(distances), in_use & (leaders['good'] > 0.5)
        variances = radio.sensor.sigma(distances) ** 2 + rows['stated'] + slopes**2 * rows['doubt']
        jacobians = offsets * (fitting * slopes / np.sqrt(variances) / distances)[..., None]
        radii = verdicts.guarded_radii(jacobians, own, (distances * in_use).max(axis=1))

        doubts = np.zeros(len(targets), dtype=int)
        if self._rivals.contested[targets].any():
            doubts[self._admit_rivals(targets, positions, own, radii, time)] = Doubt.RIVAL
        # As many links as coordinates always agree somewhere, so only the past vouches for them.
        needed = r + ~self._search.confirmed[targets]
        misses = leaders['excess'] ** 2 * variances / slopes**2
        doubts[verdicts.admit_misses(own, misses, in_use, fitting, needed)] = Doubt.UNFIT
        if not self._aiding.moorings and has_misfit(radio, self._geometry.size):
            doubts[:] = Doubt.MISFIT
        doubts[links.habits.shared[targets]] = Doubt.SHARED

        covariances = verdicts.well_conditioned(covariances)
        estimates.positions[targets] = positions + self._geometry.centre
        estimates.velocities[targets] = states[:, r:]
        estimates.covariances[targets] = covariances[:, :r, :r]
        estimates.velocity_covariances[targets] = covariances[:, r:, r:]
        estimates.protection_radii[targets] = verdicts.covering(radii, own)
        return doubts

    def _admit_rivals(
        self, targets: Ints, positions: Floats, covariances: Floats, radii: Floats, time: float
    ) -> Bools:
        """Widen covariances and radii to the rivals, and say which targets have a serious one."""
        r, (tracks, which) = positions.shape[1], self._rivals.plausible(targets)
        states, theirs = self.coasted(tracks, time)
        gaps = states[:, :r] - positions[which]
        is_distinct = separations(gaps, covariances[which]) > _RIVAL_SIGMAS
        shares = np.maximum(1 / (1 + np.exp(-tracks['odds'])), _RIVAL_SHARE * is_distinct)
        np.add.at(covariances, which, shares[:, None, None] * (outer(gaps) + theirs[:, :r, :r]))
        np.maximum.at(radii, which, radii[which] + np.hypot(gaps[:, 0], gaps[:, 1]))
        return np.bincount(which, is_distinct, len(targets)) > 0

    def _add_verdicts(
        self,
        estimates: Estimates,
        targets: Ints,
        leaders: Tracks,
        usable: Bools,
        time: float,
        radio: Radio,
    ) -> None:
        links, (bad, excess) = self._links, suspicions(leaders, radio)
        recent = links.live(time, VERDICT_WINDOWS)[targets]
        judged = recent & usable
        estimates.scores[targets] = (verdicts.link_scores(bad, excess) * judged).max(axis=1)
        doubted = judged & (bad > DOUBTING_ODDS) & (excess > _DOUBTING_SIGMAS)
        stuck = (
            recent & ~usable & links.habits.stuck[targets] if links.habits.repeats.any() else False
        )
        if not (doubted | stuck).any():
            return

        accused = doubted & verdicts.are_accused(bad, excess)
        # A lone link cannot be told from a track that has not yet found its place.
        accused &= ((judged.sum(axis=1) > 1) | self._search.confirmed[targets])[:, None]
        to_anchors = links.ends[targets] < links.anchor_count
        estimates.accused[targets] = verdicts.are_to_blame(accused | stuck, to_anchors)
        estimates.doubted[targets] = verdicts.are_to_blame(doubted | stuck, to_anchors)
        # A link is blamed only if it is wrong wherever the target may be.
        is_checked = (judged & ~doubted).sum(axis=1) > self._geometry.dimensions
        doubted &= (is_checked | self._search.confirmed[targets])[:, None]
        others, which = self._rivals.plausible(targets)
        np.logical_and.at(doubted, which, suspicions(others, radio)[0] > DOUBTING_ODDS)
        rows, columns = np.nonzero(doubted | stuck)
        for target, end in zip(
            targets[rows].tolist(), links.ends[targets[rows], columns].tolist(), strict=True
        ):
            estimates.rejected[target] += (end,)


def _admit_modes(tracks: Tracks) -> None:
    """Widen the tracks to their unlikely modes: a target that sets off seems unlikely at first."""
    shares = regardless_of(tracks['habits'], tracks['weights']) ** _TEMPER
    moving = slice(2 * tracks['ladder'].shape[1])
    apart = (tracks['means'] - tracks['mean'][:, None])[..., moving]
    tracks['covariance'][:, moving, moving] = blended(
        shares / shares.sum(axis=1, keepdims=True),
        tracks['covariances'][..., moving, moving] + outer(apart),
    )


def _turns(tracks: Tracks) -> Floats:
    turn = turn_of(tracks)
    cosines, sines = tracks['mean'][:, turn].T
    variances = verdicts.heading_variances(
        tracks['mean'][:, turn], tracks['covariance'][:, turn, turn]
    )
    # A turn that is still unknown has a mean of nothing.
    variances[np.hypot(cosines, sines) < 0.5] = np.nan
    return np.column_stack([np.arctan2(sines, cosines), MARGIN * variances])


def _calibration_doubt(tracks: Tracks, ends: Ints, radio: Radio) -> Floats:
    """Return the covariance of position and velocity from the calibration and the pull of home."""
    root, effects = (
        radio.calibration_root,
        tracks['sensitivity'][:, : 2 * tracks['ladder'].shape[1]],
    )
    shifts = effects @ root[entries(ends, len(root) - 1)]
    doubt = shifts @ shifts.swapaxes(1, 2)
    return doubt + outer(effects[..., HOMEWARD]) if radio.is_rssi else doubt
