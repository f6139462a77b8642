"""The options for reading any table."""

from dataclasses import dataclass
from functools import cached_property

from rangefix.errors import InputError
from rangefix.files.tables.times.dates import DATE_ORDERS
from rangefix.files.tables.times.wraps import Clocks
from rangefix.files.tables.times.zones import zone_named
from rangefix.settings import check_settings, setting


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What a table may not show by itself."""

    encoding: str | None = setting(
        None, str, 'Code page of text that is not Unicode, such as cp1251.', metavar='NAME'
    )
    decimal: str | None = setting(
        None, str, 'Decimal mark, where 1,234 could be read in two ways.', choices=('.', ',')
    )
    date_order: str | None = setting(
        None,
        str,
        'Order of day, month and year, where the dates do not show it.',
        choices=DATE_ORDERS,
    )
    time_zone: str | None = setting(
        None,
        str,
        'Zone of the times that name none, if not UTC: UTC+2, CEST or Europe/Berlin.',
        metavar='ZONE',
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if self.time_zone is not None and not zone_named(self.time_zone):
            raise InputError(
                f'{self.time_zone!r} is not a time zone such as UTC+2 or Europe/Berlin'
            )

    @cached_property
    def clocks(self) -> Clocks:
        """The tables that are read with one dialect are of one run, and share its clocks."""
        return Clocks()
