"""Bags and NMEA from the command line."""

import math
from pathlib import Path

import pynmea2
import pytest
from support.bags import EPOCH, float_messages, record

from rangefix.cli.main import main

CONFIG = Path(__file__).parents[2] / 'config'
LOG = """\
time,target,anchor,range,sigma,rssi
0.0,007,A1,3.141592653589793,0.1,
0.0,7,A1,-4500.0,,
0.25,'=1+1,bøye,,,-70.5
12.000001,"a,b",007,1e-09,,-60.0
"""
CORNERS = {'A1': (0, 0), 'A2': (100, 0), 'A3': (100, 100), 'A4': (0, 100), 'A5': (50, -20)}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    return main(command.split())


def write_trial(laps=1):
    anchors = [f'{name},{x},{y}' for name, (x, y) in CORNERS.items()]
    Path('anchors.csv').write_text('\n'.join(['anchor,x,y', *anchors]))
    rows = [
        f'{EPOCH + step},boat,{name},{math.dist(place, (30, 40))}'
        for step in list(range(8)) * laps
        for name, place in CORNERS.items()
    ]
    Path('log.csv').write_text('\n'.join(['time,target,anchor,range', *rows]))


@pytest.mark.parametrize('bag', ['log.mcap', 'log.db3', 'trial'])
def test_there_and_back_loses_nothing(bag):
    Path('log.csv').write_text(LOG, encoding='utf-8')
    assert run(f'convert log.csv {bag}') == run(f'convert {bag} back.csv') == 0
    assert Path('back.csv').read_text(encoding='utf-8') == LOG


def test_a_bag_of_another_type_with_options_or_a_mapping_file(capsys):
    record(Path('bag'), float_messages(3, ['A1/range', 'A2/range']))
    options = '--unit cm --not-heard 0 --target-id boat'
    expected = f'time,target,anchor,range\n{EPOCH}.1,boat,A2,0.01\n{EPOCH}.2,boat,A1,0.02\n'
    assert run(f'convert bag - --topic /uwb/{{anchor}}/range {options}') == 0
    assert capsys.readouterr().out == expected
    assert (
        main(['convert', 'bag', '-', '--mapping', CONFIG / 'adapter.yaml', *options.split()]) == 0
    )
    assert capsys.readouterr().out == expected


@pytest.mark.parametrize(
    ('command', 'cause'),
    [
        ('convert bag out.csv', '/uwb/A1 (std_msgs/msg/Float64'),
        ('convert bag out.csv --topic /uwb/A1', 'nothing says which anchor'),
        ('convert bag out.csv --topic /uwb/{anchor} --not-heard 0', 'no readings'),
        ('convert bag bag/bag.mcap', 'would overwrite'),
        ('convert bag out.xlsx', 'must end in'),
    ],
)
def test_a_refusal_names_the_cause_and_writes_nothing(capsys, command, cause):
    record(Path('bag'), float_messages(1))
    assert run(command) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ['bag']


def test_a_looping_bag_gives_its_first_lap_again(capsys):
    write_trial(laps=2)
    assert run('convert log.csv log.mcap') == run('locate log.mcap --anchors anchors.csv') == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert len(rows) == 30
    assert rows[:15] == rows[15:]


def test_fixes_in_a_bag_can_be_scored():
    write_trial()
    Path('truth.csv').write_text(f'time,target,x,y\n{EPOCH},boat,30,40\n{EPOCH + 7},boat,30,40')
    assert run('locate log.csv --anchors anchors.csv -o fixes.mcap') == 0
    assert run('evaluate fixes.mcap --truth truth.csv') == 0


def test_fixes_as_nmea():
    write_trial()
    assert run('locate log.csv --anchors anchors.csv --datum 54,10 --own boat -o run.nmea') == 0
    last = {line[3:6]: pynmea2.parse(line) for line in Path('run.nmea').read_text().splitlines()}
    rmc, gga, gst = last['RMC'], last['GGA'], last['GST']
    assert rmc.datetime.timestamp() == EPOCH + 7
    assert (gga.latitude, gga.longitude) == pytest.approx((54.000359, 10.000457), abs=1e-6)
    assert gst.std_dev_major > 0
