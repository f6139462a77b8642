"""A layout's assessment, in plain words."""

import textwrap

import numpy as np

from rangefix.arrays import Bools
from rangefix.display.text import markdown_table
from rangefix.files.ids import printable
from rangefix.layout import survival
from rangefix.layout.assess import BLIND, Assessment, count_of
from rangefix.paper.algorithms.coherence import welch_bound
from rangefix.settings import METHODS

_SECTORS = (
    *('south-west', 'south', 'south-east'),
    *('west', 'middle', 'east'),
    *('north-west', 'north', 'north-east'),
)


def describe(found: Assessment) -> str:
    """Say how accurate a layout is, where it fails, and what it survives."""
    paragraphs = [_setting(found), _accuracy(found), _blind(found), _ambiguous(found)]
    paragraphs += [_weakest(found), _survival_note(found)]
    wrapped = [textwrap.fill(text, 80, break_on_hyphens=False) for text in paragraphs]
    return '\n\n'.join([*wrapped, _survival_table(found)]) + '\n'


def design_summary(found: Assessment, placed: int, gap_m: float) -> str:
    """Say in two sentences what a design achieves."""
    error = found.error_m.mean() / found.noise_m
    with_loss = found.error_without_m.max(axis=1).mean() / found.noise_m
    coherence = '' if found.coherence is None else f'; coherence {found.coherence:.3f}'
    return (
        f'Placed {count_of(placed, "anchor")}, {len(found.anchors)} in all, with {_metres(gap_m)} '
        f'or more to the next{coherence}.\nMean predicted error for each metre of noise: '
        f'{error:.2f} m, or {with_loss:.2f} m with the most needed anchor lost.'
    )


def _metres(value: float) -> str:
    """Write a length to two digits, or to the metre."""
    return f'{value:,.0f} m' if value >= 10 else f'{value:.2g} m'


def _setting(found: Assessment) -> str:
    targets = ''
    if found.dimensions == 3:
        targets = f', for targets at z = {found.points[0, 2]:g} m (--level changes that)'
    elif found.height is not None:
        targets = f', for targets at the known height {found.height:g} m'
    return (
        f'{len(found.anchors)} anchors, solved in {found.dimensions}-D{targets}. Every anchor is '
        f'taken to be heard, with a range noise of {found.noise_m:g} m (--noise changes that).'
    )


def _accuracy(found: Assessment) -> str:
    typical, high = np.quantile(found.error_m, [0.5, 0.95])
    with_loss = np.median(found.error_without_m.max(axis=1))
    text = f'Accuracy: the predicted error is typically {_metres(typical)}'
    if high <= BLIND * found.noise_m:
        text += f', and under {_metres(high)} in 95% of the area'
    if with_loss <= BLIND * found.noise_m:
        text += f'. With the most needed anchor lost, it is typically {_metres(with_loss)}'
    return text + '.'


def _blind(found: Assessment) -> str:
    limit = _metres(BLIND * found.noise_m)
    if not found.blind.any():
        return f'Blind: nowhere. The predicted error stays under {limit}.'
    return (
        f'Blind: {_where(found, found.blind)}. From there the anchors lie in too few directions, '
        f'and the predicted error is over {limit}.'
    )


def _ambiguous(found: Assessment) -> str:
    remedy = 'Move an anchor well off that line.'
    if found.dimensions == 3:
        remedy = "Give the targets' --height, or their --side to locate, or move an anchor off it."
    if found.flat:
        return (
            f'Ambiguous: everywhere. The anchors lie {found.alignment}, so every position has a '
            f'mirror image that fits as well. {remedy}'
        )
    if not found.ambiguous.any():
        return 'Ambiguous: nowhere. No mirror image fits the ranges about as well as the truth.'
    return (
        f'Ambiguous: {_where(found, found.ambiguous)}. The anchors lie nearly {found.alignment}, '
        f'and the noise can make a mirror image fit better than the truth. {remedy}'
    )


def _weakest(found: Assessment) -> str:
    name = printable(found.anchors.ids[found.weakest])
    if len(found.anchors) <= found.dimensions:
        return f'Weakest point: {name}, but no anchor can be spared. With one less there is no fix.'
    if found.indispensable and not found.flat:
        also = ' So they do without any other.' * (len(found.anchors) == found.dimensions + 1)
        return (
            f'Weakest point: the layout can least afford to lose {name}. Without it the others '
            f'lie {found.alignment}, and every fix is ambiguous.{also}'
        )
    growth = found.loss_factors - 1
    peers = int(np.sum(growth > 0.98 * growth[found.weakest])) - 1
    return (
        f'Weakest point: the layout can least afford to lose {name}. Without it the mean error '
        f'grows by {growth[found.weakest]:.0%}'
        + (f', and about as much without {peers} of the others.' if peers else '.')
    )


def _survival_note(found: Assessment) -> str:
    least, most = (_metres(excess * found.noise_m) for excess in survival.EXCESS)
    text = (
        f'Bad links: the table says how many of them one node survives under each method. '
        f'"Guaranteed" is for errors of any size, if the other ranges are exact. "Simulated" is '
        f'for links {least} to {most} too long, with {survival.SHARE:.0%} of the fixes staying '
        f'within {survival.MARGIN} times the predicted error.'
    )
    if found.coherence is None:
        return (
            f'{text} The l1 method cannot be used: besides the last anchor, it needs '
            f'{found.dimensions + 2} that are not {found.alignment}.'
        )
    bound = welch_bound(len(found.anchors), found.dimensions)
    return (
        f'{text} The guarantee of l1 follows from the coherence, {found.coherence:.3f}; no layout '
        f'of as many anchors is below {bound:.3f}.'
    )


def _survival_table(found: Assessment) -> str:
    guarantees = {'robust': found.redundancy.correctable, 'l1': found.l1_guarantee}
    rows = []
    for method in METHODS:
        guarantee = guarantees.get(method, 0)
        if guarantee is None or (found.flat and method == 'sr-hybrid'):
            rows.append([method, 'cannot run', ''])
            continue
        survived = survival.survived_links(found, method)
        words = {None: 'nowhere to try', -1: 'misses even with none'}.get(survived, str(survived))
        rows.append([method, str(guarantee), words])
    return markdown_table(('method', 'guaranteed', 'simulated'), rows)


def _where(found: Assessment, chosen: Bools) -> str:
    """Name the ninths of the area that hold most of the chosen points."""
    places = found.points[:, :2]
    thirds = (3 * (places - places.min(axis=0)) / (np.ptp(places, axis=0) + 1e-6)).astype(int)
    counts = np.bincount(thirds[chosen] @ (1, 3), minlength=9)
    names = [name for name, count in zip(_SECTORS, counts, strict=True) if count > counts.max() / 3]
    share = f'{chosen.mean():.0%}' if chosen.mean() >= 0.01 else 'under 1%'
    if len(names) > 6:
        return f'{share} of the area, on all sides'
    listed = ' and '.join(filter(None, [', '.join(names[:-1]), names[-1]]))
    return f'{share} of the area, mostly in the {listed}'
