"""Lets parameters be written as people type them.

rcl refuses `[0, 10.5]` for mixing types, and reads the id `007` as 7. So every value reaches it as
text, and the node converts it to the type that the setting declares.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from rangefix.errors import InputError
from rangefix.files.yaml_file import read_yaml
from rangefix.nodes.common.parameters import as_flag

_SECTION = 'ros__parameters'
_FLAGS_OF_RCLPY = ('use_sim_time', 'start_type_description_service')


def with_values_as_text(arguments: Sequence[str], folder: Path) -> list[str]:
    """Rewrite each `--params-file` into `folder`, and each `-p name:=value`."""
    rewritten = list(arguments)
    for index, (option, value) in enumerate(pairwise(arguments), start=1):
        if option == '--params-file':
            copy = folder / f'{index}-{Path(value).name}'
            copy.write_text(_file_as_text(Path(value)), encoding='utf-8')
            rewritten[index] = str(copy)
        elif option in ('-p', '--param') and ':=' in value:
            rewritten[index] = _assignment_as_text(value)
    return rewritten


def _file_as_text(path: Path) -> str:
    lines = []
    for node, parameters in _sections(read_yaml(path) or {}, '', path):
        values = dict(_flattened(parameters, '', path))
        if values:
            lines += [f'{_quoted(node)}:', f'  {_SECTION}:']
            lines += [f'    ? {_quoted(k)}\n    : {_as_text(k, v)}' for k, v in values.items()]
    return '\n'.join(lines or ['{}']) + '\n'


def _sections(tree: Any, node: str, path: Path) -> Iterator[tuple[str, Any]]:
    """Each node's name with what stands under its `ros__parameters`."""
    if not isinstance(tree, dict):
        raise InputError(
            f'{path}: {node.rpartition("/")[2] or "the text"} must stand under the two lines '
            f'"/**:" and "  {_SECTION}:" (with two underscores), and be indented further'
        )
    for key, branch in tree.items():
        if key == _SECTION and node:
            yield node, branch or {}
        else:
            yield from _sections(branch, f'{node.rstrip("/")}/{key.lstrip("/")}', path)


def _flattened(tree: Any, name: str, path: Path) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _flattened(branch, f'{name}.{key}' if name else key, path)
    elif name and (isinstance(tree, str) or all(isinstance(item, str) for item in tree)):
        yield name, tree
    else:
        raise InputError(
            f'{path}: {name or _SECTION} holds a list of a kind that ROS does not take'
        )


def _assignment_as_text(assignment: str) -> str:
    name, _, text = assignment.partition(':=')
    try:
        value = yaml.load(text, Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        value = text
    # A list stays text as well: the node reads it.
    return f'{name}:={_as_text(name, value if isinstance(value, str) else text)}'


def _as_text(name: str, value: str | list[str]) -> str:
    if name.rpartition(':')[2] in _FLAGS_OF_RCLPY:
        if not isinstance(flag := as_flag(value), bool):
            raise InputError(f'{name} must be true or false, not {value!r}')
        return str(flag).lower()
    if isinstance(value, str):
        return _quoted(value)
    return f'[{", ".join(map(_quoted, value))}]' if value else _quoted('[]')


def _quoted(text: str) -> str:
    return yaml.dump(text, default_style='"', width=float('inf')).strip()
