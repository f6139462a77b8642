"""Message definitions: from the bag, our own, the standard ones, or .msg files on the disk."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from rangefix.errors import InputError
from rangefix.files.bags.records import ZSTD_MAGIC, zstd
from rangefix.messages.convert import definitions

# Humble is the last release whose bags hold no definitions. Some standard types grew after it.
_RELEASES = (Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY)


def own_typestore() -> Typestore:
    """The standard messages and ours."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in definitions().items():
        store.register(get_types_from_msg(text, name))
    return store


def decoder(
    type_name: str, definition: str, places: Sequence[Path], is_ros1: bool = False
) -> Callable[[bytes], Any]:
    """Make a function from a serialized message to the message, or to None if it is garbled."""
    try:
        if definition.strip():
            stores = [_embedded(type_name, definition)]
        else:
            stores = [_looked_up(type_name, release, places) for release in _RELEASES]
    except TypesysError as error:
        raise InputError(f'cannot read the definition of {type_name}: {error}'[:300]) from None
    attempts = [store.deserialize_ros1 if is_ros1 else store.deserialize_cdr for store in stores]

    def decode(data: bytes) -> Any:
        for deserialize in attempts:
            with suppress(Exception):  # garbled bytes fail in many ways
                is_packed = not is_ros1 and data[:4] == ZSTD_MAGIC
                return deserialize(zstd.decompress(data) if is_packed else data, type_name)
        return None

    return decode


def _embedded(type_name: str, definition: str) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    if idl_parts := re.split(r'^=+\nIDL: .*\n', definition, flags=re.MULTILINE)[1:]:
        store.register({k: v for part in idl_parts for k, v in get_types_from_idl(part).items()})
    else:
        store.register(get_types_from_msg(definition, type_name))
    return store


def _looked_up(type_name: str, release: Stores, places: Sequence[Path]) -> Typestore:
    store = get_typestore(release)
    missing = [type_name]
    while missing:
        if (name := missing.pop()) not in store.fielddefs:
            store.register(get_types_from_msg(_definition(name, places), name))
            missing += _nested_types(store.fielddefs[name][1])
    return store


def _nested_types(description: Any) -> Iterator[str]:
    if isinstance(description, list | tuple):
        for part in description:
            yield from _nested_types(part)
    elif isinstance(description, str) and '/' in description:
        yield description


def _definition(type_name: str, places: Sequence[Path]) -> str:
    package, name = type_name.split('/')[0], f'{type_name.split("/")[-1]}.msg'
    given = [file for place in places for file in _files_named(name, place)]
    given.sort(key=lambda file: package not in file.parts)
    if not given and (own := definitions().get(type_name)):
        return own
    prefixes = filter(None, os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep))
    for file in (*given, *(Path(prefix, 'share', package, 'msg', name) for prefix in prefixes)):
        if file.is_file():
            return file.read_text(encoding='utf-8-sig', errors='replace')
    raise InputError(
        f'the bag does not hold the definition of {type_name}. Give the folder that has {name} '
        f'with --definitions, or source the workspace in which {package} is built'
    )


def _files_named(name: str, place: Path) -> list[Path]:
    if not place.exists():
        raise InputError(f'cannot look for definitions in {place}: there is no such folder')
    folder = place if place.is_dir() else place.parent
    return sorted(file for file in folder.rglob('*.msg') if file.name == name)
