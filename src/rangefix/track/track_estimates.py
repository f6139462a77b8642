"""Reads positions, honest covariances and verdicts off the tracks."""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.stream.window import Window
from rangefix.estimate.uncertainty import long_axes, outer, protection_radii
from rangefix.fix import Status
from rangefix.track.acquisition import Acquisition
from rangefix.track.calibration import FIRST_BIAS
from rangefix.track.channel import Channel
from rangefix.track.estimates import NOT_HEARD, Estimates
from rangefix.track.far_ends import FarEnds
from rangefix.track.homing import HOMING_ERROR
from rangefix.track.link_filter import LinkFilter
from rangefix.track.motion import States

# A link is accused on strong evidence, and stays in doubt on less.
_ACCUSING_ODDS, _ACCUSING_SIGMAS = 0.9, 4.0
_DOUBTING_ODDS, _DOUBTING_SIGMAS = 0.5, 2.5
_VERDICT_WINDOWS = 2.0
_MARGIN = 1.3  # on the variance: no real motion is quite any mode's, which the filter cannot see
_STATUSES = np.array([Status.OK, Status.AMBIGUOUS, Status.COASTING], dtype=object)


class TrackReader:
    """Looks at the tracker's parts, and changes none of them."""

    def __init__(
        self,
        far_ends: FarEnds,
        channel: Channel,
        window: Window,
        tracks: LinkFilter,
        acquisition: Acquisition,
    ):
        self._far_ends, self._channel, self._window = far_ends, channel, window
        self._tracks, self._acquisition = tracks, acquisition

    def estimates(self, time: float) -> Estimates:
        window, r = self._window, self._far_ends.geometry.dimensions
        estimates = Estimates.blank(len(window), r, window.length)
        live, usable = window.live(time), self._far_ends.usable()
        estimates.links[:] = live.sum(axis=1)
        estimates.reasons[:] = np.where(estimates.links, self._acquisition.reasons, NOT_HEARD)
        self._add_verdicts(estimates, window.live(time, _VERDICT_WINDOWS) & usable)
        targets = np.flatnonzero(~np.isnan(self._tracks.motion.time))
        if len(targets):
            self._add_tracks(estimates, targets, (live & usable)[targets], time)
        return estimates

    def as_neighbours(self, time: float) -> tuple[Floats, Floats, Bools]:
        """Return all states and position covariances, and who is placed by anchors alone."""
        far_ends, window = self._far_ends, self._window
        r, anchors = far_ends.geometry.dimensions, slice(far_ends.anchor_count)
        states = self._tracks.motion.predicted(np.arange(len(window)), time)
        sound = (window.live(time) & (self._tracks.links.bad < 0.5))[:, anchors]
        doubted = window.live(time, _VERDICT_WINDOWS) & self._bad(_DOUBTING_ODDS, _DOUBTING_SIGMAS)
        trusted = self._acquisition.confirmed & ((sound & ~far_ends.discounted).sum(axis=1) > r)
        trusted &= ~(doubted[:, anchors] & ~far_ends.discounted).any(axis=1)
        return states.mean, states.covariance[:, :r, :r], trusted

    def _bad(self, odds: float, sigmas: float) -> Bools:
        return (self._tracks.links.bad > odds) & (self._tracks.links.excess > sigmas)

    def _add_verdicts(self, estimates: Estimates, judged: Bools) -> None:
        first, links = self._far_ends.anchor_count, self._tracks.links
        blameless = self._acquisition.blameless & (estimates.links > 0)
        # One bad link between two nodes does not say which of them is at fault.
        blame = np.where(np.arange(judged.shape[1]) < first, 1.0, 0.5)
        accused = judged & self._bad(_ACCUSING_ODDS, _ACCUSING_SIGMAS)
        doubted = judged & self._bad(_DOUBTING_ODDS, _DOUBTING_SIGMAS)
        estimates.accused[:] = (accused @ blame >= 1) | blameless
        estimates.doubted[:] = (doubted @ blame >= 1) | blameless

        # A lone wild reading counts for little until its link is known to be in a bad spell.
        sizes = links.bad * links.excess + (1 - links.bad) * np.minimum(links.excess, 2.0)
        scores = (sizes * judged).max(axis=1)
        estimates.scores[:] = np.where(blameless, self._acquisition.scores, scores)

        targets, columns = np.nonzero(doubted & ~blameless[:, None])
        if len(targets):
            for target, end in zip(targets, self._far_ends.numbers(targets, columns), strict=True):
                estimates.rejected[target] += (end,)

    def _add_tracks(self, estimates: Estimates, targets: Ints, in_use: Bools, time: float) -> None:
        far_ends, channel, links = self._far_ends, self._channel, self._tracks.links
        r, states = far_ends.geometry.dimensions, self._tracks.motion.predicted(targets, time)
        positions, sound = states.mean[:, :r], in_use & (links.bad[targets] < 0.5)

        seen, of_far_ends = far_ends.seen_from(targets, np.array(time))
        distances = np.maximum(seen.distances(positions), 1e-6)
        slopes = channel.sensor.slope(distances)
        of_far_ends = slopes**2 * of_far_ends
        variances = channel.variances(distances, links.stated_sigma[targets])
        covariances = _MARGIN * states.covariance + self._lasting_errors(
            states, variances, of_far_ends, sound
        )
        own = _well_conditioned(covariances[:, :r, :r] + self._acquisition.rival_spread[targets])

        gains = sound * slopes / np.sqrt(variances + of_far_ends) / distances
        jacobians = (positions[:, None] - seen.anchors) * gains[..., None]
        radii = _protection_radii(jacobians, own, (distances * in_use).max(axis=1))

        counts = in_use.sum(axis=1)
        is_ambiguous = self._acquisition.ambiguous[targets] & (counts > 0)
        estimates.statuses[targets] = _STATUSES[np.where(is_ambiguous, 1, 2 * (counts < r))]
        estimates.reasons[targets] = ''
        estimates.positions[targets] = positions + far_ends.geometry.centre
        estimates.covariances[targets] = own
        estimates.velocities[targets] = states.mean[:, r:-1]
        estimates.velocity_covariances[targets] = _well_conditioned(covariances[:, r:-1, r:-1])
        estimates.protection_radii[targets] = radii

    def _lasting_errors(
        self, states: States, variances: Floats, of_far_ends: Floats, sound: Bools
    ) -> Floats:
        """Return the covariance that averaging cannot remove: of the calibration and multipath."""
        calibration, r = self._channel.calibration, self._far_ends.geometry.dimensions
        to_shared = states.sensitivity[..., : len(calibration.errors)]
        shared = to_shared @ calibration.covariance @ to_shared.swapaxes(1, 2)

        # Residuals show only the part of a lasting error that the state has not absorbed.
        counts, unknowns = sound.sum(axis=1, keepdims=True), r + (self._channel.own_offset_sd > 0)
        hidden = np.maximum(counts, unknowns + 1) / np.maximum(counts - unknowns, 1)
        of_links = hidden * self._channel.lasting_share * variances + of_far_ends
        to_links = states.sensitivity[..., FIRST_BIAS:HOMING_ERROR]
        homing = outer(states.sensitivity[..., HOMING_ERROR])
        return shared + homing + (to_links * of_links[:, None]) @ to_links.swapaxes(1, 2)


def _well_conditioned(covariances: Floats) -> Floats:
    """Keep covariances symmetric and positive definite through rounding."""
    floor = 1e-12 * (1 + 1e3 * np.einsum('nii->n', covariances))
    return (covariances + covariances.swapaxes(1, 2)) / 2 + floor[:, None, None] * np.eye(
        covariances.shape[1]
    )


def _protection_radii(jacobians: Floats, covariances: Floats, longest_links: Floats) -> Floats:
    """A track follows a lasting fault, so only the links heard now can check each other."""
    information = jacobians.swapaxes(1, 2) @ jacobians
    memory = 0.01 / np.einsum('nii->n', covariances) + 1e-9 * np.einsum('nii->n', information)
    unaided = np.linalg.inv(information + memory[:, None, None] * np.eye(covariances.shape[1]))
    radii = protection_radii(jacobians, unaided, longest_links)
    return np.maximum(radii * (longest_links > 0), 3.5 * long_axes(covariances))
