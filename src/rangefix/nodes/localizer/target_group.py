"""The `targets.*` parameters."""

from collections.abc import Callable, Mapping
from typing import Any

from rangefix.errors import InputError
from rangefix.files.anchor_parameters import TARGET_FIELD, target_feeds
from rangefix.nodes.common.parameters import ParameterGroup
from rangefix.nodes.localizer.anchor_group import Values
from rangefix.nodes.localizer.interface import TARGET_PARAMETERS


class TargetGroup(ParameterGroup[Values]):
    def __init__(self, on_change: Callable[[Values], None]):
        super().__init__({}, on_change)

    def owns(self, name: str) -> bool:
        return name.startswith('targets.')

    def revised(self, changes: Mapping[str, Any]) -> Values:
        for name in changes:
            if not TARGET_FIELD.fullmatch(name):
                raise InputError(f'{name} is none of {", ".join(TARGET_PARAMETERS)}')
        values = {name: v for name, v in (self.state | dict(changes)).items() if v is not None}
        target_feeds(values)
        return values

    def values(self, state: Values) -> Values:
        return state

    def describe(self, name: str) -> str:
        return TARGET_PARAMETERS[TARGET_FIELD.sub(r'targets.<id>.\2_topic', name)]
