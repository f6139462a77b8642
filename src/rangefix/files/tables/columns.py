"""What column names mean: the usual names for each role, and the units they may carry."""

import re
import unicodedata
from dataclasses import dataclass

from rangefix.files.text_file import as_western
from rangefix.units import ANGLES, DURATIONS, LENGTHS, POWERS

_UNITS = {*LENGTHS, *DURATIONS, *POWERS, *ANGLES}
# Words that stand where a unit would, and change nothing.
_REMARKS = {'utc', 'gmt', 'iso', 'iso8601', 'unix', 'epoch', 'posix', 'wgs84'}

# In order of preference, where a table has several.
ROLES = {
    role: tuple(names.split())
    for role, names in {
        'time': 'time timestamp stamp t datetime ts epoch unixtime epochtime utc elapsed '
        'elapsedtime headerstamp seconds secs sec millis micros date',
        'target': 'target targetid targetname tag tagid tagname node nodeid buoy buoyid vehicle '
        'device deviceid',
        'anchor': 'anchor anchorid anchorname anchornumber beacon beaconid receiver receiverid '
        'gateway gatewayid station stationid ap bssid',
        'range': 'range distance dist measuredrange measureddistance estimatedrange slantrange '
        'rtt d r',
        'sigma': 'sigma rangesigma rangestd std stddev stdev sd',
        'rssi': 'rssi rss signalstrength signal rxpower',
        'x': 'x east easting posx positionx xpos xcoord e',
        'y': 'y north northing posy positiony ypos ycoord n',
        'z': 'z up height posz positionz zpos zcoord u',
        'lat': 'lat latitude',
        'lon': 'lon longitude long lng',
        'alt': 'alt altitude elevation ele',
        'depth': 'depth',
        'id': 'id name label',
    }.items()
}
_LONGEST_NAME = 200
_WIDE_BRACKETS = str.maketrans('（）［］【】', '()[][]')
_TRAILING_REMARK = re.compile(r'[ _-](unix|epoch|utc)$', re.IGNORECASE)
_BRACKETED = re.compile(r'(.*?)\s*[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}]')
_LAST_WORD = re.compile(r'(.+?)(?:[\s_/,.-]+(?:in[ _])?|(?<=[a-z])(?=[A-Z]))([^\W\d_]+|°)')


@dataclass(frozen=True)
class Column:
    """A column's place, its name as written, and that name split into a label and a unit."""

    index: int
    name: str
    label: str
    unit: str = ''

    @classmethod
    def parse(cls, index: int, cell: str) -> 'Column':
        """Understand `range (mm)`, `Range [mm]`, `range_mm`, `rangeMm` and `field.range`."""
        name = ' '.join(as_western(cell[:_LONGEST_NAME]).split())
        label, unit = name.removeprefix('field.').translate(_WIDE_BRACKETS), ''
        if match := _BRACKETED.fullmatch(label):
            label, unit = match[1], unit_name(match[2])
            words = [word for word in re.split(r'[\s,]+', unit) if word not in _REMARKS]
            unit = next((word for word in words if word in _UNITS), ' '.join(words))
            unit = '' if key_of(unit) in _REMARKS | {''} else unit
        elif (match := _LAST_WORD.fullmatch(label)) and unit_name(match[2]) in _UNITS | _REMARKS:
            label, unit = match[1], unit_name(match[2])
        elif len(label) > 2 and unit_name(label) in DURATIONS:
            unit = unit_name(label)
        label = _TRAILING_REMARK.sub('', label)
        return cls(index, name, label, '' if unit in _REMARKS else unit)

    @property
    def key(self) -> str:
        """The label, as `ROLES` spells it."""
        return key_of(self.label)

    @property
    def role(self) -> str | None:
        """What a column of this name usually holds."""
        return next((role for role, names in ROLES.items() if self.key in names), None)

    def __str__(self) -> str:
        return f'column {self.name[:60]!r}' if self.name else f'column {self.index + 1}'


def key_of(name: str) -> str:
    """Drop letter case, spaces and punctuation."""
    return re.sub(r'[\W_]', '', unit_name(name))


def unit_name(text: str) -> str:
    """Spell a unit as the tables above do."""
    return unicodedata.normalize('NFKC', text).strip().casefold()


def is_unit(cell: str) -> bool:
    """Whether a cell holds just a unit, as in a row of units under the header."""
    return unit_name(as_western(cell)).strip('()[] ') in _UNITS | _REMARKS
