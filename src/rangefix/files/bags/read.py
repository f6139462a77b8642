"""Readings and fixes out of a bag."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.files.bags import NoRangesError
from rangefix.files.bags.clocks import FIX_ARRAY, live_latency, on_recorders_clock
from rangefix.files.bags.recording import Progress, Recording, open_recording
from rangefix.files.bags.records import Topic
from rangefix.fix import Fix
from rangefix.measurements import Measurements
from rangefix.messages.convert import PACKAGE, fixes_of, measurements_from
from rangefix.messages.mapping import PRESETS, RangeMapping
from rangefix.messages.range_reader import RangeReader, Row

_BATCH_ROWS = 10_000
_MOST_LISTED = 30


def read_bag(
    path: Path | str,
    mapping: RangeMapping | None = None,
    *,
    definitions: Sequence[Path] = (),
    progress: Progress | None = None,
) -> Iterator[Measurements]:
    """Yield the readings of the mapping's topics, or else of all ours, in the order of receipt."""
    mapping = mapping or RangeMapping()
    with open_recording(Path(path), definitions) as recording:
        topics = _range_topics(recording, mapping)
        readers = {topic: RangeReader(mapping, topic.name, topic.type) for topic in topics}
        rows = (
            (row, received)
            for topic, received, message in recording.messages(topics, progress)
            for row in readers[topic].rows(message, received)
        )
        total = 0
        for batch in on_recorders_clock(_batches(rows), live_latency(recording)):
            # Beyond the microsecond, a float of an epoch time holds only rounding errors.
            batch.time = np.round(batch.time, 6)
            total += len(batch)
            yield batch
    if not total:
        raise InputError(f'{path} has messages on {topics[0].name}, but no readings in them')


def read_fix_bag(path: Path | str) -> Iterator[list[Fix]]:
    """Yield the fixes that a localizer published, or that `write_fix_bag` wrote."""
    with open_recording(Path(path)) as recording:
        topics = [topic for topic in recording.counts if topic.type == FIX_ARRAY]
        names = sorted({topic.name for topic in topics})
        if len(names) != 1:
            found = ', '.join(names) or 'none'
            raise InputError(f'{path} should hold one topic of type {FIX_ARRAY}, but has {found}')
        for _, _, message in recording.messages(topics):
            yield fixes_of(message)


def _batches(rows: Iterator[tuple[Row, float]]) -> Iterator[tuple[Measurements, Floats]]:
    while batch := list(islice(rows, _BATCH_ROWS)):
        readings, received = zip(*batch, strict=True)
        yield measurements_from(readings), np.array(received)


def _range_topics(recording: Recording, mapping: RangeMapping) -> list[Topic]:
    readable = [t for t, count in recording.counts.items() if count and mapping.accepts(t.type)]
    for pattern in mapping.topics:
        alone = replace(mapping, topics=(pattern,))
        if all(alone.ids_in(topic.name) is None for topic in readable):
            raise NoRangesError(
                f'{recording.path} has no ranges on {pattern}.{_contents(recording)}'
            )
    if mapping.topics:
        return [topic for topic in readable if mapping.ids_in(topic.name) is not None]
    chosen = [topic for topic in readable if mapping.type or topic.type.startswith(f'{PACKAGE}/')]
    if not chosen:
        kind = mapping.type or f'{PACKAGE}/msg/RangeArray'
        raise NoRangesError(f'{recording.path} has no messages of {kind}.{_contents(recording)}')
    return chosen


def _contents(recording: Recording) -> str:
    """The bag's topics, for someone who asked for a wrong one."""
    filled = sorted(topic for topic, count in recording.counts.items() if count)
    ready = [topic for topic in filled if topic.type in PRESETS]
    groups = {
        f'Topics to choose with --topic{_example(ready)}': ready,
        'Topics that need a --mapping': [topic for topic in filled if topic not in ready],
    }
    lines = []
    for title, topics in groups.items():
        if topics:
            lines.append(f'{title}:')
        for topic in topics[:_MOST_LISTED]:
            lines.append(f'  {topic.name} ({topic.type}, {recording.counts[topic]} messages)')
        if len(topics) > _MOST_LISTED:
            lines.append(f'  and {len(topics) - _MOST_LISTED} more')
    return ''.join(f'\n{line}' for line in lines) or ' It holds no messages at all.'


def _example(topics: Sequence[Topic]) -> str:
    """Where names differ in one part alone, that part is likely to be the anchor."""
    names = [topic.name.split('/') for topic in topics if not topic.type.startswith(PACKAGE)]
    patterns = Counter(
        '/'.join([*parts[:place], '{anchor}', *parts[place + 1 :]])
        for parts in names
        for place in range(1, len(parts))
    )
    likely = [pattern for pattern, count in patterns.most_common(1) if count > 1]
    return f", such as --topic '{likely[0]}'" if likely else ''
