"""Bags that a power loss has cut short."""

import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from mcap.writer import CompressionType, Writer
from rosbags.rosbag2 import CompressionMode
from support.bags import EPOCH, float_messages, read_floats, record, standard

from rangefix import InputError
from rangefix.files.bags.sqlite_salvage import salvage_sqlite

COUNT = 2000


@pytest.fixture(scope='module')
def whole(tmp_path_factory):
    """The bytes of a whole file of each kind."""
    folder = tmp_path_factory.mktemp('whole')
    files = {
        kind: record(folder / kind, float_messages(COUNT), storage=kind) / f'{kind}.{kind}'
        for kind in ('mcap', 'db3')
    }
    for compression in CompressionType:
        files[compression.name] = reference_mcap(folder / compression.name, compression)
    files['unchunked'] = reference_mcap(folder / 'plain', CompressionType.NONE, use_chunking=False)
    return {kind: path.read_bytes() for kind, path in files.items()}


def reference_mcap(path, compression, encoding='ros2msg', **options):
    """Written by the format's own library, in many chunks."""
    with path.open('wb') as file:
        writer = Writer(file, chunk_size=2000, compression=compression, **options)
        writer.start('ros2')
        definition = b'float64 data' if encoding == 'ros2msg' else b''
        schema = writer.register_schema('std_msgs/msg/Float64', encoding, definition)
        channel = writer.register_channel('/uwb/A1', 'cdr', schema)
        for number in range(COUNT):
            time = EPOCH * 10**9 + number * 10**8
            writer.add_message(channel, time, b'\0\1\0\0' + np.float64(number).tobytes(), time)
        writer.finish()
    return path


def is_a_start(rows, at_least):
    return len(rows) >= at_least and rows.range.tolist() == list(range(len(rows)))


@pytest.mark.parametrize('kind', ['mcap', 'db3', 'NONE', 'LZ4', 'ZSTD', 'unchunked'])
@pytest.mark.parametrize('zeros', [0, 10_000], ids=['short', 'zero-filled'])
def test_a_cut_file_gives_what_it_holds(tmp_path, caplog, whole, kind, zeros):
    path = tmp_path / ('cut.db3' if kind == 'db3' else 'cut.mcap')
    path.write_bytes(whole[kind])
    assert is_a_start(read_floats(path), COUNT)
    assert not caplog.text

    path.write_bytes(whole[kind][: len(whole[kind]) * 3 // 5] + bytes(zeros))
    assert is_a_start(read_floats(path), COUNT * 0.45)
    assert caplog.text.count('cut short') == 1


@pytest.mark.parametrize('kind', ['mcap', 'db3', 'ZSTD'])
def test_damage_anywhere_gives_rows_or_a_message(tmp_path, whole, kind):
    rng, path, readable = random.Random(1), tmp_path / 'hurt.mcap', 0
    for _ in range(25):
        data = bytearray(whole[kind][: int(len(whole[kind]) ** rng.uniform(0.3, 1.05))])
        for _ in range(rng.randrange(4)):
            data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(data)
        try:
            readable += len(read_floats(path)) > 0
        except InputError:
            continue
    assert 0 < readable < 25


def test_a_garbled_chunk_costs_only_itself(tmp_path, caplog, whole):
    data = bytearray(whole['NONE'])
    data[data.index(np.float64(1001).tobytes()) + 5] ^= 1
    (tmp_path / 'hurt.mcap').write_bytes(data)
    found = read_floats(tmp_path / 'hurt.mcap').range.tolist()
    assert found == sorted(set(found))
    assert set(found) < set(range(COUNT))
    assert len(found) > COUNT - 60
    assert 'damaged' in caplog.text


def test_messages_that_span_pages_are_salvaged_whole(tmp_path):
    make = standard().make
    texts = [make('std_msgs/msg/String', data='x' * size) for size in range(3000, 30000, 333)]
    bag = record(tmp_path / 'b', [('/t', n, text) for n, text in enumerate(texts)], storage='db3')
    with closing(sqlite3.connect(bag / 'b.db3')) as database:
        expected = database.execute('SELECT timestamp, data FROM messages').fetchall()
    assert [found[1:] for found in salvage_sqlite(bag / 'b.db3')] == expected


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path, caplog):
    bag = record(tmp_path / 'live', float_messages(2, ['A1']), storage='db3')
    with closing(sqlite3.connect(bag / 'live.db3')) as recorder:
        recorder.executescript(
            'PRAGMA journal_mode = WAL; INSERT INTO messages (topic_id, timestamp, data) '
            'SELECT topic_id, timestamp + 1000000000, data FROM messages'
        )
        crashed = shutil.copytree(bag, tmp_path / 'crashed')
    before = {file: file.read_bytes() for file in crashed.iterdir()}
    assert read_floats(crashed).range.tolist() == [0, 1, 0, 1]
    assert 'cut short' in caplog.text
    assert {file: file.read_bytes() for file in crashed.iterdir()} == before


def test_a_split_recording_with_no_metadata_and_an_empty_last_file(tmp_path, caplog):
    folder, messages = tmp_path / 'trial', float_messages(22)
    folder.mkdir()
    for part in range(11):
        written = record(tmp_path / f'trial_{part}', messages[2 * part : 2 * part + 2])
        shutil.move(written / f'trial_{part}.mcap', folder)
    (folder / 'trial_11.mcap').touch()
    assert is_a_start(read_floats(folder), 22)
    assert 'no usable metadata.yaml' in caplog.text
    assert 'trial_11.mcap is not a bag: it is empty' in caplog.text


@pytest.mark.parametrize('storage', ['mcap', 'db3'])
@pytest.mark.parametrize('mode', [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_compressed_recordings_with_and_without_metadata(tmp_path, storage, mode):
    bag = record(tmp_path / 'bag', float_messages(10), storage=storage, compression=mode)
    assert is_a_start(read_floats(bag), 10)
    (bag / 'metadata.yaml').write_bytes(b'')
    assert is_a_start(read_floats(bag), 10)


def test_a_definition_that_the_recorder_did_not_find_is_no_damage(tmp_path, caplog):
    path = reference_mcap(tmp_path / 'bag.mcap', CompressionType.ZSTD, encoding='unknown')
    assert is_a_start(read_floats(path), COUNT)
    assert not caplog.text


def test_a_path_with_the_characters_of_a_uri(tmp_path, caplog, whole):
    path = tmp_path / 'trial #2 at 50%25?.db3'
    path.write_bytes(whole['db3'])
    assert is_a_start(read_floats(path), COUNT)
    assert not caplog.text


def test_a_db3_that_lacks_only_a_part_of_its_last_page(tmp_path, caplog, whole):
    (tmp_path / 'cut.db3').write_bytes(whole['db3'][:-10])
    assert is_a_start(read_floats(tmp_path / 'cut.db3'), COUNT * 0.9)
    assert 'cut short' in caplog.text
