"""Starts tracks, and gives them rivals.

A track cannot tell that it is lost, since it rejects the readings that would show it. So each
link's latest reading is solved afresh as a snapshot, and any other position that fits becomes a
rival track. From then on, the one that predicts better leads.
"""

from collections.abc import Callable, Iterator

import numpy as np

from rangefix.arrays import Bools, Floats, Ints, Texts
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows
from rangefix.engine.solve.mirror import Sides
from rangefix.engine.solve.priors import follows
from rangefix.engine.solve.rivals import Rivals, separations
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.solve.starts import Place, Snapshot
from rangefix.engine.solve.tracks import Tracks
from rangefix.engine.solve.trail import LONGEST_TRAIL, Trail
from rangefix.engine.stream.links import Links
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.readings import NOBODY

_ROUNDS_BETWEEN = np.array([14.0, 2.5, 0.5])
"""Between searches for a target that is sound, in doubt, or in trouble."""
_NEARLY_DUE = 0.6
_ELSEWHERE_SIGMAS = 4.0
_JUMP = 7.0
"""The log odds against a track's being lost, before the readings are seen."""
_LONG_STANDING = 8.0  # rounds
_WORTH_A_TRACK = -10.0
_CLEAN_SCORE = 2.0
_DEPTH_ODDS = 4.0  # that a measured height is right
_OWN_OFFSET_ODDS, _OWN_OFFSET_SIGMAS = -8.0, 20.0

_Proposals = Iterator[tuple[Bools, Place]]


