"""Paths into ROS messages, such as `header.stamp`, `nodes[].id` or `data[2]`."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

from rangefix.errors import InputError

_STEP = re.compile(r'([A-Za-z]\w*)(?:\[(\d{0,9})\])?', re.ASCII)


class FieldPath:
    """Picks a value out of a message, of rclpy or of `rosbags`. Each `[]` gives a level of list."""

    def __init__(self, text: str):
        self.text = text
        self._steps: list[tuple[str, str | None]] = []
        for part in text.split('.'):
            if not (step := _STEP.fullmatch(part.strip())):
                raise InputError(
                    f'{text!r} is not a field; write it like range, header.stamp or nodes[].id'
                )
            self._steps.append((step[1], step[2]))

    def __call__(self, message: Any) -> Any:
        return self._follow([message], 0)[0]

    def _follow(self, values: Sequence[Any], depth: int) -> list[Any]:
        """Take the rest of the path from each of `values`, which are all of one type."""
        if not len(values):
            return []
        if depth == len(self._steps):
            if _is_array(values[0]):
                raise InputError(f'{self.text} is an array; write {self.text}[]')
            return list(values)
        name, index = self._steps[depth]
        try:
            found = [getattr(value, name) for value in values]
        except AttributeError:
            raise InputError(self._no_such_field(values[0], name)) from None
        if index is None:
            return self._follow(found, depth + 1)
        if not _is_array(found[0]):
            raise InputError(f'{self.text}: {name} is not an array')
        if index == '':
            return [self._follow(array, depth + 1) for array in found]
        entries = (self._follow(array[int(index) :][:1], depth + 1) for array in found)
        return [entry[0] if entry else [] for entry in entries]

    def _no_such_field(self, value: Any, name: str) -> str:
        if _is_array(value):
            return f'{self.text}: {name} lies in an array; write [] after the name of the array'
        return f'{self.text}: no field {name}; there are: {", ".join(fields_of(value)) or "none"}'


def fields_of(message: Any) -> list[str]:
    """The names of a message's fields; none for a plain value."""
    if dataclasses.is_dataclass(message):
        return [field.name for field in dataclasses.fields(message)]
    return list(getattr(message, 'get_fields_and_field_types', dict)())


def _is_array(value: Any) -> bool:
    return hasattr(value, '__len__') and not isinstance(value, str | bytes)
