"""Outputs that appear whole or not at all, and never in place of an input."""

import errno
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rangefix.errors import InputError

STANDARD_STREAM = '-'


def file_and_sheet(path: Path | str) -> tuple[Path | str, str | None]:
    """Split `book.xlsx#anchors`, unless a file has that very name."""
    match = re.fullmatch(r'(.+\.xls[xm])#(.+)', str(path), re.IGNORECASE)
    return (match[1], match[2]) if match and not Path(path).exists() else (path, None)


def check_output(output: Path | str | None, *inputs: Path | str | None) -> None:
    """Refuse, before any work is done, an output that cannot be made or would cost an input."""
    if output is None or str(output) == STANDARD_STREAM or is_stream(Path(output)):
        return
    destination = Path(os.path.realpath(output))
    if not destination.parent.is_dir():
        raise InputError(f'cannot write {output}: there is no folder {destination.parent}')
    for source in inputs:
        if source is not None and _collides(destination, str(file_and_sheet(source)[0])):
            name = 'standard input' if str(source) == STANDARD_STREAM else source
            raise InputError(
                f'writing {output} would overwrite {name}, which this command also uses; '
                'choose another name'
            )


@contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """Give a path to write a file or a folder to, and put that at `path` if all goes well.

    The draft has a folder to itself, where its writer may keep other files meanwhile.
    """
    streams = is_stream(Path(path))
    destination = Path(path if streams else os.path.realpath(path))
    if destination.is_dir() and any(destination.iterdir()):
        raise InputError(f'cannot write {path}: it is a folder that holds files')
    if destination.exists() and not os.access(destination, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    in_place = streams or _must_stay(destination)
    try:
        scratch = tempfile.TemporaryDirectory(
            prefix='.rangefix-', dir=None if in_place else destination.parent
        )
    except OSError as error:
        raise InputError(f'cannot write {path}: {error.strerror}') from None
    with failures_named(path, scratch.name), scratch:
        draft = Path(scratch.name) / Path(path).name
        yield draft
        if destination.exists() and draft.is_dir() != destination.is_dir():
            raise InputError(f'cannot write {path}: it is {"not " * draft.is_dir()}a folder')
        if streams:
            with draft.open('rb') as source, destination.open('ab') as stream:
                shutil.copyfileobj(source, stream)
        elif in_place:
            _overwrite(draft, destination)
        else:
            _replace(draft, destination)


@contextmanager
def open_output(path: Path | str | None) -> Iterator[TextIO]:
    """Open a UTF-8 text file through `atomic_path`. None and '-' are standard output."""
    if path is None or str(path) == STANDARD_STREAM:
        with failures_named('standard output'):
            yield sys.stdout
            sys.stdout.flush()
    elif is_stream(Path(path)):
        with failures_named(path), Path(path).open('a', encoding='utf-8', newline='') as stream:
            yield stream
    else:
        with atomic_path(path) as draft, draft.open('w', encoding='utf-8', newline='') as stream:
            yield stream


@contextmanager
def failures_named(path: Path | str, scratch: str | None = None) -> Iterator[None]:
    """Put `path` on an `OSError` that names no file, as that of a full disk, or only a draft."""
    try:
        yield
    except OSError as error:
        if error.filename and not (scratch and str(error.filename).startswith(scratch)):
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def is_stream(path: Path) -> bool:
    """A device or a pipe must be written to, not replaced. /dev/stdout may lead to a file."""
    names = (path, path.readlink()) if path.is_symlink() else (path,)
    if any(str(name).startswith(('/dev/std', '/dev/fd/')) for name in names):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def _must_stay(path: Path) -> bool:
    """Whether the file has other names, or lies in a folder where no other can be made."""
    return path.is_file() and (path.stat().st_nlink > 1 or not os.access(path.parent, os.W_OK))


def _replace(draft: Path, destination: Path) -> None:
    for file in draft.iterdir() if draft.is_dir() else [draft]:
        _flush_to_disk(file)
    if destination.exists():
        shutil.copymode(destination, draft)
    try:
        draft.replace(destination)
    except OSError as error:
        if error.errno != errno.EBUSY or draft.is_dir():
            raise
        _overwrite(draft, destination)  # a file that is mounted into a container


def _overwrite(draft: Path, destination: Path) -> None:
    """Write what lies beyond the old end first: a full disk then spoils nothing."""
    with draft.open('rb') as source, destination.open('rb+') as target:
        old_size = source.seek(target.seek(0, os.SEEK_END))
        try:
            with destination.open('ab') as end:
                shutil.copyfileobj(source, end)
        except BaseException:
            target.truncate(old_size)
            raise
        source.seek(target.seek(0))
        shutil.copyfileobj(source, target)
        target.truncate()
    _flush_to_disk(destination)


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
