import math
from functools import reduce
from itertools import count
from operator import xor

import hypothesis
import numpy as np
import pymap3d
import pynmea2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bags import EPOCH, a_fix

from rangefix import Anchors, Datum, InputError, Status
from rangefix.nmea.stream import NmeaSettings, PlacedAnchor, Talker, write_nmea
from rangefix.site import Site

KIEL = (54.5, 10.25, 41.5)
ANCHORS = Anchors(['A1'], [[0, 0]], Datum(-33.9, -179.9999))


def say(talker, *fixes, place=KIEL, time=EPOCH):
    """The sentences without their checksums."""
    lines = talker.sentences(time, fixes, [place] * len(fixes))
    return [line.partition('*')[0] for line in lines]


def plotter(**settings):
    return Talker(NmeaSettings(own='boat', **settings))


def test_one_round_for_a_plotter():
    boat = a_fix('boat', rejected=('A2',))
    assert say(plotter(geoid_height=40), boat, a_fix('buoy')) == [
        '$GPRMC,150640.00,A,5430.000000,N,01015.000000,E,2.75,135.0,150625,,,A',
        '$GPGGA,150640.00,5430.000000,N,01015.000000,E,1,05,2.4,1.50,M,40.0,M,,',
        '$GPGST,150640.00,,2.101,1.259,67.5,1.414,2.000,',
        '$RATLL,01,5430.000000,N,01015.000000,E,buoy,150640.00,T,',
    ]


@pytest.mark.parametrize('bearing', [0, 30, 90, 150])
def test_the_ellipse_is_given_by_its_bearing(bearing):
    along = np.array([math.sin(math.radians(bearing)), math.cos(math.radians(bearing)), 0])
    boat = a_fix('boat', covariance=np.eye(3) + 8 * np.outer(along, along))
    error = pynmea2.parse(say(plotter(), boat)[2])
    assert (error.std_dev_major, error.std_dev_minor, error.orientation) == (3, 1, bearing)
    assert error.std_dev_altitude == 1


def test_rounding_carries_into_degrees_and_dates():
    midnight = 86400 * 20000
    line = say(plotter(), a_fix('boat'), place=(-9.9999999999, -1e-12, 0), time=midnight - 0.001)[0]
    assert line.startswith('$GPRMC,000000.00,A,1000.000000,S,00000.000000,W,')
    assert ',041024,' in line


@pytest.mark.parametrize('status', [Status.NO_FIX, Status.AMBIGUOUS, None])
def test_without_a_fix_a_plotter_is_told_so(status):
    assert say(plotter(), *([a_fix('boat', status)] if status else [])) == [
        '$GPRMC,150640.00,V,,,,,,,150625,,,N',
        '$GPGGA,150640.00,,,,,0,00,,,,,,,',
    ]


def test_coasting_is_dead_reckoning():
    rmc, gga, _ = map(pynmea2.parse, say(plotter(), a_fix('boat', Status.COASTING)))
    assert (rmc.status, rmc.data[-1], gga.gps_qual) == ('V', 'E', 6)


def test_blueos_gets_one_full_gga_or_nothing():
    talker = plotter(profile='blueos')
    (gga,) = map(pynmea2.parse, say(talker, a_fix('boat'), a_fix('buoy')))
    assert (float(gga.horizontal_dil), gga.altitude, int(gga.num_sats)) == (2.4, 41.5, 6)
    for status in (Status.NO_FIX, Status.AMBIGUOUS, Status.COASTING):
        assert say(talker, a_fix('boat', status), a_fix('buoy')) == []
    assert say(talker, a_fix('boat'), place=(math.nan,) * 3) == []


def sweeps(talker):
    """Give a function that says the next second's radar targets, as number, name and state."""
    seconds = count(EPOCH)

    def sweep(*fixes):
        lines = [line.split(',') for line in say(talker, *fixes, time=next(seconds))]
        return [f'{line[1]} {line[6]} {line[8]}' for line in lines if line[0] == '$RATLL']

    return sweep


def test_a_target_keeps_its_number_and_is_lost_once():
    states = sweeps(Talker(NmeaSettings()))
    assert states(a_fix('a'), a_fix('b', Status.AMBIGUOUS)) == ['01 a T', '02 b Q']
    assert states(a_fix('a', Status.NO_FIX), a_fix('c')) == ['01 a L', '02 b L', '03 c T']
    assert states(a_fix('d'), a_fix('a'), a_fix('c')) == ['02 d T', '01 a T', '03 c T']


def test_a_crowd_does_not_push_out_the_targets_shown(caplog):
    states, crowd = sweeps(Talker(NmeaSettings())), [a_fix(f't{n}') for n in range(120)]
    first = states(*crowd)
    assert len({line.split()[0] for line in first}) == 100
    assert sorted(states(*reversed(crowd))) == sorted(first)
    assert caplog.text.count('only 100 targets') == 1


@pytest.mark.parametrize('rate', [2, 5, 100])
def test_radar_targets_come_on_whole_seconds_and_the_own_vessel_with_every_fix(rate):
    talker, times = plotter(), [*(EPOCH + np.arange(3 * rate) / rate), EPOCH - 60]
    lines = [line for t in times for line in say(talker, a_fix('boat'), a_fix('buoy'), time=t)]
    clocks = [line.split(',')[7] for line in lines if 'TLL' in line]
    assert clocks == ['150640.00', '150641.00', '150642.00', '150540.00']
    assert sum('RMC' in line for line in lines) == len(times)


