"""Bags as other people's recorders write them, made with `rosbags` directly."""

import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
from rosbags.rosbag2 import CompressionFormat, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from rangefix import Fix, Measurements, Status
from rangefix.files.bags.read import read_bag
from rangefix.messages.mapping import RangeMapping

EPOCH = 1_750_000_000
STORAGE = {'mcap': StoragePlugin.MCAP, 'db3': StoragePlugin.SQLITE3}


class Types:
    """Makes messages from nested dictionaries. What is left out is zero."""

    def __init__(self, release=Stores.ROS2_JAZZY, definitions=()):
        self.store = get_typestore(release)
        for name, text in dict(definitions).items():
            self.store.register(get_types_from_msg(text.replace('; ', '\n'), name))

    def make(self, type_name, **values):
        fields = self.store.fielddefs[type_name][1]
        assert set(values) <= {name for name, _ in fields}
        made = {name: self._value(kind, values.get(name)) for name, kind in fields}
        return self.store.types[type_name](**made)

    def _value(self, kind, value):
        form, detail = kind[0].name, kind[1]
        if form == 'NAME':
            return self.make(detail, **(value or {}))
        if form == 'BASE':
            return value or ('' if detail[0] == 'string' else 0)
        if detail[0][0].name == 'BASE':
            return np.array(value or [], dtype=detail[0][1][0])
        return [self._value(detail[0], item) for item in value or []]


standard = cache(Types)


def stamp(time):
    return {'sec': int(time), 'nanosec': round(time % 1 * 1e9)}


def header(time):
    return {'stamp': stamp(time)}


def record(folder, messages, store=None, storage='mcap', compression=None):
    """Write (topic, time of receipt, message or its bytes) to a rosbag2 folder."""
    store = store or standard().store
    writer = Writer(folder, version=8, storage_plugin=STORAGE[storage])
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, time, message in messages:
            if not isinstance(message, bytes):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                message = store.serialize_cdr(message, kind)
            writer.write(connections[topic], round(time * 1e6) * 1000, message)
    return folder


def as_humble_wrote_it(folder):
    """Take the message definitions out of a db3 bag."""
    with closing(sqlite3.connect(next(folder.glob('*.db3')))) as database:
        database.executescript(
            'DROP TABLE message_definitions; UPDATE schema SET schema_version = 3; VACUUM'
        )
    return folder


def float_messages(count, anchors=('A1', 'A2')):
    """Each has its own number as its range."""
    make = standard().make
    return [
        (f'/uwb/{anchors[n % len(anchors)]}', EPOCH + n / 10, make('std_msgs/msg/Float64', data=n))
        for n in range(count)
    ]


def read_all(path, mapping=None, **options):
    return Measurements.concatenate(list(read_bag(path, mapping, **options)))


def read_floats(path):
    return read_all(path, RangeMapping(topics=('/uwb/{anchor}',)))


def table(rows):
    """Rows as tuples that compare equal, with None for NaN."""
    columns = (rows.time, rows.target, rows.anchor, rows.range, rows.sigma, rows.rssi)
    return [tuple(v if v == v else None for v in row) for row in zip(*columns, strict=True)]


def a_fix(target='buoy', status=Status.OK, position=(30, 40, 0), time=EPOCH, **others):
    unknown = np.nan if status is Status.NO_FIX else 1.0
    defaults = {
        'covariance': np.array([[4, 1], [1, 2]]) * unknown,
        'velocity': np.array([1, -1, 0]) * unknown,
        'velocity_covariance': np.eye(2) * unknown,
        'links': 6,
    }
    position = np.array(position) * unknown
    return Fix(time=time, target=target, status=status, position=position, **defaults | others)
