"""Groups of ROS parameters, each read into one checked value. Nothing here imports ROS."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import Field, fields, replace
from typing import Any, Generic, TypeVar

import yaml

from rangefix.errors import InputError
from rangefix.settings import Unpinned, check_settings

State = TypeVar('State')

_UNSET = ('', '~', 'null', 'none', 'auto')
_TRUTH = {'true': True, 'yes': True, 'on': True, 'false': False, 'no': False, 'off': False}
_LARGEST_INTEGER = 2**63 - 1


class ParameterGroup(ABC, Generic[State]):
    """Parameters that are valid or not as a whole. `state` is what they currently mean."""

    def __init__(self, state: State, on_change: Callable[[State], None] | None):
        self.state = state
        self.on_change = on_change

    @abstractmethod
    def owns(self, name: str) -> bool: ...

    @abstractmethod
    def revised(self, changes: Mapping[str, Any]) -> State:
        """The state after the changes, or `InputError`. A value of None deletes a parameter."""

    @abstractmethod
    def values(self, state: State) -> dict[str, Any]:
        """The parameters that stand for a state, in types that ROS holds."""

    @abstractmethod
    def describe(self, name: str) -> str: ...

    def is_read_only(self, name: str) -> bool:
        return self.on_change is None


class SettingsGroup(ParameterGroup[State]):
    """A parameter for each field of a dataclass of `setting`s. `fixed=True` makes one read-only."""

    def __init__(self, defaults: State, on_change: Callable[[State], None] | None):
        super().__init__(defaults, on_change)
        self._fields = {declared.name: declared for declared in fields(defaults)}  # type: ignore[arg-type]

    def owns(self, name: str) -> bool:
        return name in self._fields

    def revised(self, changes: Mapping[str, Any]) -> State:
        typed = {name: _typed(self._fields[name], value) for name, value in changes.items()}
        settings = replace(self.state, **typed)  # type: ignore[type-var]
        check_settings(settings)
        return settings

    def values(self, state: State) -> dict[str, Any]:
        values = {name: getattr(state, name) for name in self._fields}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    def describe(self, name: str) -> str:
        rules = self._fields[name].metadata
        unit = f' In {rules["unit"]}.' if rules['unit'] else ''
        choices = f' One of {", ".join(rules["choices"])}.' if 'choices' in rules else ''
        return rules['help'] + unit + choices

    def is_read_only(self, name: str) -> bool:
        return super().is_read_only(name) or self._fields[name].metadata.get('fixed', False)


def as_texts(name: str, value: Any) -> tuple[str, ...]:
    """Read a list. `ros2 param set` sends one that mixes types as text, such as '[0, 10.5]'."""
    if isinstance(value, str) and value.lstrip().startswith('['):
        try:
            value = yaml.load(value, Loader=yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            raise InputError(f'{name} must be a list such as [a, b], not {value!r}') from None
    if not isinstance(value, list | tuple):
        value = [] if value in (None, '') else [value]
    if not all(isinstance(item, str | int | float) for item in value):
        raise InputError(f'{name} must be a plain list such as [a, b], not {value!r}')
    return tuple(str(item) for item in value)


def as_flag(value: Any) -> Any:
    """Read true or false in YAML's spellings. Anything else comes back as it is."""
    return _TRUTH.get(value.strip().lower(), value) if isinstance(value, str) else value


def _typed(declared: Field[Any], value: Any) -> Any:
    """Convert to the setting's type where that loses nothing. The check refuses the rest."""
    kind = declared.metadata['kind']
    takes_any_text = kind in (str, tuple) and 'choices' not in declared.metadata
    is_unset = isinstance(value, str) and value.strip().lower() in _UNSET and not takes_any_text
    # A parameter dump lists every default, and must not pin those that follow the data.
    is_default = isinstance(declared.default, Unpinned) and value == declared.default
    if value is None or is_unset or is_default:
        return declared.default
    if kind is tuple:
        return as_texts(declared.name, value)
    if kind is bool:
        return as_flag(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return value
    if kind is str:
        return str(value)
    try:
        return _whole_number(value) if kind is int else float(value)
    except ValueError:
        return value


def _whole_number(value: str | float) -> int:
    text = str(value).strip()
    decimal = re.fullmatch(r'([-+]?\d+)(\.0*)?', text)
    number = int(decimal[1]) if decimal else int(text, 0)  # the latter for the likes of 0xabcd
    if abs(number) > _LARGEST_INTEGER:
        raise ValueError(text)
    return number
