"""A whole recording, of one file or of many, as a stream of decoded messages."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import Any

import yaml

from rangefix.errors import InputError
from rangefix.files.bags import BAG_ENDINGS
from rangefix.files.bags.records import Topic
from rangefix.files.bags.storage import Storage
from rangefix.files.bags.typestores import decoder

_log = logging.getLogger(__name__)

Progress = Callable[[float], None]


class Recording:
    """`counts` has the number of messages of each topic."""

    def __init__(self, path: Path, storages: Sequence[Storage], definitions: Sequence[Path]):
        self.path = path
        self.counts: Counter[Topic] = Counter()
        self._storages = storages
        self._definitions = definitions
        for storage in storages:
            self.counts.update(storage.counts)

    def messages(
        self, topics: Collection[Topic], progress: Progress | None = None
    ) -> Iterator[tuple[Topic, float, Any]]:
        """Each message with its topic and its time of receipt in seconds, in that order."""
        is_ros1 = self._storages[0].is_ros1
        kinds = {(topic.type, topic.definition) for topic in topics}
        decoders = {kind: decoder(*kind, self._definitions, is_ros1) for kind in kinds}
        records = (record for storage in self._storages for record in storage.records(set(topics)))
        total = sum(self.counts[topic] for topic in topics)
        garbled: Counter[Topic] = Counter()
        for count, (topic, received, data) in enumerate(records):
            if progress and count % 100 == 0:
                progress(count / max(total, count, 1))
            if (message := decoders[topic.type, topic.definition](data)) is None:
                garbled[topic] += 1
            else:
                yield topic, received / 1e9, message
        for topic, count in garbled.items():
            problem = f'{self.path}: {count} messages of {topic.name} do not decode as {topic.type}'
            if count == total:
                raise InputError(f'{problem}, and there are no others')
            _log.warning('%s, and are left out', problem)


@contextmanager
def open_recording(path: Path, definitions: Sequence[Path] = ()) -> Iterator[Recording]:
    """Open a rosbag2 folder or a bag file. `definitions` are places to look for .msg files."""
    with ExitStack() as resources:
        files = _files_of(path) if path.is_dir() else [path]
        storages, refusals = [], []
        for file in files:
            try:
                storages.append(Storage(file, resources))
            except InputError as refusal:
                refusals.append(refusal)
        if not storages:
            raise refusals[0]
        for reason in refusals:
            _log.warning('%s; going on without it', reason)
        yield Recording(path, storages, definitions)


def _files_of(folder: Path) -> list[Path]:
    """The recorder writes metadata.yaml when it stops, so a power loss leaves none."""
    try:
        metadata = yaml.safe_load((folder / 'metadata.yaml').read_bytes())
        names = metadata['rosbag2_bagfile_information']['relative_file_paths']
        listed = [folder / PurePath(name).name for name in names]
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        listed = []
    if any(file.exists() for file in listed):
        return listed
    found = {file for file in folder.iterdir() if file.name.lower().endswith(BAG_ENDINGS)}
    if not found:
        inside = sorted(file.parent.name for file in folder.glob('*/metadata.yaml'))
        hint = f'; the bags inside it are: {", ".join(inside[:10])}' if inside else ''
        raise InputError(f'{folder} is a folder with no .mcap or .db3 file, so not a bag{hint}')
    _log.warning(
        '%s has no usable metadata.yaml, as if the recording was cut short: reading what it holds',
        folder,
    )
    # A file that was being compressed is there twice.
    return sorted((f for f in found if f.with_suffix('') not in found), key=_in_counting_order)


def _in_counting_order(file: Path) -> str:
    return re.sub(r'\d+', lambda digits: digits[0].zfill(20), file.name)
