"""Anchors as the localizer node's parameters, and as a ROS parameter file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

import yaml

from rangefix.anchors import Anchors, Datum
from rangefix.errors import InputError
from rangefix.files.yaml_file import read_yaml
from rangefix.geo.degrees import parse_degrees
from rangefix.geo.geodesy import check_coordinates, place_anchors, stated_positions
from rangefix.limits import MAX_ANCHORS, MAX_ID_LENGTH, MAX_METRES
from rangefix.messages.feeds import Feed, Kind

_PREFIX, _POSITION, _SECTION = 'anchors.', '.position', 'ros__parameters'
_IDS, _GEODETIC, _DATUM = 'anchors.ids', 'anchors.geodetic', 'anchors.datum'
ANCHOR_FIELD = re.compile(r'anchors\.(.+)\.(position|topic|offset)', re.DOTALL)
TARGET_FIELD = re.compile(r'targets\.(.+)\.(odometry|depth)_topic', re.DOTALL)
_FLAGS = {'true': True, 'yes': True, 'on': True, 'false': False, 'no': False, 'off': False}


def anchors_from_parameters(
    values: Mapping[str, Any], height: float | None = None, datum: Datum | None = None
) -> Anchors:
    """Read `anchors.*` values, as text or numbers. Those that have only a topic are left out."""
    fed = {feed.owner for feed in anchor_feeds(values)}
    ids = [a for a in anchor_ids(values) if a not in fed or _PREFIX + a + _POSITION in values]
    is_geodetic = _FLAGS.get(str(values.get(_GEODETIC, False)).lower())
    if is_geodetic is None:
        raise InputError(f'{_GEODETIC} must be true or false, not {values[_GEODETIC]!r}')
    if datum is None and _listed(values.get(_DATUM)):
        origin = _position(values, _DATUM, is_geodetic=True)
        check_coordinates(origin, _DATUM)
        datum = Datum(*origin)
    positions = [_position(values, _PREFIX + anchor + _POSITION, is_geodetic) for anchor in ids]
    return place_anchors(ids, positions, is_geodetic, datum, height)


def anchor_ids(values: Mapping[str, Any]) -> list[str]:
    """Give `anchors.ids`, or else all that have a position or a topic."""
    if _IDS in values:
        return [str(anchor) for anchor in _listed(values[_IDS])]
    matches = filter(None, map(ANCHOR_FIELD.fullmatch, values))
    return list(dict.fromkeys(match[1] for match in matches if match[2] != 'offset'))


def anchor_feeds(values: Mapping[str, Any]) -> list[Feed]:
    """Give the topics on which the anchors in use report their positions."""
    ids = anchor_ids(values)
    if len(ids) > MAX_ANCHORS:
        raise InputError(f'{len(ids)} anchors given; the limit is {MAX_ANCHORS}')
    offsets = {anchor: _offset(values, f'{_PREFIX}{anchor}.offset') for anchor in ids}
    return [
        Feed('position', _checked_id(anchor), topic, offset)
        for anchor, offset in offsets.items()
        if (topic := _topic(values, f'{_PREFIX}{anchor}.topic'))
    ]


def target_feeds(values: Mapping[str, Any]) -> list[Feed]:
    """Give the topics of the targets' odometry and depth."""
    kinds: dict[str, Kind] = {'odometry': 'odometry', 'depth': 'depth'}
    return [
        Feed(kinds[match[2]], _checked_id(match[1]), topic)
        for match in filter(None, map(TARGET_FIELD.fullmatch, values))
        if (topic := _topic(values, match[0]))
    ]


def parameters_of(anchors: Anchors) -> dict[str, Any]:
    """Undo `anchors_from_parameters`."""
    values: dict[str, Any] = {_IDS: list(anchors.ids)}
    if anchors.datum:
        values |= {_GEODETIC: True, _DATUM: [float(part) for part in astuple(anchors.datum)]}
    for anchor, position in zip(anchors.ids, stated_positions(anchors), strict=True):
        values[_PREFIX + anchor + _POSITION] = position
    return values


