"""Lengths, times, lists and tables as plain text."""

from collections.abc import Mapping, Sequence

from rangefix.files.ids import printable


def as_lines(description: Mapping[str, str]) -> str:
    """Set labelled lines in two columns."""
    width = max(map(len, description), default=0)
    return '\n'.join(f'{name:<{width}}  {printable(text)}' for name, text in description.items())


def listing(names: Sequence[str], most: int = 5) -> str:
    """Join names as a sentence does, and count those that do not fit."""
    if len(names) > most + 1:
        names = [*names[:most], f'{len(names) - most:,} others']
    return ' and '.join(filter(None, [', '.join(names[:-1]), *names[-1:]]))


def metres(length: float, sign: str = '-') -> str:
    """Format a length with about three figures, and no finer than a millimetre."""
    decimals = sum(abs(length) < bound for bound in (100, 10, 0.1))
    return f'{round(length, decimals) + 0.0:{sign},.{decimals}f} m'


def duration(seconds: float) -> str:
    if seconds < 180:
        return f'{seconds:.0f} s'
    return f'{seconds / 60:.0f} min' if seconds < 3 * 3600 else f'{seconds / 3600:.1f} h'


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Align the columns, to read well as text too. The cells must not hold users' text."""
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ['-' * width for width in widths], *rows]
    return '\n'.join('| ' + ' | '.join(map(str.ljust, line, widths)) + ' |' for line in lines)
