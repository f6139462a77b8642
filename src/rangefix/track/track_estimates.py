"""Reads positions, honest covariances and verdicts off the tracks."""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.estimate.uncertainty import long_axes, protection_radii
from rangefix.fix import Status
from rangefix.track.acquisition import Acquisition
from rangefix.track.calibration import FIRST_BIAS
from rangefix.track.channel import Channel
from rangefix.track.estimates import Estimates
from rangefix.track.far_ends import FarEnds
from rangefix.track.link_filter import LinkFilter
from rangefix.track.motion import Belief
from rangefix.track.window import Window

# A link is accused on strong evidence, and stays in doubt on less.
_ACCUSING_ODDS, _ACCUSING_SIGMAS = 0.9, 4.0
_DOUBTING_ODDS, _DOUBTING_SIGMAS = 0.3, 2.5
_VERDICT_WINDOWS = 2.0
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
        live = window.live(time)
        estimates.links[:] = live.sum(axis=1)
        estimates.reasons[:] = np.where(live.any(axis=1), self._acquisition.reasons, 'not heard')
        self._add_verdicts(estimates, time)
        targets = np.flatnonzero(~np.isnan(self._tracks.motion.time))
        if len(targets):
            self._add_tracks(estimates, targets, time)
        return estimates

    def as_neighbours(self, time: float) -> tuple[Floats, Floats, Bools]:
        """Return all states and position covariances, and who is placed by anchors alone."""
        r, first = self._far_ends.geometry.dimensions, self._far_ends.anchor_count
        belief = self._predicted(np.arange(len(self._window)), time)
        mean = belief.mean()
        sound = self._in_use(time) & (self._tracks.links.bad < 0.5)
        trusted = self._acquisition.confirmed & (sound[:, :first].sum(axis=1) > r)
        trusted &= ~self._bad_links(time, _DOUBTING_ODDS, _DOUBTING_SIGMAS)[:, :first].any(axis=1)
        return mean, belief.covariance(mean)[:, :r, :r], trusted

    def _predicted(self, targets: Ints, time: float) -> Belief:
        belief = self._tracks.motion.belief(targets)
        belief.advance(np.fmax(time - belief.time, 0.0))
        return belief

    def _in_use(self, time: float, windows: float = 1.0) -> Bools:
        everyone, columns = np.arange(len(self._window))[:, None], np.arange(self._far_ends.columns)
        return self._window.live(time, windows) & self._far_ends.usable(everyone, columns)

    def _bad_links(self, time: float, odds: float, sigmas: float) -> Bools:
        links = self._tracks.links
        return self._in_use(time, _VERDICT_WINDOWS) & (links.bad > odds) & (links.excess > sigmas)

    def _add_verdicts(self, estimates: Estimates, time: float) -> None:
        first, links, acquisition = (
            self._far_ends.anchor_count,
            self._tracks.links,
            self._acquisition,
        )
        accused = self._bad_links(time, _ACCUSING_ODDS, _ACCUSING_SIGMAS)
        doubted = self._bad_links(time, _DOUBTING_ODDS, _DOUBTING_SIGMAS)
        blameless = acquisition.blameless & (estimates.links > 0)
        for verdicts, bad in ((estimates.accused, accused), (estimates.doubted, doubted)):
            # One bad link between two nodes does not say which of them is at fault.
            verdicts[:] = bad[:, :first].any(axis=1) | (bad[:, first:].sum(axis=1) > 1) | blameless

        # A lone wild reading counts for little until its link is known to be in a bad spell.
        sizes = links.bad * links.excess + (1 - links.bad) * np.minimum(links.excess, 2.0)
        scores = (sizes * self._in_use(time, _VERDICT_WINDOWS)).max(axis=1)
        estimates.scores[:] = np.where(blameless, acquisition.scores, scores)

        rejected = self._bad_links(time, 0.5, _DOUBTING_SIGMAS) & ~blameless[:, None]
        for target, column in zip(*np.nonzero(rejected), strict=True):
            estimates.rejected[target] += (self._far_ends.number(target, column),)

    def _add_tracks(self, estimates: Estimates, targets: Ints, time: float) -> None:
        far_ends, channel = self._far_ends, self._channel
        r, belief = far_ends.geometry.dimensions, self._predicted(targets, time)
        mean = belief.mean()
        in_use = self._in_use(time)[targets]
        sound = in_use & (self._tracks.links.bad[targets] < 0.5)

        seen = far_ends.seen_from(targets, np.full(sound.shape, time))
        distances = np.maximum(seen.distances(mean[:, :r]), 1e-6)
        slopes = channel.sensor.slope(distances)
        lasting = slopes**2 * far_ends.variances(targets[:, None], np.arange(far_ends.columns))
        variances = channel.variances(distances, self._tracks.links.stated_sigma[targets])
        covariances = belief.covariance(mean) + self._lasting_errors(
            belief, variances, lasting, sound
        )
        covariances = (covariances + covariances.swapaxes(1, 2)) / 2
        own = covariances[:, :r, :r] + self._acquisition.rival_spread[targets]

        gains = sound * slopes / np.sqrt(variances + lasting) / distances
        jacobians = (mean[:, None, :r] - seen.anchors) * gains[..., None]
        radii = _protection_radii(jacobians, own, (distances * in_use).max(axis=1))

        is_coasting = in_use.sum(axis=1) < r
        choice = np.where(self._acquisition.ambiguous[targets], 1, 2 * is_coasting)
        estimates.statuses[targets] = _STATUSES[np.where(in_use.any(axis=1), choice, 2)]
        estimates.reasons[targets] = ''
        estimates.positions[targets] = mean[:, :r] + far_ends.geometry.centre
        estimates.covariances[targets] = own
        estimates.velocities[targets] = mean[:, r:-1]
        estimates.velocity_covariances[targets] = covariances[:, r:-1, r:-1]
        estimates.protection_radii[targets] = radii

    def _lasting_errors(
        self, belief: Belief, variances: Floats, of_far_ends: Floats, sound: Bools
    ) -> Floats:
        """Return the covariance that averaging cannot remove: of the calibration and multipath."""
        calibration, r = self._channel.calibration, self._far_ends.geometry.dimensions
        to_shared = belief.sensitivity[..., : len(calibration.errors)]
        shared = to_shared @ calibration.covariance @ to_shared.swapaxes(1, 2)

        # Residuals show only the part of a lasting error that the position has not absorbed.
        counts = sound.sum(axis=1, keepdims=True)
        hidden = np.maximum(counts, r + 1) / np.maximum(counts - r, 1)
        of_links = hidden * self._channel.noise.persistence * variances + of_far_ends
        to_links = belief.sensitivity[..., FIRST_BIAS:]
        return shared + (to_links * of_links[:, None]) @ to_links.swapaxes(1, 2)


def _protection_radii(jacobians: Floats, covariances: Floats, longest_links: Floats) -> Floats:
    """A track follows a lasting fault, so it gets little credit for its memory."""
    weakened = 100 * covariances
    information = jacobians.swapaxes(1, 2) @ jacobians
    identity = np.eye(covariances.shape[-1])
    unaided = np.linalg.solve(identity + weakened @ information, weakened)
    radii = protection_radii(jacobians, unaided, longest_links)
    return np.where(longest_links > 0, np.maximum(radii, 3 * long_axes(covariances)), 0.3 * radii)