def read_parameters(path: Path | str) -> dict[str, Any]:
    """Give a parameter file's `anchors.*` and feeds of `targets.*`, under whichever node."""
    values: dict[str, Any] = {}
    for full_name, value in _flattened(read_yaml(path), ''):
        name = full_name.rpartition(_SECTION + '.')[2]
        is_wanted = name.startswith(_PREFIX) or TARGET_FIELD.fullmatch(name)
        if is_wanted and values.setdefault(name, value) != value:
            raise InputError(f'{path} gives {name} twice, with different values')
    for name in values.keys() - {_IDS, _GEODETIC, _DATUM}:
        if name.startswith(_PREFIX) and not ANCHOR_FIELD.fullmatch(name):
            raise InputError(
                f'{path}: {name} is none of {_IDS}, {_PREFIX}<id>{_POSITION}, .topic, .offset, '
                f'{_GEODETIC} and {_DATUM}'
            )
    return values


def dump_parameters(anchors: Anchors) -> str:
    """Make a parameter file for any node name. Quotes keep ROS from taking an id for a number."""
    lines = ['/**:', f'  {_SECTION}:', '    anchors:']
    for name, value in parameters_of(anchors).items():
        key = name.removeprefix(_PREFIX)
        text = _flow(value, quoted=name == _IDS)
        if _is_position(name):
            lines.append(f'      {_flow(key.removesuffix(_POSITION), True)}: {{position: {text}}}')
        else:
            lines.append(f'      {key}: {text}')
    return '\n'.join(lines) + '\n'


def _flow(value: Any, quoted: bool) -> str:
    style = '"' if quoted else None
    text = yaml.safe_dump(
        [value], default_style=style, default_flow_style=True, allow_unicode=True, width=1 << 30
    )
    return text.strip()[1:-1]


def _is_position(name: str) -> bool:
    return name.startswith(_PREFIX) and name[len(_PREFIX) :].endswith(_POSITION)


def _flattened(tree: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _flattened(branch, f'{name}.{key}' if name else key)
    else:
        yield name, tree


def _listed(value: Any) -> list[Any]:
    """A list may also come as text, with or without its brackets."""
    if isinstance(value, str):
        entries = (entry.strip().strip('\'"') for entry in value.strip('[] ').split(','))
        return [entry for entry in entries if entry]
    if value is None:
        return []
    return list(value) if hasattr(value, '__iter__') else [value]


def _checked_id(owner: str) -> str:
    if not 0 < len(owner.strip()) <= MAX_ID_LENGTH:
        raise InputError(f'an id needs 1 to {MAX_ID_LENGTH} characters: {owner[:40]!r}')
    return owner


def _topic(values: Mapping[str, Any], name: str) -> str:
    topic = values.get(name, '')
    if not isinstance(topic, str):
        raise InputError(f'{name} must be the name of one topic, not {topic!r}')
    return topic.strip()


def _offset(values: Mapping[str, Any], name: str) -> tuple[float, float, float]:
    if name not in values:
        return 0.0, 0.0, 0.0
    x, y, z = [*_position(values, name, is_geodetic=False), 0.0][:3]
    if not abs(x) + abs(y) + abs(z) <= MAX_METRES:
        raise InputError(f'{name} must be finite, not {[x, y, z]}')
    return x, y, z


def _position(values: Mapping[str, Any], name: str, is_geodetic: bool) -> list[float]:
    form = '[lat, lon] or [lat, lon, alt]' if is_geodetic else '[x, y] or [x, y, z], in metres'
    entries = [str(entry) for entry in _listed(values.get(name))]
    if len(entries) not in (2, 3):
        found = f', not [{", ".join(entries[:6])}]' if entries else ', but is not set'
        raise InputError(f'{name} must be {form}{found}')
    try:
        angles = []
        if is_geodetic:
            angles = [parse_degrees(entries[0], 'lat'), parse_degrees(entries[1], 'lon')]
        return angles + [float(entry.replace('−', '-')) for entry in entries[len(angles) :]]
    except InputError as error:
        raise InputError(f'{name}: {error}') from None
    except ValueError:
        raise InputError(f'{name} must be {form}, not [{", ".join(entries)}]') from None