class Search(PerTarget):
    """Knows when each target is due for a search, and what the last one found."""

    confirmed: Bools
    """The readings have once ruled out every other position."""
    afresh: Bools
    """Its tracks are to be replaced, since they rest on a model or a rhythm that was wrong."""
    has_fitted: Bools
    """More links than a position needs have once agreed, with none against."""
    searched: Floats
    reasons: Texts
    trails: Texts
    """A `Trail` for each target that too few far ends hear at once, if some of them move."""

    def __init__(self, geometry: Geometry, links: Links, rivals: Rivals):
        super().__init__(
            confirmed=False,
            afresh=True,
            has_fitted=False,
            searched=-np.inf,
            reasons=np.array('waiting for a reading', dtype=object),
            trails=np.array(None, dtype=object),
        )
        self._geometry, self._links, self._rivals = geometry, links, rivals
        self.sides = Sides(geometry, rivals)

    def attend(
        self,
        targets: Ints,
        live: Bools,
        heights: Floats | None,
        prime: Callable[[Rows, Bools], Radio | str],
    ) -> None:
        """Search for those of the `targets` just heard that are due, with their `live` links.

        `heights` are those that were measured, if any. `prime` gives the radio to use for a
        snapshot, or says why its readings cannot be used.
        """
        times = self._links.latest['time'][targets].max(axis=1)
        due = self._are_due(targets, times, live, heights)
        if due.any():
            chosen = targets[due]
            self.searched[chosen] = times[due]
            radio = prime(self._links.latest[chosen], live[due])
            if isinstance(radio, str):
                self.reasons[chosen], self.afresh[chosen] = radio, True
                self._rivals.drop(chosen)
            else:
                self._search(chosen, live[due], None if heights is None else heights[due], radio)
        self.sides.mind(targets, self._links, live)

    def follow_trail(self, target: int, rows: Rows, radio: Radio) -> None:
        """Search for a target by its readings over time, until one track is clearly the best."""
        rivals, r = self._rivals, self._geometry.dimensions
        trail = self.trails[target] = self.trails[target] or Trail()
        is_tracked = rivals.leaders[target] != NOBODY
        is_lost = (
            is_tracked and (rivals.tracks['bad'][rivals.leaders[target], rows['link']] > 0.99).all()
        )
        if not trail.note(rows, radio) or (self.confirmed[target] and not is_lost):
            return
        if len(trail.rows) < r or not len(
            tracks := trail.tracks(rivals.blanks(1), self._geometry, radio)
        ):
            self.reasons[target] = 'its anchors have not yet moved far enough to place it'
            return
        rivals.drop(tracks['target'][:1])
        rivals.add(tracks)
        self.afresh[target] = False
        self.confirmed[target] = (
            len(trail.rows) > LONGEST_TRAIL / 2 and not rivals.contested[target]
        )

    def _are_due(self, targets: Ints, times: Floats, live: Bools, heights: Floats | None) -> Bools:
        leaders, tracks = self._rivals.leaders[targets], self._rivals.tracks
        if not len(tracks):
            return np.ones(len(targets), dtype=bool)
        fitting = ((tracks['good'][leaders] > 0.5) & live).sum(axis=1)
        unfit = live.sum(axis=1) - fitting
        is_vague = tracks['foreseen_variance'][leaders] > (0.15 * tracks['reach'][leaders]) ** 2
        in_trouble = is_vague | (2 * unfit > fitting)
        if heights is not None:
            in_trouble |= np.isfinite(heights) & ~follows(tracks[leaders], heights)
        is_contestable = fitting < 2 * (unfit + self._geometry.dimensions)
        in_doubt = (unfit > 0) & is_contestable | ~self.confirmed[targets]
        rounds = _ROUNDS_BETWEEN[np.where(in_trouble, 2, in_doubt)]
        waited = (times - self.searched[targets]) / (rounds * self._links.interval[targets])
        # Those that are nearly due go along, since many cost little more than one.
        is_due = waited > (_NEARLY_DUE if waited.max() > 1 else 1)
        return is_due | self.afresh[targets] | (leaders == NOBODY)

    def _search(self, targets: Ints, live: Bools, heights: Floats | None, radio: Radio) -> None:
        rivals, links, r = self._rivals, self._links, self._geometry.dimensions
        has_track = rivals.leaders[targets] != NOBODY
        tracked = has_track & ~self.afresh[targets]
        guides = rivals.blanks(len(targets))
        guides[has_track] = rivals.of(targets[has_track])
        # A track that is to be replaced still knows whether its target is under way.
        speeds, doubts = guides['mean'][:, r : 2 * r], guides['covariance'][:, r : 2 * r, r : 2 * r]
        guided = tracked | ((speeds**2).sum(axis=1) > 4 * np.einsum('nii->n', doubts))
        guides[~guided] = rivals.blanks(1)
        guides['mean'][~tracked, 2 * r] = 0.0
        intervals = np.where(links.intervals_seen[targets] > 0, links.interval[targets], np.nan)
        rows = links.latest[targets]
        snapshot = Snapshot(rows, live, guides, guided, intervals, self._geometry, radio)
        found = snapshot.solved()
        self.reasons[targets] = found.reasons
        if (starting := ~tracked & found.fixed).any():
            rivals.drop(targets[starting])
            self.confirmed[targets[starting]] = self.has_fitted[targets[starting]] = False
            self.afresh[targets[starting]] = np.isnan(intervals[starting])

        ours = np.where(tracked[:, None], guides['mean'][:, :r], found.positions)
        proposals = [
            *self._other_modes(targets, snapshot, found, ours),
            *(() if radio.is_rssi else self._own_offsets(targets, snapshot, found, ours)),
            *(self._inverses(targets, snapshot, ours) if radio.is_rssi else ()),
            *(() if heights is None else self._at_heights(targets, snapshot, ours, heights)),
        ]
        newcomers = [snapshot.started(chosen, place) for chosen, place in proposals if chosen.any()]
        newcomers += self._hasty_tracks(targets, snapshot, found)
        if newcomers:
            rivals.add(np.concatenate(newcomers))

        self.sides.measure(targets, rows['place'], found.weights > 0.5)
        is_checked = (found.weights.sum(axis=1) > r + 0.5) | (self.sides.floor is not None)
        if heights is not None:
            self.confirmed[targets] |= (
                tracked & np.isfinite(heights) & (found.weights.sum(axis=1) > r - 0.5)
            )
        is_checked[rivals.plausible(targets)[1]] = False
        self.confirmed[targets] |= found.fixed & ~found.ambiguous & is_checked

    def _other_modes(
        self, targets: Ints, snapshot: Snapshot, found: Solutions, ours: Floats
    ) -> _Proposals:
        guides, r = snapshot.guides, ours.shape[1]
        for rank, (positions, covariances) in enumerate(found.modes):
            if not (is_new := self._are_elsewhere(targets, positions, covariances)).any():
                continue
            strays = [((p - guides['foreseen']) ** 2).sum(axis=1) for p in (positions, ours)]
            surprise = (strays[0] - strays[1]) / (2 * guides['foreseen_variance'] + 1e-30)
            # A lost target could be anywhere in reach, and this is but one small place there.
            volume = np.linalg.slogdet(np.nan_to_num(covariances))[1] / 2
            jump = _JUMP + np.maximum(r * np.log(guides['reach'] + 1e-9) - volume, 0.0)
            gain = snapshot.fit(positions) - snapshot.fit(ours)
            # All links can be wrong at once, so a track of long standing outlasts one such round.
            odds = np.where(guides['age'] > _LONG_STANDING, np.minimum(gain, jump), gain)
            odds -= np.clip(surprise, 0.0, jump)
            odds = (
                np.where(self.confirmed[targets], odds, np.maximum(odds, np.minimum(gain, 0.0)))
                - 0.1
            )
            odds = np.where(
                self._are_tracked(targets), odds, np.clip(odds, -3.0 * rank, -0.1 * rank)
            )
            place = Place(positions, covariances, odds, snapshot.radio.own_offset)
            yield is_new & (odds > _WORTH_A_TRACK), place

    def _own_offsets(
        self, targets: Ints, snapshot: Snapshot, found: Solutions, ours: Floats
    ) -> _Proposals:
        """A target whose links have never agreed may have a radio that is off by itself."""
        r = ours.shape[1]
        can_tell = self._are_tracked(targets) & (snapshot.live.sum(axis=1) > r + 1)
        if (fits := can_tell & ~found.corrupted & ~self.has_fitted[targets]).any():
            self.has_fitted[targets[fits]] = True
            self._rivals.revise(targets[fits], _dismiss_offsets)
        if (doubted := can_tell & _have_offsets(snapshot.guides)).any():
            # What looked like an offset may have been an obstruction that has ended.
            raw = snapshot.values + snapshot.guides['mean'][:, 2 * r, None]
            plain = solve(snapshot.geometry, raw, snapshot.radio.sensor, snapshot.sigmas)
            self.afresh[targets[doubted & plain.fixed & (plain.scores < _CLEAN_SCORE)]] = True
        if (odd := can_tell & ~self.has_fitted[targets]).any():
            tracks = self._rivals.tracks
            odd &= ~np.isin(targets, tracks['target'][_have_offsets(tracks)])
            sigma = float(np.median(snapshot.sigmas[snapshot.live]))
            spreads = np.tile(sigma**2 * _OWN_OFFSET_SIGMAS * np.eye(r), (len(targets), 1, 1))
            odds = np.full(len(targets), _OWN_OFFSET_ODDS)
            yield odd, Place(ours, spreads, odds, _OWN_OFFSET_SIGMAS * sigma)

    def _inverses(self, targets: Ints, snapshot: Snapshot, ours: Floats) -> _Proposals:
        """By RSSI, a place outside the anchors' circle differs from its inverse by only a gain."""
        r = ours.shape[1]
        shrink = np.minimum(self._geometry.size**2 / ((ours**2).sum(axis=1) + 1e-18), 1.0)
        inverses, spreads = ours * shrink[:, None], snapshot.guides['covariance'][:, :r, :r]
        odds = np.clip(snapshot.fit(inverses) - snapshot.fit(ours), _WORTH_A_TRACK, -0.1)
        is_new = self._are_tracked(targets) & self._are_elsewhere(targets, inverses, spreads / 4)
        yield is_new, Place(inverses, spreads, odds, snapshot.radio.own_offset)

    def _at_heights(
        self, targets: Ints, snapshot: Snapshot, ours: Floats, heights: Floats
    ) -> _Proposals:
        """Where the readings put a target if its depth is right."""
        solid, known = snapshot.geometry, np.nan_to_num(heights)
        drops = (solid.anchors[..., 2] - known[:, None]) ** 2
        level = Geometry(solid.anchors[..., :2], drops, solid.centre[:2])
        found = solve(level, snapshot.values, snapshot.radio.sensor, snapshot.sigmas)
        for across, spreads in found.modes:
            positions = np.column_stack([across, heights])
            positions[np.isnan(heights)] = np.nan
            covariances = np.pad(spreads, ((0, 0), (0, 1), (0, 1)))
            covariances[:, 2, 2] = (
                np.where(snapshot.live, snapshot.sigmas, np.inf).min(axis=1) ** 2 / 16
            )
            gain = snapshot.fit(positions) - snapshot.fit(ours)
            odds = _DEPTH_ODDS + np.where(self.confirmed[targets], np.fmin(gain, 0.0), 0.0)
            is_new = self._are_elsewhere(targets, positions, covariances) & (odds > _WORTH_A_TRACK)
            yield is_new, Place(positions, covariances, odds, snapshot.radio.own_offset)

    def _hasty_tracks(self, targets: Ints, snapshot: Snapshot, found: Solutions) -> list[Tracks]:
        """Readings that are taken in turn agree on nothing if the target is faster than thought."""
        counts, guides = snapshot.live.sum(axis=1), snapshot.guides
        is_lost = found.corrupted & (2 * found.weights.sum(axis=1) < counts + 1)
        is_lost &= (np.ptp(snapshot.rows['time'], axis=1) > 0) & (
            counts > self._geometry.dimensions + 1
        )
        if not is_lost.any():
            return []
        hasty = snapshot.hastened(self._rivals.blanks(len(targets)))
        positions, covariances = hasty.solved().modes[0]
        odds = np.where(guides['age'] > _LONG_STANDING, _WORTH_A_TRACK, -3.0)
        place = Place(positions, covariances, odds, snapshot.radio.own_offset)
        is_lost &= np.isfinite(positions[:, 0])
        return [hasty.started(is_lost, place)] if is_lost.any() else []

    def _are_tracked(self, targets: Ints) -> Bools:
        return (self._rivals.leaders[targets] != NOBODY) & ~self.afresh[targets]

    def _are_elsewhere(self, targets: Ints, positions: Floats, covariances: Floats) -> Bools:
        """Say which positions are far from every track of their target."""
        tracks, r, is_new = self._rivals.tracks, positions.shape[1], np.isfinite(positions[:, 0])
        own, which = self._rivals.owned_by(targets)
        own, which = own[is_new[which]], which[is_new[which]]
        if len(own):
            gaps = positions[which] - tracks['mean'][own, :r]
            apart = separations(gaps, covariances[which] + tracks['covariance'][own, :r, :r])
            is_new[which[apart < _ELSEWHERE_SIGMAS]] = False
        return is_new


def _have_offsets(tracks: Tracks) -> Bools:
    own = 2 * tracks['ladder'].shape[1]
    return tracks['covariances'][:, 0, own, own] > 0


def _dismiss_offsets(tracks: Tracks) -> None:
    """Drop the rivals that need an offset which their leaders do without."""
    tracks['odds'][_have_offsets(tracks) & (tracks['odds'] < 0)] = -np.inf
