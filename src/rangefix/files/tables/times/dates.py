"""Dates, and which of their numbers is the day."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from functools import lru_cache

DAY_S = 86400
DATE_ORDERS = ('dmy', 'mdy', 'ymd')
SPREADSHEET_1970 = 25569
SPREADSHEET_DAYS = (35_796, 55_000)  # 1998 to 2050
NO_YEAR = 1972
"""Stands in for a missing year. It has a 29 February, and is too early to be taken for real."""

_NUMBERS = re.compile(r'(\d\d?)([-/. ])(\d\d?)\2(\d{4}|\d\d)\.?|(\d\d)()(\d\d)(\d\d)')
_RARE_MARKS = {'dmy': (), 'mdy': ('.',), 'ymd': ('/', '.', ' ')}
_YEAR_FIRST = re.compile(r'(\d{4})(?:[-/._: 年] ?(\d\d?)[-/._: 月] ?(\d\d?)[日.]?|(\d\d)(\d\d))')


def possible_orders(texts: Iterable[str], stated: str | None) -> list[str]:
    """Give the orders in which most of the dates such as 01/05/2024 exist.

    An order that is rare with their marks, as ymd is in 24/05/01, counts only if it is `stated`.
    """
    dates = {text: match[2] or '' for text in texts if (match := _NUMBERS.fullmatch(text))}
    counts = {
        order: sum(
            bool(_in_order(text, order)) and (order == stated or mark not in _RARE_MARKS[order])
            for text, mark in dates.items()
        )
        for order in DATE_ORDERS
    }
    return [order for order in DATE_ORDERS if counts[order] == max(counts.values())]


def readings_of(text: str, orders: Iterable[str]) -> set[date]:
    """Give the days that a text may mean."""
    if _NUMBERS.fullmatch(text):
        return {day for order in orders if (day := _in_order(text, order))}
    return {day} if (day := _unmistakable(text)) else set()


def midnight(day: date) -> float:
    """Seconds since 1970."""
    return (day - date(1970, 1, 1)).days * float(DAY_S)


@lru_cache(maxsize=256)
def _in_order(text: str, order: str) -> date | None:
    match = _NUMBERS.fullmatch(text)
    assert match
    first, _, second, third = match.groups()[:4] if match[1] else match.groups()[4:]
    parts = dict(zip(order, map(int, (first, second, third)), strict=True))
    if len(third) == 2:
        parts['y'] += 2000 if parts['y'] < 70 else 1900
    return _date(parts['y'], parts['m'], parts['d'])


@lru_cache(maxsize=256)
def _unmistakable(text: str) -> date | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return _date(*(int(part) for part in match.groups() if part))
    if re.fullmatch(r'\d{5}', text) and SPREADSHEET_DAYS[0] < int(text) < SPREADSHEET_DAYS[1]:
        return date.fromordinal(date(1970, 1, 1).toordinal() + int(text) - SPREADSHEET_1970)
    return _with_month_name(text) if re.search('[A-Za-z]{3}', text) else None


def _with_month_name(text: str) -> date | None:
    from dateutil import parser

    try:
        # What the text leaves out comes from the default, and so differs between the two.
        one, other = (
            parser.parse(text, default=datetime(NO_YEAR, month, month), ignoretz=True)
            for month in (1, 3)
        )
    except (OverflowError, ValueError):
        return None
    return one.date() if one == other else None


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
