"""The bridge's topics, and its `ports` and `names`. It also has `PortSettings`, `SenderFilter`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from rangefix.errors import InputError
from rangefix.nodes.common.parameters import SettingsGroup
from rangefix.nodes.common.topics import DIAGNOSTICS, Topic
from rangefix.radios.port_settings import PortSettings
from rangefix.radios.receiver import Radio

RANGES = Topic(
    'ranges', 'rangefix_ros/msg/RangeArray', 'out', 'Readings of all ports, stamped on arrival.'
)
TOPICS = (RANGES, DIAGNOSTICS)
PORT_PARAMETERS = {
    'ports.<id>.device': 'The serial device of the radio with this id.',
    'ports.<id>.<setting>': 'radio, channel, baud, dtr or rts, for this port alone.',
    'names.<address>': 'The id to publish for this address.',
}

_KEYS = ('device', *(declared.name for declared in fields(PortSettings)))
_EXAMPLE = 'ports: {A1: {device: /dev/ttyUSB0}}'


def read_radios(given: Mapping[str, Any], defaults: PortSettings) -> list[Radio]:
    """`given` maps '<id>.<key>' to a value. A port's own settings override `defaults`."""
    ports: dict[str, dict[str, Any]] = {}
    for name, value in given.items():
        radio_id, _, key = name.rpartition('.')
        if not radio_id or key not in _KEYS:
            raise InputError(
                f'ports.{name} is unknown: a port has {", ".join(_KEYS)}, as in {_EXAMPLE}'
            )
        ports.setdefault(radio_id, {})[key] = value
    if not ports:
        raise InputError(f'no serial port is given: write {_EXAMPLE}')
    return [_radio(radio_id, values, defaults) for radio_id, values in ports.items()]


def read_names(given: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(address, _text(f'names.{address}', name)) for address, name in given.items()]


def _radio(radio_id: str, values: dict[str, Any], defaults: PortSettings) -> Radio:
    device = _text(f'ports.{radio_id}.device', values.pop('device', ''))
    try:
        settings = SettingsGroup(defaults, None).revised(values)
    except InputError as error:
        raise InputError(f'ports.{radio_id}.{error}') from None
    return Radio(radio_id, device, settings)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{name} must be one piece of text, not {value!r}')
    return value.strip()
