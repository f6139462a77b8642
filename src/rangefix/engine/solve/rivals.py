"""All targets' tracks, and the contest between those of one target."""

from collections.abc import Callable

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows, distances_to
from rangefix.engine.solve.advance import advance
from rangefix.engine.solve.tracks import Tracks, blank_tracks, enlarged, is_steered, picked, raw
from rangefix.engine.stream.readings import NOBODY, renumbered

HOPELESS = -14.0
"""The log odds against the leader below which a track is dropped."""
_PLAUSIBLE = -7.0
_MOST_TRACKS = 4
_SAME_TRACK_SIGMAS = 1.5
_ENTRIES_A_BLOCK = 300_000  # so that the working arrays stay in the cache


class Rivals:
    """`tracks` is sorted by target, and then with the likeliest first."""

    def __init__(self, dimensions: int):
        self.tracks: Tracks = blank_tracks(0, dimensions, 0)
        self.leaders: Ints = np.zeros(0, dtype=int)
        """Each target's likeliest track, or NOBODY."""
        self.contested: Bools = np.zeros(0, dtype=bool)
        self._dimensions, self._serials = dimensions, 0

    def make_room(self, targets: int, links: int, has_turn: bool = False) -> None:
        has_turn |= is_steered(self.tracks)
        if links > self.tracks['bad'].shape[1] or has_turn != is_steered(self.tracks):
            self.tracks = enlarged(self.tracks, max(links, self.tracks['bad'].shape[1]), has_turn)
        if targets != len(self.leaders):
            self._index(targets)

    def of(self, targets: Ints) -> Tracks:
        """Return a copy of the leaders of targets that have one."""
        return picked(self.tracks, self.leaders[targets])

    def blanks(self, count: int) -> Tracks:
        return blank_tracks(
            count, self._dimensions, self.tracks['bad'].shape[1], is_steered(self.tracks)
        )

    def owned_by(self, targets: Ints) -> tuple[Ints, Ints]:
        """Return all tracks of the sorted `targets`, and which of those each belongs to."""
        owners = self.tracks['target']
        which = np.minimum(np.searchsorted(targets, owners), len(targets) - 1)
        own = np.flatnonzero(targets[which] == owners)
        return own, which[own]

    def plausible(self, targets: Ints) -> tuple[Tracks, Ints]:
        """Return those of some targets' other tracks that may be right, and whose each is."""
        own, which = self.owned_by(targets)
        chosen = (own != self.leaders[targets[which]]) & (self.tracks['odds'][own] > _PLAUSIBLE)
        return picked(self.tracks, own[chosen]), which[chosen]

    def revise(self, targets: Ints, change: Callable[..., None], *columns: Floats) -> None:
        """Call `change` on all tracks of the sorted `targets`, with their targets' `columns`."""
        own, which = self.owned_by(targets) if len(targets) else (targets, targets)
        if len(own):
            tracks = picked(self.tracks, own)
            change(tracks, *(column[which] for column in columns))
            self.tracks[own] = tracks
            self._settle()

    def advance(
        self,
        targets: Ints,
        spans: tuple[Rows, Bools, Bools],
        intervals: Floats,
        latest: Rows,
        radio: Radio,
    ) -> None:
        """Carry all tracks of the sorted `targets` through their spans, as `advance` takes them."""
        owners, (moving, which) = self.tracks['target'], self.owned_by(targets)
        before = self.tracks['odds'].copy()
        size = max(_ENTRIES_A_BLOCK * 8 // self.tracks.itemsize, 1)
        for start in range(0, len(moving), size):
            block = moving[start : start + size]
            tracks, own = picked(self.tracks, block), which[start : start + size]
            rows, heard, used = (part.take(own, axis=0) for part in spans)
            advance(tracks, rows, heard, used, intervals[own], radio)
            raw(self.tracks)[block] = raw(tracks)

        odds = self.tracks['odds']
        odds -= odds[self.leaders[owners]]
        if self.contested[targets].any():
            # Errors that last tell the same story again and again, which is no further proof.
            behind = np.flatnonzero(self.leaders[owners] != np.arange(len(owners)))
            proof = np.maximum(self._contrast(behind, latest, radio) / 2, -before[behind])
            odds[behind] = np.clip(odds[behind], -proof, proof)
            self._settle()

    def add(self, tracks: Tracks) -> None:
        if not len(tracks):
            return
        tracks['serial'] = self._serials + np.arange(len(tracks))
        self._serials += len(tracks)
        self.tracks = np.concatenate([raw(self.tracks), raw(tracks)]).view(tracks.dtype)
        self._settle()

    def drop(self, targets: Ints) -> None:
        self.tracks = self.tracks[~np.isin(self.tracks['target'], targets)]
        self._index(len(self.leaders))

    def keep(self, kept: Bools) -> None:
        self.tracks = self.tracks[kept[self.tracks['target']]]
        self.tracks['target'] = renumbered(self.tracks['target'], kept)
        self._index(int(np.count_nonzero(kept)))

    def _contrast(self, behind: Ints, latest: Rows, radio: Radio) -> Floats:
        """Return the χ² by which tracks differ from their leaders, against errors that last."""
        r, owners = self._dimensions, self.tracks['target'][behind]
        rows, predictions = latest[owners], []
        for means in self.tracks['mean'][behind], self.tracks['mean'][self.leaders[owners]]:
            distances = distances_to(rows, means[:, None, :r])
            predictions.append(
                radio.sensor.expected(distances) + radio.sign * means[:, 2 * r, None]
            )
        lasting = max(radio.noise.lasting_share, 0.25) * radio.sensor.sigma(distances) ** 2
        squares = (predictions[0] - predictions[1]) ** 2 / (
            lasting + radio.calibration.bias_variance
        )
        return (squares * (rows['time'] > -np.inf)).sum(axis=1)

    def _settle(self) -> None:
        """Put the tracks in order, and drop those that have lost or have met a likelier one."""
        owners, odds, r = self.tracks['target'], self.tracks['odds'], self._dimensions
        order = np.lexsort((-odds, owners))
        owners = owners[order]
        firsts = np.searchsorted(owners, owners)
        odds[order] -= odds[order[firsts]]
        ranks = np.arange(len(order)) - firsts
        kept = (odds[order] > HOPELESS) & (ranks < _MOST_TRACKS) | (ranks == 0)
        means, covariances = self.tracks['mean'][:, :r], self.tracks['covariance'][:, :r, :r]
        for gap in range(1, min(ranks.max(), _MOST_TRACKS - 1) + 1):
            later = np.flatnonzero(ranks >= gap)
            one, other = order[later], order[later - gap]
            apart = separations(means[one] - means[other], covariances[other])
            kept[later[apart < _SAME_TRACK_SIGMAS]] = False
        if not np.array_equal(order[kept], np.arange(len(order))):
            self.tracks = picked(self.tracks, order[kept])
        self._index(len(self.leaders))

    def _index(self, count: int) -> None:
        counts = np.bincount(self.tracks['target'], minlength=count)
        self.leaders = np.where(counts > 0, np.cumsum(counts) - counts, NOBODY)
        self.contested = counts > 1


def separations(gaps: Floats, covariances: Floats) -> Floats:
    """Return the lengths of (n, r) `gaps` in standard deviations."""
    floors = 1e-12 * np.einsum('nii->n', covariances) + 1e-30
    whole = covariances + floors[:, None, None] * np.eye(gaps.shape[1])
    return np.sqrt(np.abs((gaps * np.linalg.solve(whole, gaps[..., None])[..., 0]).sum(axis=1)))
