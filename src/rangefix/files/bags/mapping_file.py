"""A `RangeMapping` from the adapter's parameter file, or from the same settings with no heading."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from rangefix.errors import InputError
from rangefix.files.yaml_file import read_yaml
from rangefix.messages.mapping import RangeMapping

_KINDS = {declared.name: declared.metadata['kind'] for declared in fields(RangeMapping)}


def read_mapping(path: Path | str | None, **overrides: Any) -> RangeMapping:
    """Read the file, if there is one. `overrides` that are not None or empty take precedence."""
    given = {name: value for name, value in overrides.items() if value not in (None, '', (), [])}
    if path is None:
        return _mapping(given)
    document = read_yaml(Path(path))
    try:
        return _mapping(_adapter_section(document) | given)
    except InputError as error:
        raise InputError(f'{path}: {error}') from None


def _adapter_section(document: Any) -> dict[str, Any]:
    """The file may configure other nodes too. A mapping is known by its `topics` or `type`."""
    sections = [section for section in _sections(document) if {'topics', 'type'} & set(section)]
    if len(sections) > 1:
        raise InputError(f'it holds {len(sections)} mappings, but only one can be used at a time')
    sections = sections or [s for s in _sections(document) if _KINDS.keys() & set(s)]
    if not sections:
        raise InputError('no mapping found: it should set topics, type or range_field')
    return {name: value for name, value in sections[0].items() if name != 'use_sim_time'}


def _sections(tree: Any) -> list[dict[str, Any]]:
    if not isinstance(tree, dict):
        return []
    return [tree, *(section for branch in tree.values() for section in _sections(branch))]


def _mapping(values: dict[str, Any]) -> RangeMapping:
    if unknown := [name for name in values if name not in _KINDS]:
        raise InputError(f'a mapping has no setting {unknown[0]!r}; it has {", ".join(_KINDS)}')
    return RangeMapping(**{name: _typed(name, v) for name, v in values.items() if v != ''})


def _typed(name: str, value: Any) -> Any:
    """What cannot be converted is left for the mapping's own check to refuse."""
    if _KINDS[name] is tuple and not isinstance(value, dict):
        return tuple(map(str, value if isinstance(value, list | tuple) else [value]))
    try:
        return float(value) if _KINDS[name] is float else value
    except (TypeError, ValueError):
        return value
