"""A newcomer's mistakes get their cause named."""

import pytest
from support.tables import LAYOUT_B, exact_ranges, repeated, run, save_anchors, save_rows

import rangefix

RANGES = exact_ranges(LAYOUT_B, (30, 40))
ROWS = repeated(RANGES, range(4))


@pytest.fixture
def attempt(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def attempt(rows, *options, header='time,target,anchor,range', anchors=LAYOUT_B, do='locate'):
        save_rows(tmp_path / 'log.csv', header, rows)
        save_anchors(tmp_path / 'anchors.csv', anchors)
        save_rows(tmp_path / 'truth.csv', 'time,target,x,y', [(0, 'T', 30, 40), (9, 'T', 30, 41)])
        outcome = run(capsys, do, 'log.csv', '--anchors', 'anchors.csv', *options)
        return outcome.code, ' '.join(outcome.err.split())

    return attempt


def test_milliseconds_since_boot(attempt):
    rows = repeated(RANGES, [0, 100, 200])
    assert '--time-unit ms' in attempt(rows, '--rate', '0.1')[1]
    assert 'warning' not in attempt(rows, '--time-unit', 'ms')[1]


@pytest.mark.parametrize(
    ('column', 'value', 'cause'), [('range', -71, 'call its column rssi'), ('rssi', 71, '+71 dBm')]
)
def test_no_possible_reading(attempt, column, value, cause):
    code, said = attempt([(0, 'T', 'A1', value)], header=f'time,target,anchor,{column}')
    assert code == 2 and cause in said


def test_targets_and_anchors_exchanged(attempt):
    code, said = attempt(ROWS, header='time,anchor,target,range')
    assert code == 2 and 'exchange the two' in said
    options = '--columns', 'target=anchor,anchor=target'
    assert attempt(ROWS, *options, header='time,anchor,target,range')[0] == 0


def test_degrees_as_x_and_y(attempt):
    degrees = {name: (10 + x / 65e3, 54 + y / 111e3) for name, (x, y) in LAYOUT_B.items()}
    assert 'seem to be in degrees' in attempt(ROWS, anchors=degrees)[1]
    fixes = rangefix.locate(list(degrees.values()), list(RANGES.values()))
    assert fixes.status[0] == 'no_fix' and 'degrees' in fixes.reasons[0]


def test_level_anchors_in_3d(attempt):
    level = {name: (x, y, 0) for name, (x, y) in LAYOUT_B.items()}
    rows = repeated(exact_ranges(level, (30, 40, -20)), range(4))
    assert 'give --height or --side' in attempt(rows, anchors=level)[1]
    assert 'hint' not in attempt(rows, '--side', 'below', anchors=level)[1]


def test_anchors_that_the_ranges_do_not_fit(attempt):
    points = [(10 + 9 * n, 20 + 37 * n % 70) for n in range(8)]
    rows = [r for p in points for r in repeated(exact_ranges(LAYOUT_B, p), range(20), f'T{p[0]}')]
    stretched = {name: (2.5 * x, y / 2.5) for name, (x, y) in LAYOUT_B.items()}
    assert 'check the anchors' in attempt(rows, anchors=stretched)[1]
    assert 'fit the anchors badly' in attempt(rows, anchors=stretched, do='report')[1]
    assert 'check the anchors' not in attempt(rows)[1]
    assert 'check the anchors' not in attempt(rows, '--static', anchors={'A1': (0, 0)})[1]


def test_surveys_that_cannot_show_a_model(attempt):
    options = '--truth', 'truth.csv', '-o', 'model.yaml'
    code, said = attempt(ROWS[:1], *options, do='calibrate')
    assert code == 2 and 'cannot show the noise' in said
    code, said = attempt(repeated(RANGES, [100, 101]), *options, do='calibrate')
    assert code == 2 and 'from 100.0 to 101.0 s, the truth from 0.0 to 9.0 s' in said


def test_the_localizer_names_an_argument_of_the_wrong_type():
    anchors = rangefix.Anchors(LAYOUT_B, list(LAYOUT_B.values()))
    with pytest.raises(rangefix.InputError, match='Anchors, not list'):
        rangefix.Localizer(list(LAYOUT_B.values()))
    with pytest.raises(rangefix.InputError, match='Model, not str'):
        rangefix.Localizer(anchors, model='model.yaml')
    with pytest.raises(rangefix.InputError, match='Measurements, not list'):
        rangefix.Localizer(anchors).add(ROWS)
