"""Moving anchors, odometry and depth through `locate`, from tables and from a bag."""

import math
import re

import numpy as np
import pymap3d
import pytest
from support.bags import EPOCH, record, standard
from support.feeds import nav_sat_fix, odometry, pressure
from support.tables import LAYOUT_B, numbers, run, save, save_anchors, save_log, save_rows

from rangefix.files.bags.recording import open_recording

TIMES = range(EPOCH, EPOCH + 25)
BUOYS = {'B1': (0, 0), 'B2': (100, 0), 'B3': (100, 100), 'B4': (0, 100)}
DATUM = (54.1, -10.5, 0)
TURN = 2.0  # from the odometry's frame to the anchors'


def buoy_at(name, time):
    return np.add(BUOYS[name], np.multiply([0.5, -0.3], (time - EPOCH) * (-1) ** int(name[1])))


def yaw_at(time):
    """It turns, or else a current could explain any heading."""
    return (time - EPOCH) / 10


def auv_at(time):
    return np.array([40 + 15 * math.sin(yaw_at(time)), 50 - 15 * math.cos(yaw_at(time)), -20])


def reckoned_at(time):
    yaw = yaw_at(time) - TURN
    return (15 * math.sin(yaw), -15 * math.cos(yaw)), yaw


def place_of(name, time):
    return pymap3d.enu2geodetic(*buoy_at(name, time), 0, *DATUM)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links = [(time, name) for time in TIMES for name in BUOYS]
    ranges = [(t, 'auv', name, math.dist(auv_at(t), [*buoy_at(name, t), 0])) for t, name in links]
    save_log(tmp_path / 'log.csv', ranges)
    tables = {
        'anchors': ('time,anchor,lat,lon,alt', [(t, b, *place_of(b, t)) for t, b in links]),
        'odometry': (
            'time,target,x,y,yaw',
            [(t, 'auv', *np.hstack(reckoned_at(t))) for t in TIMES],
        ),
        'depth': ('time,depth', [(t, 20) for t in TIMES]),
    }
    for name, (header, rows) in tables.items():
        save_rows(tmp_path / f'{name}.csv', header, rows)


@pytest.fixture
def locate(capsys):
    return lambda *options: run(capsys, 'locate', *options, '--rate', 1)


@pytest.fixture
def bag(tmp_path, capsys):
    """The readings in one bag, and the rest in another. Each GNSS antenna is 2 m up."""
    assert run(capsys, 'convert', 'log.csv', 'ranges.mcap').code == 0
    messages = []
    for time in TIMES:
        for name in BUOYS:
            latitude, longitude, altitude = place_of(name, time)
            messages += [
                (f'/{name}/fix', time, nav_sat_fix(time, latitude, longitude, altitude + 2)),
                (f'/{name}/fix', time, nav_sat_fix(time, latitude + 0.001, longitude, status=-1)),
            ]
        messages += [
            ('/auv/odom', time, odometry(time, *reckoned_at(time))),
            ('/auv/pressure', time, pressure(time, 101_325 + 20 * 1025 * 9.80665)),
        ]
    record(tmp_path / 'sensors', messages, standard().store)
    return 'ranges.mcap', 'sensors'


TABLES = (
    'log.csv',
    '--anchors',
    'anchors.csv',
    '--odometry',
    'odometry.csv',
    '--depth',
    'depth.csv',
)


def test_tables_give_the_place_the_depth_and_the_heading(locate):
    last = locate(*TABLES).fixes[-1]
    assert last['status'] == 'ok'
    assert numbers(last, 'x', 'y', 'z') == pytest.approx(auv_at(TIMES[-1]), abs=0.1)
    assert float(last['yaw']) == pytest.approx(yaw_at(TIMES[-1]), abs=0.05)
    assert 0 < float(last['cov_yaw']) < 0.1


def test_a_bag_with_the_nodes_parameters_gives_the_fixes_of_the_tables(locate, bag, tmp_path):
    anchors = ', '.join(f'{b}: {{topic: {b}/fix, offset: [0, 0, -2]}}' for b in BUOYS)
    targets = 'auv: {odometry_topic: /auv/odom, depth_topic: /auv/pressure}'
    save(tmp_path / 'node.yaml', f'anchors: {{{anchors}}}\ntargets: {{{targets}}}\n')
    ours, theirs = locate(*bag, '--anchors', 'node.yaml').fixes, locate(*TABLES).fixes
    assert [fix['status'] for fix in ours] == [fix['status'] for fix in theirs]
    columns = ('x', 'y', 'z', 'yaw')
    assert numbers(ours[-1], *columns) == pytest.approx(numbers(theirs[-1], *columns), abs=1e-3)


def test_topics_may_be_named_on_the_command_line(locate, bag):
    topics = (
        '--anchors',
        '/{anchor}/fix',
        '--odometry',
        '/{target}/odom',
        '--depth',
        '/auv/pressure',
    )
    last = locate(*bag, *topics, '--datum', '54.1,-10.5,2').fixes[-1]
    assert numbers(last, 'x', 'y', 'z') == pytest.approx(auv_at(TIMES[-1]), abs=0.1)
    assert last['yaw']
    outcome = locate(*bag, '--anchors', '/{anchor}/fix', '--odometry', '/B1/fix')
    assert outcome.code == 2 and 'NavSatFix gives no odometry' in outcome.err