def test_long_names_differ_within_the_20_characters_that_opencpn_keeps():
    ids = [f'00:12:4b:00:06:0d:b2:1{end}' for end in 'ab']
    states = sweeps(Talker(NmeaSettings(), [PlacedAnchor(ids[0], KIEL, 'suspect')]))
    assert states(*map(a_fix, ids)) == [
        '01 12:4b:00:06:0d:b2:1a T',
        '02 12:4b:00:06:0d:b2:1b T',
        '00 suspect :06:0d:b2:1a T',
    ]


def test_anchors_take_turns_and_tell_their_health():
    talker = plotter()
    talker.anchors = [PlacedAnchor(name, KIEL) for name in 'abc']
    states = sweeps(talker)
    assert states(a_fix('a')) == ['01 a T', '00 anchor a T']
    assert [states(a_fix('a'))[1] for _ in range(3)] == [
        '99 anchor b T',
        '98 anchor c T',
        '00 anchor a T',
    ]
    talker.anchors = [PlacedAnchor('b', KIEL, 'silent'), PlacedAnchor('c', (math.nan,) * 3)]
    assert states(a_fix('a')) == ['98 anchor c L', '00 anchor a L', '01 a T', '99 silent b T']
    talker.settings = NmeaSettings(show_anchors=False)
    assert states() == ['01 a L', '99 silent b L']


def test_each_of_many_anchors_comes_within_ten_seconds_and_gives_way_to_nodes():
    talker = plotter()
    talker.anchors = [PlacedAnchor(str(n), KIEL) for n in range(35)]
    states = sweeps(talker)
    assert len({line for _ in range(10) for line in states()}) == 35
    crowd = [a_fix(f't{n}') for n in range(100)]
    assert sum(line.endswith('L') for line in states(*crowd)) == 35
    assert sorted(line.split()[1] for line in states(*crowd)) == sorted(f.target for f in crowd)


def test_the_own_vessel_and_ten_anchors_fit_a_line_at_4800_baud():
    talker = plotter()
    talker.anchors = [PlacedAnchor(f'0012.4b00.060d.b2{n:02}', KIEL) for n in range(10)]
    rounds = [talker.sentences(EPOCH + half, [a_fix('boat')], [KIEL]) for half in (0, 0.5)]
    assert sum(len(line) for lines in rounds for line in lines) <= 480


@pytest.mark.filterwarnings('ignore::RuntimeWarning')
@hypothesis.settings(max_examples=50)
@given(
    name=st.text(min_size=1, max_size=128) | st.just('a,b*00\r\n$GPGGA,' * 5),
    place=st.tuples(st.floats(-90, 90), st.floats(-180, 180), st.floats(-1e8, 1e8)),
    numbers=st.lists(st.floats(), min_size=4, max_size=4),
    time=st.floats(-1e11, 1e11),
)
def test_any_fix_gives_valid_sentences(name, place, numbers, time):
    numbers = np.array(numbers)
    boat = a_fix('boat', covariance=numbers.reshape(2, 2), velocity=numbers[:3], links=300)
    lines = plotter(geoid_height=-106).sentences(time, [boat, a_fix(f'{name}.')], [place] * 2)
    assert [line.count(',') for line in lines] == [12, 14, 8, 9]
    for line in lines:
        body, checksum = line[1:-2].split('*')
        assert len(line) <= 82
        assert line.endswith('\r\n')
        assert body.isascii() and body.isprintable() and not set('$!\\^~') & set(body)
        assert int(checksum, 16) == reduce(xor, body.encode())
    target = pynmea2.parse(lines[1])
    assert (target.latitude, target.longitude) == pytest.approx(place[:2], abs=1e-8)


def written(tmp_path, steps, anchors=ANCHORS, **settings):
    write_nmea(steps, tmp_path / 'run.nmea', Site(anchors), NmeaSettings(**settings))
    *lines, rest = (tmp_path / 'run.nmea').read_bytes().decode().split('\r\n')
    assert rest == ''
    return [pynmea2.parse(line, check=True) for line in lines]


def test_a_file_takes_an_only_target_for_the_own_vessel_across_the_date_line(tmp_path):
    _, gga, _, anchor = written(tmp_path, [[a_fix(position=(-300, 40, 0))]])
    assert (anchor.target_name, anchor.latitude) == ('anchor A1', pytest.approx(-33.9, abs=1e-8))
    assert gga.lon_dir == 'E'
    local = pymap3d.geodetic2enu(gga.latitude, gga.longitude, gga.altitude, -33.9, -179.9999, 0)
    assert local[:2] == pytest.approx((-300, 40), abs=0.002)


def test_a_file_of_several_targets(tmp_path, caplog):
    steps = [[a_fix('a', time=1)], [a_fix('a', time=2), a_fix('b', time=2)]]
    assert [line.target_name for line in written(tmp_path, steps, show_anchors=False)] == [*'aab']
    assert '--own' in caplog.text
    assert 'from 1970' in caplog.text
    assert len(written(tmp_path, steps, own='b', profile='blueos')) == 1


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        ({'own': 'c'}, "'c' is none of the targets: a, b"),
        ({'profile': 'blueos'}, 'choose with --own among a, b'),
        ({'anchors': Anchors(['A1'], [[0, 0]])}, 'needs latitude and longitude'),
    ],
)
def test_a_file_that_cannot_be_right_is_not_written(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        written(tmp_path, [[a_fix('a'), a_fix('b')]], **options)
    assert not any(tmp_path.iterdir())
