import pytest

from rangefix import Datum, InputError
from rangefix.geo.degrees import parse_datum, parse_degrees


@pytest.mark.parametrize(
    'text',
    [
        '-10.5125',
        '−10,5125°',
        '-1.05125e+01',
        '10.5125 W',
        '10.5125w',
        "010° 30.750' W",
        "010°30'.750W",
        'W 010º 30,75′',
        '-10 30.75',
        '10-30.75W',
        '10°30\'45"W',
        '10° 30′ 45″ W',
        '10:30:45 W',
        '10 deg 30.75 min W',
        '01030.750 W',
    ],
)
def test_one_longitude_in_many_spellings(text):
    assert parse_degrees(text, 'lon') == pytest.approx(-10.5125, abs=1e-12)


def test_the_sign_of_zero_degrees_applies_to_the_minutes():
    assert parse_degrees("-0° 30'", 'lat') == parse_degrees('0 30 S', 'lat') == -0.5


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('10.5 W', 'needs one of N, S'),
        ('-10.5 S', 'needs one of N, S'),
        ('N 10.5 S', 'needs one of N, S'),
        ('54 61.0 N', '60 or more minutes'),
        ('91', 'beyond 90'),
        ('5407.404', 'beyond 90'),
        ('54.5 30 N', 'not a latitude'),
        ('nan', 'not a latitude'),
    ],
)
def test_what_is_no_latitude(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_degrees(text, 'lat')


def test_datum():
    assert parse_datum("54°30'N, 10°15'W") == Datum(54.5, -10.25, 0)
    assert parse_datum('54,5;-10,25;3,5') == Datum(54.5, -10.25, 3.5)
    with pytest.raises(InputError, match='LAT,LON'):
        parse_datum('54.5')
