"""What went wrong in a run, in plain sentences."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from rangefix.display.text import duration, listing, metres
from rangefix.report.advice import poor_fit
from rangefix.report.links import Links, median_or_nan
from rangefix.report.trial import Trial, clock
from rangefix.score.fix_table import stretches
from rangefix.score.scoring import Score, why_nothing_scored

_HEAVY_LOSS = 0.2
_NOTABLE_SHARE = 0.02
_NOTABLE_SCALE = 0.01
_MOST_IN_DETAIL = 3


def findings(trial: Trial, links: Links, score: Score | None) -> list[str]:
    """Return the problems, gravest first."""
    return [
        *_without_position(trial),
        *_poor_fit(trial),
        *_suspect_anchors(trial),
        *_silent_anchors(trial, links),
        *_corrupted_nodes(trial),
        *_doubtful_fixes(trial),
        *_loss(trial, links),
        *_scale(trial),
        *_dropped(trial),
        *(_against_truth(trial, score) if score else ()),
    ]


def counted(count: int, noun: str) -> str:
    plural = noun + ('es' if noun.endswith('x') else 's')
    return f'{count:,} {noun if count == 1 else plural}'


def _without_position(trial: Trial) -> Iterator[str]:
    fixes, placed = trial.fixes, trial.fixes.placed
    lost = [target for target, rows in trial.tracks.items() if not placed[rows].any()]
    if not len(fixes):
        yield 'No target was heard, so there are no fixes.'
    elif len(lost) == len(trial.tracks):
        yield f'No target could be located{_commonest(fixes.reason)}.'
    elif lost:
        rows = np.concatenate([trial.tracks[target] for target in lost])
        yield f'There was never a position for {listing(lost)}{_commonest(fixes.reason[rows])}.'
    elif (share := np.mean(~placed)) >= _NOTABLE_SHARE:
        yield f'{share:.0%} of the fixes have no position{_commonest(fixes.reason[~placed])}.'


def _poor_fit(trial: Trial) -> Iterator[str]:
    if advice := poor_fit(trial.anchors, trial.model):
        yield f'{advice.capitalize()}.'


def _suspect_anchors(trial: Trial) -> Iterator[str]:
    suspects = list(trial.suspects.items())
    for anchor, (first, last, record) in suspects[:_MOST_IN_DETAIL]:
        until = 'on' if last == trial.span[1] else f'to {clock(last)}'
        when = '' if trial.is_static else f' from about {clock(first)} {until}'
        yield f'Anchor {anchor} was suspect{when}: {record.explanation}'.rstrip('.') + (
            '' if record.explanation.endswith('?') else '.'
        )
    if others := [anchor for anchor, _ in suspects[_MOST_IN_DETAIL:]]:
        yield f'Also suspect: {listing(others)}.'


def _silent_anchors(trial: Trial, links: Links) -> Iterator[str]:
    last_heard = dict(zip(trial.anchors.ids, links.last_heard.tolist(), strict=True))
    if never := [anchor for anchor, time in last_heard.items() if np.isnan(time)]:
        yield f'Nothing was ever heard from {listing(never)}.'
    start, end = trial.span
    long_ago = end - max(0.1 * (end - start), 20.0)
    fell = [f'{anchor} at {clock(time)}' for anchor, time in last_heard.items() if time < long_ago]
    if fell and not trial.is_static:
        yield f'{counted(len(fell), "anchor")} fell silent early: {listing(fell, _MOST_IN_DETAIL)}.'


def _corrupted_nodes(trial: Trial) -> Iterator[str]:
    corrupted = [t for t, rows in trial.tracks.items() if trial.fixes.corrupted[rows].any()]
    if not corrupted:
        return
    worst = _corruption_of(trial, corrupted[0])
    if len(corrupted) == 1:
        yield f'{corrupted[0]} was corrupted{worst}.'
        return
    lead = f'{len(corrupted):,} of the {len(trial.tracks):,} targets were corrupted'
    if trial.is_static:
        yield f'{lead}: {listing(corrupted)}.'
    else:
        yield f'{lead} at some time: {listing(corrupted)}. Worst was {corrupted[0]},{worst}.'


def _corruption_of(trial: Trial, target: str) -> str:
    track = trial.fixes[trial.tracks[target]]
    blamed = Counter(name for names in track.rejected[track.corrupted] for name in names)
    most = max(blamed.values(), default=0)
    names = [name for name, count in blamed.most_common() if count >= most / 4]
    cause = f', with wrong readings from {listing(names, 3)}' if names else ''
    if trial.is_static:
        return cause
    spells = [(track.time[a], track.time[b - 1]) for a, b in stretches(track.corrupted)]
    if len(spells) == 1:
        return f' from {clock(spells[0][0])} to {clock(spells[0][1])}{cause}'
    total = duration(sum(end - start for start, end in spells))
    return f' for {total} in {len(spells)} spells{cause}'


def _doubtful_fixes(trial: Trial) -> Iterator[str]:
    meanings = {
        'ambiguous': 'another position fitted about as well',
        'coasting': 'nothing had been heard lately, so the position is a prediction',
    }
    for status, meaning in meanings.items():
        affected = trial.fixes.status == status
        if affected.any() and affected.mean() >= _NOTABLE_SHARE:
            names = [name for name, _ in Counter(trial.fixes.target[affected]).most_common()]
            whose = f', those of {listing(names, 3)},' if len(trial.tracks) > len(names) else ''
            yield f'{affected.mean():.0%} of the fixes{whose} were {status}: {meaning}.'


def _loss(trial: Trial, links: Links) -> Iterator[str]:
    in_use = np.where(links.heard > 0, links.loss, np.nan)
    typical = median_or_nan(in_use.ravel())
    if typical >= _HEAVY_LOSS:
        by_anchor = np.array([median_or_nan(column) for column in in_use.T])
        worst = int(np.nanargmax(by_anchor))
        sentence = f'A typical link lost about {typical:.0%} of its packets'
        if by_anchor[worst] >= typical + 0.15:
            sentence += f', and those to {trial.anchors.ids[worst]} lost {by_anchor[worst]:.0%}'
        yield sentence + '.'


def _scale(trial: Trial) -> Iterator[str]:
    if trial.model.ranges and abs(excess := trial.model.ranges.scale - 1) >= _NOTABLE_SCALE:
        way = 'long' if excess > 0 else 'short'
        yield f'All ranges read about {abs(excess):.1%} too {way}. The fixes allow for it.'


def _dropped(trial: Trial) -> Iterator[str]:
    health = trial.history[-1][1]
    if total := sum(health.dropped.values()):
        causes = listing([f'{reason} ({count:,})' for reason, count in health.dropped.items()])
        yield f'{counted(total, "reading")} could not be used: {causes}.'


def _against_truth(trial: Trial, score: Score) -> Iterator[str]:
    if trial.truth and not score.scored:
        cause = why_nothing_scored(trial.fixes, trial.truth)
        yield f'Nothing could be compared with the truth: {cause}.'
    if score.coverage < 0.8:
        yield (
            f'The ellipses were too small: only {score.coverage:.0%} of them hold the truth. '
            f'The median error was {metres(score.median_m)}.'
        )
    if (found := score.identification) and found.spells_found < found.spells:
        missed = found.spells - found.spells_found
        yield f'{missed} of the {counted(found.spells, "spell")} of corruption went unnoticed.'


def _commonest(reasons: np.ndarray) -> str:
    common = Counter(filter(None, reasons)).most_common(1)
    return f': {common[0][0]}' if common else ''