def test_a_fix_uses_nothing_that_is_stamped_after_it(locate, tmp_path):
    whole = locate(*TABLES).fixes
    for name in ('log', 'anchors', 'odometry', 'depth'):
        header, *lines = (tmp_path / f'{name}.csv').read_text().splitlines()
        early = [line for line in lines if int(line.split(',')[0]) <= TIMES[11]]
        save(tmp_path / f'{name}.csv', '\n'.join([header, *early, '']))
    assert locate(*TABLES).fixes == whole[:12]


def test_other_outputs_have_the_anchors_where_they_were(locate, tmp_path):
    assert locate(*TABLES, '-o', 'fixes.mcap').code == 0
    with open_recording(tmp_path / 'fixes.mcap') as recording:
        topics = [topic for topic in recording.counts if topic.name == '/anchors']
        *_, (_, _, last) = recording.messages(topics)
    position = last.anchors[1].position
    assert [position.x, position.y] == pytest.approx(buoy_at('B2', TIMES[-1]), abs=0.01)
    assert locate(*TABLES, '-o', 'fixes.nmea').code == 0
    lines = (tmp_path / 'fixes.nmea').read_text().splitlines()
    assert len({line.split(',')[2] for line in lines if 'B2' in line}) > 1


@pytest.mark.parametrize(
    ('retimed', 'cause'),
    [
        (lambda time: time + 86400, 'They are of different days'),
        (
            lambda time: time + 7200,
            '120 min apart, so on different clocks. If one is in local time',
        ),
        (lambda time: time - EPOCH, 'One has dates and the other has not'),
    ],
)
@pytest.mark.parametrize('name', ['anchors.csv', 'odometry.csv', 'depth.csv'])
def test_another_clock_is_named(locate, tmp_path, name, retimed, cause):
    header, *lines = (tmp_path / name).read_text().splitlines()
    rows = [(retimed(int(time)), rest) for time, rest in (line.split(',', 1) for line in lines)]
    save_rows(tmp_path / name, header, rows)
    outcome = locate(*TABLES)
    assert (outcome.code, outcome.out) == (2, '')
    assert outcome.err.startswith(f'error: {name} has') and cause in outcome.err
    assert 'the log from 2025-06-15 15:06:40 to 2025-06-15 15:07:04 UTC' in outcome.err


def test_milliseconds_are_not_taken_for_seconds(locate, tmp_path):
    save_anchors(tmp_path / 'anchors.csv', LAYOUT_B)
    save_log(tmp_path / 'log.csv', [(time, 'auv', 'A1', 5) for time in range(20)])
    save_rows(tmp_path / 'depth.csv', 'time,z', [(1000 * time, -5) for time in range(20)])
    assert (
        '"time (ms)"' in locate('log.csv', '--anchors', 'anchors.csv', '--depth', 'depth.csv').err
    )


def test_rows_that_cover_little_of_the_log_get_a_warning(locate, tmp_path):
    save_rows(tmp_path / 'depth.csv', 'time,depth', [(time, 20) for time in TIMES[:5]])
    outcome = locate(*TABLES)
    assert outcome.code == 0 and 'Are they on the same clock?' in outcome.err


def test_depths_beside_altitudes_from_gnss_get_a_warning(locate, tmp_path):
    rows = [(t, b, *place_of(b, t)[:2], 57) for t in TIMES for b in BUOYS]
    save_rows(tmp_path / 'anchors.csv', 'time,anchor,lat,lon,alt', rows)
    assert 'the anchors are at about 57 m' in locate(*TABLES).err


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        (('--static',), 'leave out --static'),
        (('--smooth', '--method', 'l1'), 'only the method robust'),
        (('-o', 'odometry.csv'), 'odometry.csv'),
        (('--depth', 'rov.csv'), "rov.csv is of 'rov', but the log has 'auv'"),
        (('--odometry', '/odom'), '/odom'),
    ],
)
def test_mistakes_are_named(locate, tmp_path, options, cause):
    save(tmp_path / 'rov.csv', f'time,target,z\n{EPOCH},rov,-3\n')
    outcome = locate(*TABLES, *options)
    assert outcome.code == 2 and cause in outcome.err


def test_a_static_run_takes_moving_anchors_and_depths(locate, tmp_path):
    links = [(time, name) for time in TIMES for name in BUOYS]
    rows = [(t, 'auv', b, math.dist((30, 40, -20), [*buoy_at(b, t), 0])) for t, b in links]
    save_log(tmp_path / 'log.csv', rows)
    (fix,) = locate('log.csv', '--anchors', 'anchors.csv', '--depth', 'depth.csv', '--static').fixes
    assert numbers(fix, 'x', 'y', 'z') == pytest.approx([30, 40, -20], abs=0.05)


def test_smoothing_gives_the_first_fix_the_heading_that_shows_later(locate):
    outcome = locate(*TABLES, '--smooth')
    first = outcome.fixes[0]
    assert not locate(*TABLES).fixes[0]['yaw'] and len(outcome.fixes) == len(TIMES)
    assert numbers(first, 'x', 'y', 'z', 'yaw') == pytest.approx([*auv_at(EPOCH), 0], abs=0.1)
    assert 'range noise' in outcome.err
    assert 'leave out --smooth' in locate(*TABLES[:3], '--smooth', '--static').err


def test_a_smoothed_report_still_says_when_an_anchor_had_no_position(capsys, tmp_path):
    scene = ('--swing', 12, '--gnss-dropout', 20, '--target-count', 1, '--duration', 70)
    assert run(capsys, 'simulate', '-o', 'sea', *scene).code == 0
    outcome = run(capsys, 'report', 'sea/log.csv', '--anchors', 'sea/anchors.csv', '--smooth')
    assert re.search(r'A1 was suspect from about \S+ s to (5|60)\S* s: .*no position', outcome.err)
