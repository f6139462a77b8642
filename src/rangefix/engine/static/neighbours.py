"""Ranges between nodes that stand still: a well-placed node serves its neighbours as an anchor."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.static.averages import LinkAverages
from rangefix.engine.static.channel import StaticChannel, spreads_at
from rangefix.engine.stream.readings import NOBODY

_MOST_NEIGHBOURS = 8
_MOST_HOPS = 6
_NEIGHBOUR_DOUBT = 2.0
"""Neighbours that hear the same anchors err alike, so each error counts for more than its size."""


def with_neighbours(
    geometry: Geometry,
    heights: Floats,
    averages: LinkAverages,
    channel: StaticChannel,
    alone: Solutions,
    surveyed: Solutions,
) -> tuple[Solutions, Ints]:
    """Improve the solutions from anchors `alone`. Also return the far end of each of their columns.

    A node lends the fix that it had when it first became trustworthy, so that nobody's own readings
    come back to it as news. A corrupted node lends nothing. Those `surveyed` by moving anchors
    only lend. `heights` are the targets' z where that is not solved for.
    """
    n, m = alone.rejected.shape
    spare = ((0, 0), (0, _MOST_NEIGHBOURS))
    alone = replace(
        alone, weights=np.pad(alone.weights, spare), rejected=np.pad(alone.rejected, spare)
    )
    solutions, lent = (Solutions.blank(n, m + _MOST_NEIGHBOURS, geometry.dimensions) for _ in 'ab')
    solutions.put(slice(None), alone)
    lent.put(slice(None), alone)
    ends = np.tile(np.append(np.arange(m), np.full(_MOST_NEIGHBOURS, NOBODY)), (n, 1))
    is_sure = surveyed.fixed & ~surveyed.ambiguous & ~surveyed.corrupted
    lent.positions[is_sure] = surveyed.positions[is_sure]
    lent.covariances[is_sure] = surveyed.covariances[is_sure]
    open_to_help, trusted = ~is_sure, _trustworthy(alone) | is_sure
    for _ in range(_MOST_HOPS):
        targets, links = _best_links(averages, m, open_to_help, trusted, lent)
        if not len(targets):
            break
        ends[targets, m:] = np.where(links == NOBODY, NOBODY, averages.end[links])
        solutions.put(targets, _solve(geometry, heights, averages, channel, lent, targets, links))
        newly = np.flatnonzero(_trustworthy(solutions) & ~trusted)
        if not len(newly):
            break
        lent.positions[newly] = solutions.positions[newly]
        lent.covariances[newly] = solutions.covariances[newly]
        trusted[newly] = True
        open_to_help = ~trusted
    return solutions, ends


def _trustworthy(solutions: Solutions) -> Bools:
    is_checked = solutions.weights.sum(axis=1) > solutions.positions.shape[1] + 0.5
    return solutions.fixed & is_checked & ~solutions.ambiguous & ~solutions.corrupted


def _best_links(
    averages: LinkAverages, m: int, wanting: Bools, trusted: Bools, lent: Solutions
) -> tuple[Ints, Ints]:
    """Return the targets that can be helped, and for each its links to the best-placed lenders."""
    links = np.flatnonzero(averages.end >= m)
    links = links[wanting[averages.target[links]] & trusted[averages.end[links] - m]]
    doubts = np.trace(lent.covariances[averages.end[links] - m], axis1=1, axis2=2)
    links = links[np.lexsort((doubts, averages.target[links]))]
    targets, firsts, rows = np.unique(
        averages.target[links], return_index=True, return_inverse=True
    )
    ranks = np.arange(len(links)) - firsts[rows]
    kept = ranks < _MOST_NEIGHBOURS
    chosen = np.full((len(targets), _MOST_NEIGHBOURS), NOBODY)
    chosen[rows[kept], ranks[kept]] = links[kept]
    return targets, chosen


def _solve(
    geometry: Geometry,
    heights: Floats,
    averages: LinkAverages,
    channel: StaticChannel,
    lent: Solutions,
    targets: Ints,
    links: Ints,
) -> Solutions:
    n, (m, r), sensor = len(lent.positions), geometry.anchors.shape, channel.sensor
    lenders = np.where(links == NOBODY, 0, averages.end[links] - m)
    lengths = sensor.distance(channel.values[links])
    own = spreads_at(lengths, sensor, channel.sigmas[links])
    doubts = _NEIGHBOUR_DOUBT * np.trace(lent.covariances, axis1=1, axis2=2)[lenders] / r
    sigmas = np.sqrt(own**2 + doubts * sensor.slope(lengths) ** 2)
    values = np.where(links == NOBODY, np.nan, channel.values[links])

    anchors = np.broadcast_to(geometry.anchors, (len(targets), m, r))
    drops = np.broadcast_to(geometry.drop_squared, (n, m))[targets]
    between = np.nan_to_num(heights[targets, None] - heights[lenders]) ** 2
    widened = replace(
        geometry,
        anchors=np.concatenate([anchors, lent.positions[lenders]], axis=1),
        drop_squared=np.hstack([drops, between]),
    )
    return solve(
        widened,
        np.hstack([averages.table(channel.values)[targets], values]),
        sensor,
        np.hstack([averages.table(channel.sigmas)[targets], sigmas]),
    )
