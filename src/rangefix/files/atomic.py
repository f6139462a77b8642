"""Outputs that appear whole or not at all, and never in place of an input."""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rangefix.errors import InputError

STANDARD_STREAM = '-'


def check_output(output: Path | str | None, *inputs: Path | str | None) -> None:
    """Refuse, before any work is done, an output that cannot be made or would cost an input."""
    if output is None or str(output) == STANDARD_STREAM or _is_stream(Path(output)):
        return
    destination = Path(os.path.realpath(output))
    if not destination.parent.is_dir():
        raise InputError(f'cannot write {output}: there is no folder {destination.parent}')
    for source in inputs:
        if source is not None and _collides(destination, str(source)):
            name = 'standard input' if str(source) == STANDARD_STREAM else source
            raise InputError(
                f'writing {output} would overwrite {name}, which this command also uses; '
                'choose another name'
            )


@contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """Give a path to write a file or a folder to, and move that to `path` if all goes well."""
    if _is_stream(Path(path)):
        yield Path(path)
        return
    destination = Path(os.path.realpath(path))
    if destination.is_dir() and any(destination.iterdir()):
        raise InputError(f'cannot write {path}: it is a folder that holds files')
    if destination.exists() and not os.access(destination, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    try:
        scratch = tempfile.TemporaryDirectory(prefix='.rangefix-', dir=destination.parent)
    except OSError as error:
        raise InputError(f'cannot write {path}: {error.strerror}') from None
    with scratch:
        draft = Path(scratch.name) / Path(path).name
        yield draft
        if draft.is_file():
            _flush_to_disk(draft)
            if destination.is_dir():
                raise InputError(f'cannot write {path}: it is a folder')
            if destination.exists():
                shutil.copymode(destination, draft)
        draft.replace(destination)


@contextmanager
def open_output(path: Path | str | None) -> Iterator[TextIO]:
    """Open a UTF-8 text file through `atomic_path`. None and '-' are standard output."""
    if path is None or str(path) == STANDARD_STREAM:
        yield sys.stdout
        sys.stdout.flush()
        return
    with atomic_path(path) as draft, draft.open('w', encoding='utf-8', newline='') as stream:
        yield stream


def _is_stream(path: Path) -> bool:
    """A device or a pipe must be written to, not replaced. /dev/stdout may lead to a file."""
    if str(path).startswith(('/dev/std', '/dev/fd/')):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def _collides(destination: Path, source: str) -> bool:
    if source == STANDARD_STREAM:
        return destination.exists() and os.path.samestat(destination.stat(), os.fstat(0))
    original = Path(os.path.realpath(source))
    if destination == original or destination in original.parents:
        return True
    if not (destination.exists() and original.exists()):
        return False
    files = original.iterdir() if original.is_dir() else [original]
    return any(file.exists() and destination.samefile(file) for file in files)


def _flush_to_disk(path: Path) -> None:
    """Without this, a power cut after the move can leave an empty file."""
    with path.open('rb+') as stream:
        os.fsync(stream.fileno())
