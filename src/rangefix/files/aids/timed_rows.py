"""What tables of odometry and of depth share: each row has a time, and is some target's."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from rangefix.arrays import Floats, Texts
from rangefix.errors import InputError
from rangefix.files.logs.names import bare_name, mentioned
from rangefix.files.tables.rows import Rows
from rangefix.files.tables.table import Table


def timed_rows(
    table: Table, path: Path | str, targets: Collection[str]
) -> Iterator[tuple[Rows, Floats, Texts]]:
    """Yield each block with its times and targets.

    A table without a target column is of the only one of `targets`, or of the one in its name.
    """
    time, date, ids = table.require('time'), table.find('date'), table.find('target', 'id')
    owner = mentioned(list(targets), bare_name(Path(path).name))
    owner = next(iter(targets)) if len(targets) == 1 else owner
    if not (ids or owner):
        raise table.missing('target', "add one, or put the target's id in the file's name")
    has_rows = False
    for rows in table.rows():
        names = rows.ids(ids) if ids else np.full(len(rows), owner, dtype=object)
        yield rows, rows.times(time, date), names
        has_rows |= bool(rows.readable.any())
    if not has_rows:
        raise InputError(f'{table.name} has a header but no rows')
