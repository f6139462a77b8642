"""One file of a bag. `rosbags` reads a whole one; from a damaged one, what is left is salvaged."""

import logging
import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2

from rangefix.errors import InputError
from rangefix.files.bags.mcap_salvage import salvage_mcap
from rangefix.files.bags.records import ZSTD_MAGIC, Record, Topic, zstd
from rangefix.files.bags.sqlite_salvage import ends_within_a_page, salvage_sqlite

_log = logging.getLogger(__name__)

_FORMATS: dict[bytes, tuple[str, Any]] = {
    b'\x89MCAP0\r\n': ('.mcap', salvage_mcap),
    b'SQLite format 3\0': ('.db3', salvage_sqlite),
    b'#ROSBAG V2.0\n': ('.bag', None),
}


class Storage:
    """An open bag file, which `resources` closes. `counts` has the messages of each topic."""

    def __init__(self, path: Path, resources: ExitStack):
        self._name = path
        self._resources = resources
        self._path = self._with_journal_applied(self._decompressed(path))
        head = _head(self._path)
        known = [kind for magic, kind in _FORMATS.items() if head.startswith(magic)]
        if not known:
            what = 'neither an MCAP nor an SQLite file' if any(head) else 'empty'
            raise InputError(f'{path} is not a bag: it is {what}')
        ending, self._salvage = known[0]
        self.is_ros1 = ending == '.bag'
        self.counts: Counter[Topic] = Counter()
        self._reader = self._opened(ending)
        if self._reader:
            for connection in self._reader.connections:
                self.counts[_topic(connection)] += connection.msgcount

    def records(self, wanted: Collection[Topic]) -> Iterator[Record]:
        """The messages of those topics, in the order of receipt."""
        delivered = -1
        if self._reader:
            connections = [c for c in self._reader.connections if _topic(c) in wanted]
            topics = {connection.id: _topic(connection) for connection in connections}
            try:
                messages = self._reader.messages(connections) if connections else ()
                for connection, delivered, data in messages:
                    yield topics[connection.id], delivered, data
                return
            except Exception as error:  # what a damaged file raises depends on where it is damaged
                self._admit_damage(error)
        for record in self._salvage(self._path):
            if record[0] in wanted and record[1] > delivered:
                yield record

    def _opened(self, ending: str) -> Any:
        reader = (rosbag1 if self.is_ros1 else rosbag2).Reader(self._plainly_named(ending))
        try:
            if ending == '.db3' and ends_within_a_page(self._path):
                raise EOFError
            reader.open()
        except Exception as error:
            self._admit_damage(error)
            self.counts.update(topic for topic, _, _ in self._salvage(self._path))
            return None
        self._resources.callback(reader.close)
        return reader

    def _admit_damage(self, error: Exception) -> None:
        if self._salvage is None:
            raise InputError(f'cannot read {self._name}: {error} Try `rosbag reindex`.')
        # A KeyError is only `rosbags` meeting a type whose definition the recorder did not find.
        if not isinstance(error, KeyError):
            _log.warning('%s is cut short or damaged: reading what it holds', self._name)

    def _decompressed(self, path: Path) -> Path:
        if not _head(path).startswith(ZSTD_MAGIC):
            return path
        copy = self._scratch_file(path.stem)
        # What is missing from the copy is noticed when that is opened.
        with zstd.open(path) as packed, copy.open('wb') as out, suppress(EOFError, zstd.ZstdError):
            while block := packed.read1():
                out.write(block)
        return copy

    def _with_journal_applied(self, path: Path) -> Path:
        """A recorder that died leaves its last messages in a journal. The original stays as is."""
        journals = [
            ending
            for ending in ('-wal', '-journal')
            if Path(f'{path}{ending}').is_file() and Path(f'{path}{ending}').stat().st_size
        ]
        if not journals:
            return path
        _log.warning('%s was cut short while recording: reading what it holds', self._name)
        copy = self._scratch_file(path.name)
        for ending in ('', *journals):
            shutil.copyfile(f'{path}{ending}', f'{copy}{ending}')
        with closing(sqlite3.connect(copy)) as database, suppress(sqlite3.Error):
            database.execute('PRAGMA journal_mode = DELETE')
        return copy

    def _plainly_named(self, ending: str) -> Path:
        """`rosbags` goes by the ending, and puts the path into a URI without quoting it."""
        if self._path.suffix == ending and not set('?#%') & set(str(self._path)):
            return self._path
        link = self._scratch_file(f'bag{ending}')
        link.symlink_to(self._path.resolve())
        return link

    def _scratch_file(self, name: str) -> Path:
        return Path(self._resources.enter_context(TemporaryDirectory(prefix='rangefix-')), name)


def _head(path: Path) -> bytes:
    try:
        with path.open('rb') as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f'cannot read {path}: {error.strerror}') from None


def _topic(connection: Any) -> Topic:
    return Topic(connection.topic, connection.msgtype, connection.msgdef.data)
