"""What every kind of bag file comes down to."""

import sys
from typing import BinaryIO, NamedTuple

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ['ZSTD_MAGIC', 'Record', 'Topic', 'written_length', 'zstd']

ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
_SHORTEST_HOLE = 64


class Topic(NamedTuple):
    """A recorded topic. The definition is .msg or IDL text, and empty if the bag has none."""

    name: str
    type: str
    definition: str


Record = tuple[Topic, int, bytes]
"""A serialized message with its topic and its time of receipt in nanoseconds."""


def written_length(file: BinaryIO) -> int:
    """After a power loss a file may end in zeros, where its data never reached the disk."""
    end = size = file.seek(0, 2)
    while end:
        start = file.seek(max(end - 65536, 0))
        end = start + len(file.read(end - start).rstrip(b'\0'))
        if end > start:
            break
    return end if size - end >= _SHORTEST_HOLE else size
