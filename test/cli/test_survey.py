import csv
from pathlib import Path

import numpy as np
import pytest
from support.surveys import LOOP, PLACES, TIMES, pair_log, track_log

from rangefix import Datum
from rangefix.cli.main import main
from rangefix.files.anchors import read_anchors
from rangefix.files.logs.write import write_log
from rangefix.geo.geodesy import to_geodetic

DATUM = Datum(54.3, 10.1)
TRUTH = np.array(list(PLACES.values()))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_log([track_log()], 'log.csv')
    write_log([pair_log()], 'pairs.csv')
    save(
        'track.csv', 'time,target,x,y', ([t, 'boat', *p] for t, p in zip(TIMES, LOOP, strict=True))
    )
    fixes = np.column_stack([TIMES, to_geodetic(LOOP, DATUM)[:, :2]])
    fixes[:3, 1:] = 0  # before the receiver has a fix
    save('gnss.csv', 'time,lat,lon', fixes.tolist())


def save(name, header, rows):
    Path(name).write_text('\n'.join([header, *(','.join(map(str, row)) for row in rows), '']))


@pytest.mark.parametrize('output', ['anchors.csv', 'anchors.yaml'])
def test_locate_takes_what_survey_writes(output, capsys):
    assert main(['survey', 'log.csv', '--track', 'track.csv', '-o', output]) == 0
    assert '6 ok' in capsys.readouterr().err and 'sigma' in Path(output).read_text()
    assert Path('anchors.png').read_bytes().startswith(b'\x89PNG')
    assert read_anchors(output).positions == pytest.approx(TRUTH, abs=0.05)
    save(
        'one.csv',
        'target,anchor,range',
        (['T', n, np.hypot(x - 20, y - 30)] for n, (x, y) in PLACES.items()),
    )
    assert main(['locate', 'one.csv', '--anchors', output, '--static']) == 0
    captured = capsys.readouterr()
    (fix,) = csv.DictReader(captured.out.splitlines())
    assert (float(fix['x']), float(fix['y'])) == pytest.approx((20, 30), abs=0.05)
    assert 'warning' not in captured.err


def test_a_track_in_degrees_gives_anchors_in_degrees(capsys):
    assert main(['survey', 'log.csv', '--track', 'gnss.csv']) == 0
    captured = capsys.readouterr()
    assert captured.out.startswith('anchor,lat,lon,sigma,status\n')
    assert 'left out 3 positions' in captured.err
    Path('anchors.csv').write_text(captured.out)
    assert read_anchors('anchors.csv', datum=DATUM).positions == pytest.approx(TRUTH, abs=0.05)


def test_a_height_is_an_altitude_however_far_the_sea_curves_away(capsys):
    places = {name: (100 * x, 100 * y, -40) for name, (x, y) in PLACES.items()}
    path = np.column_stack([100 * LOOP, np.zeros(len(LOOP))])
    write_log([track_log(path, places)], 'log.csv')
    save(
        'gnss.csv', 'time,lat,lon', np.column_stack([TIMES, to_geodetic(path[:, :2], DATUM)[:, :2]])
    )
    assert main(['survey', 'log.csv', '--track', 'gnss.csv', '--anchor-height', -40]) == 0
    rows = csv.DictReader(capsys.readouterr().out.splitlines())
    assert [float(row['alt']) for row in rows] == pytest.approx([-40] * 6, abs=1e-3)


def test_a_rough_position_with_a_sigma_is_improved(capsys):
    Path('known.csv').write_text(
        'anchor,x,y,sigma (cm)\nA,0,0,\nB,60,0,0\nD,40,55,1500\nTotal,100,55,1500\n'
    )
    assert main(['survey', 'pairs.csv', '--anchors', 'known.csv']) == 0
    rows = {row['anchor']: row for row in csv.DictReader(capsys.readouterr().out.splitlines())}
    assert list(rows['B'].values()) == ['B', '60.0', '0.0', '0.0', 'known']
    assert (float(rows['D']['x']), float(rows['D']['y'])) == pytest.approx((31, 66), abs=0.25)
    assert 0.02 < float(rows['D']['sigma']) < 0.25


def test_odd_ids_stay_text_and_the_map_shows_the_trouble(capsys, caplog):
    odd = dict(zip(['=1+1', '$a^$', '<b>', 'a, b', 'E', 'F'], PLACES.values(), strict=True))
    log = pair_log(odd | {'G': (104, 22)})
    write_log([log[(log.anchor != 'G') | np.isin(log.target, ['E', 'F'])]], 'pairs.csv')
    assert main(['survey', 'pairs.csv', '-o', 'a.csv', '--plot', 'a.svg']) == 0
    assert set(read_anchors('a.csv').ids) == {*odd, 'G'} and "\n'=1+1," in Path('a.csv').read_text()
    assert 'warning: G may be elsewhere' in capsys.readouterr().err
    assert 'a.csv: by its survey, G may be elsewhere' in caplog.text
    picture = Path('a.svg').read_text(encoding='utf-8')
    assert 'or here' in picture and '<b>' not in picture


@pytest.mark.parametrize(
    ('arguments', 'cause'),
    [
        ('log.csv', 'Give its track with --track'),
        ('log.csv --track track.csv --track-shift 500', 'give --track-shift'),
        ('log.csv --track gnss.csv --anchors known.csv', 'with --datum'),
        ('log.csv --track log.csv', 'has no x column'),
        ('untimed.csv --track track.csv', 'has no time column'),
        ('pairs.csv --track-shift 2', 'needs a --track'),
        ('pairs.csv --plot map.doc', 'end its name in .png'),
        ('pairs.csv --anchors out.csv', 'out.csv'),
    ],
)
def test_a_mistake_is_named_and_leaves_the_old_file(arguments, cause, capsys):
    Path('known.csv').write_text('anchor,x,y\nA,0,0\n')
    Path('out.csv').write_text('old')
    save('untimed.csv', 'target,anchor,range', [['boat', 'A', 5], ['boat', 'A', 6]])
    assert main(['survey', *arguments.split(), '-o', 'out.csv']) == 2
    assert cause in capsys.readouterr().err and Path('out.csv').read_text() == 'old'
