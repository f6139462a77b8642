"""Which topics carry readings, and which of their fields mean what. For bags and the adapter."""

import re
from array import array
from dataclasses import dataclass, fields, replace

from rangefix.errors import InputError
from rangefix.messages.convert import PACKAGE
from rangefix.messages.field_path import FieldPath
from rangefix.settings import check_settings, setting
from rangefix.units import METRES, SECONDS

RANGE_ARRAY = f'{PACKAGE}/msg/RangeArray'
SENSOR_RANGE = 'sensor_msgs/msg/Range'
ARRIVAL = 'arrival'

_FIELDS = ('stamp', 'anchor', 'target', 'range', 'sigma', 'rssi')
PRESETS = {
    RANGE_ARRAY: {f'{name}_field': f'ranges[].{name}' for name in _FIELDS},
    f'{PACKAGE}/msg/Range': {f'{name}_field': name for name in _FIELDS},
    SENSOR_RANGE: {'range_field': 'range'},
    'std_msgs/msg/Float64': {'range_field': 'data'},
    'std_msgs/msg/Float32': {'range_field': 'data'},
}

_WILDCARDS = {'{anchor}': '(?P<anchor>[^/]+)', '{target}': '(?P<target>[^/]+)', '*': '.*'}


@dataclass(frozen=True, kw_only=True)
class RangeMapping:
    """How to read other people's range messages. Empty settings come from the type's preset."""

    topics: tuple[str, ...] = setting(
        (), tuple, 'Topics to read. {anchor} and {target} take an id from the name; * is any text.'
    )
    type: str = setting('', str, 'Read only topics of this type, such as sensor_msgs/msg/Range.')
    anchor_field: str = setting('', str, "The field with the anchor's id, such as nodes[].id.")
    target_field: str = setting('', str, "The field with the target's id.")
    range_field: str = setting('', str, 'The field with the range.')
    sigma_field: str = setting('', str, "The field with the range's standard deviation.")
    variance_field: str = setting('', str, "The field with the range's variance.")
    rssi_field: str = setting('', str, 'The field with the signal strength, in dBm.')
    stamp_field: str = setting(
        '', str, f'The field with the time, or {ARRIVAL}. By default header.stamp, if there is one.'
    )
    anchor_id: str = setting('', str, "The anchor's id, where neither field nor topic gives it.")
    target_id: str = setting('tag', str, "The target's id, where neither field nor topic gives it.")
    anchor_order: tuple[str, ...] = setting(
        (), tuple, "The anchors' ids, where only the place in an array tells them apart."
    )
    sigma: float | None = setting(
        None, float, 'Standard deviation, where no field gives it.', unit='m', low=1e-6, high=1e6
    )
    unit: str = setting('m', str, 'Unit of the range and sigma fields.', choices=tuple(METRES))
    time_unit: str = setting(
        's', str, 'Unit of a stamp field that is a plain number.', choices=tuple(SECONDS)
    )
    not_heard: tuple[str, ...] = setting((), tuple, 'Values that stand for no reading, such as 0.')
    status_field: str = setting('', str, 'A field that says whether a reading is any good.')
    status_ok: tuple[str, ...] = setting((), tuple, 'Keep only readings with these statuses.')
    status_bad: tuple[str, ...] = setting((), tuple, 'Or drop the readings with these statuses.')

    def __post_init__(self) -> None:
        check_settings(self)
        for declared in fields(self):
            if declared.name.endswith('_field') and (path := getattr(self, declared.name)):
                FieldPath(path)
        for pattern in self.topics:
            _compiled(pattern)
        if self.sigma_field and self.variance_field:
            raise InputError('give sigma_field or variance_field, not both')
        if bool(self.status_ok) + bool(self.status_bad) != bool(self.status_field):
            raise InputError('status_field goes with either status_ok or status_bad')
        self.absent_values()

    def absent_values(self) -> set[float]:
        """`not_heard` as numbers, also as a float32 field would hold them."""
        try:
            values = [float(text) for text in self.not_heard]
        except ValueError:
            raise InputError(
                f'not_heard must be numbers, not {", ".join(self.not_heard)}'
            ) from None
        return {*values, *array('f', values)}

    def ids_in(self, topic: str) -> dict[str, str] | None:
        """The ids in a topic's name, or None if it is not one of `topics`."""
        matches = (_compiled(pattern).fullmatch(topic.lstrip('/')) for pattern in self.topics)
        return next((match.groupdict() for match in matches if match), None)

    def accepts(self, type_name: str) -> bool:
        """Whether this is `type`; with none given, whether there is a way to read it."""
        if self.type:
            return full_type_name(self.type) == type_name
        return type_name in PRESETS or bool(self.range_field or self.rssi_field)

    def for_type(self, type_name: str) -> 'RangeMapping':
        """Fill in the type's preset, unless its range field is said to hold an RSSI."""
        preset = dict(PRESETS.get(type_name, {}))
        if self.rssi_field and self.rssi_field == preset.get('range_field'):
            del preset['range_field']
        open_settings = {name: path for name, path in preset.items() if not getattr(self, name)}
        return replace(self, **open_settings)  # type: ignore[arg-type]


def full_type_name(name: str) -> str:
    """Accept `package/Name` for `package/msg/Name`."""
    return name.replace('/', '/msg/') if name.count('/') == 1 else name


def _compiled(pattern: str) -> re.Pattern[str]:
    parts = re.split(r'(\{anchor\}|\{target\}|\*)', pattern.strip().lstrip('/'))
    wildcards = parts[1::2]
    named = [part for part in wildcards if part != '*']
    is_plain = re.fullmatch(r'[^{}\s]*', ''.join(parts[::2]))
    if not (any(parts) and is_plain) or len(set(named)) < len(named) or len(wildcards) > 4:
        raise InputError(
            f'{pattern!r} is not a topic; it may hold {{anchor}} and {{target}} once each, and *'
        )
    return re.compile(''.join(_WILDCARDS.get(part) or re.escape(part) for part in parts))
