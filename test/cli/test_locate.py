import numpy as np
import pymap3d
import pytest
from support.tables import (
    LAYOUT_B,
    exact_ranges,
    numbers,
    repeated,
    rows_of,
    run,
    save,
    save_anchors,
    save_log,
)

from rangefix.files.fixes import read_fixes
from rangefix.files.logs.read import read_log
from rangefix.files.models import read_model

ROWS = [
    *repeated(exact_ranges(LAYOUT_B, (30, 40)), range(4), '007'),
    *repeated(exact_ranges(LAYOUT_B, (70, 10)) | {'A3': 170}, range(4), '[red]7'),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_anchors(tmp_path / 'anchors.csv', LAYOUT_B)
    save_log(tmp_path / 'log.csv', ROWS)


@pytest.fixture
def locate(capsys):
    return lambda *options, log='log.csv': run(
        capsys, 'locate', log, '--anchors', 'anchors.csv', *options
    )


def test_fixes_go_to_standard_output_and_the_summary_to_standard_error(locate):
    outcome = locate('--rate', 1)
    assert [(fix['time'], fix['target']) for fix in outcome.fixes] == [
        (f'{time}.0', target) for time in range(4) for target in ('007', '[red]7')
    ]
    assert numbers(outcome.fixes[-1], 'x', 'y') == pytest.approx([70, 10], abs=0.01)
    summary = dict(line.split('  ', 1) for line in outcome.err.splitlines())
    assert summary['readings'].strip() == '48'
    assert summary['fixes'].strip() == '8 ok, for 2 targets'
    assert summary['corrupted'].strip().startswith('[red]7 (')
    assert 'range noise' in summary


def test_static_gives_one_row_a_target_and_needs_no_times(locate, tmp_path):
    save(
        tmp_path / 'log.csv',
        'tag,anchor,range\n' + ''.join(f'{t},{a},{r}\n' for _, t, a, r in ROWS),
    )
    fixes = locate('--static').fixes
    assert [(fix['target'], fix['rejected']) for fix in fixes] == [('007', ''), ('[red]7', 'A3')]


def test_the_order_of_the_rows_changes_nothing(locate, tmp_path):
    save_log(
        tmp_path / 'mixed.csv', [ROWS[row] for row in np.random.default_rng(0).permutation(48)]
    )
    assert locate(log='mixed.csv') == locate()


def test_a_bag_gives_the_same_fixes_and_can_hold_them(locate, capsys):
    assert run(capsys, 'convert', 'log.csv', 'log.mcap').code == 0
    assert locate(log='log.mcap').fixes == locate().fixes
    for name in ('fixes.csv', 'fixes.mcap'):
        assert locate('-o', name).out == ''
    table, bag = (
        [fix.position for fix in read_fixes(name)] for name in ('fixes.csv', 'fixes.mcap')
    )
    assert np.array(bag) == pytest.approx(np.array(table), abs=1e-6)


def test_nmea(locate, tmp_path):
    assert locate('-o', 'fixes.nmea', '--datum', '54.5,-10.25', '--own', '007').code == 0
    assert 'GGA,000003.00,5430.02' in (tmp_path / 'fixes.nmea').read_text()


def test_what_was_learned_can_be_saved_and_used(locate, tmp_path):
    assert locate('--save-model', 'model.yaml').code == 0
    assert read_model('model.yaml').ranges.scale == pytest.approx(1, abs=0.01)
    save(
        tmp_path / 'model.yaml',
        'format: rangefix-model\nversion: 1\nranges: {scale: 1.2, noise_m: 0.1}',
    )
    save_log(tmp_path / 'log.csv', [(*row[:3], 1.2 * row[3]) for row in ROWS[:24]])
    fix = locate('--model', 'model.yaml', '--no-learn').fixes[-1]
    assert numbers(fix, 'x', 'y') == pytest.approx([30, 40], abs=0.01)


@pytest.mark.parametrize(
    ('altitudes', 'target_altitude', 'options'),
    [
        (None, 0, ()),
        ([2, 3, 2, 3, 2], -5, ('--height', -5)),
        ([2, -900, 500, -2000, 0], -300, ()),
    ],
    ids=['2-D', 'known height', '3-D'],
)
def test_right_to_a_centimetre_over_10_km_and_across_the_date_line(
    locate, tmp_path, altitudes, target_altitude, options
):
    places = [(-16.8, 179.95), (-16.8, -179.96), (-16.73, -179.96), (-16.72, 179.95), (-16.75, 180)]
    places = np.column_stack([places, altitudes or np.zeros(5)])
    target = (-16.731, -179.962, target_altitude)
    centred = {f'A{n}': pymap3d.geodetic2ecef(*place) for n, place in enumerate(places)}
    stated = dict(zip(centred, places[:, : 3 if altitudes else 2], strict=True))
    save_anchors(tmp_path / 'anchors.csv', stated, ('lat', 'lon', 'alt'))
    save_log(
        tmp_path / 'log.csv', repeated(exact_ranges(centred, pymap3d.geodetic2ecef(*target)), [0])
    )
    outcome = locate(*options)
    error = pymap3d.geodetic2enu(*numbers(outcome.fixes[-1], 'lat', 'lon', 'alt'), *target)
    assert np.linalg.norm(error) < 0.01
    assert '-16.8,179.95,0' in outcome.err


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        (('-o', 'log.csv'), 'would overwrite log.csv'),
        (('-o', 'link.csv'), 'would overwrite anchors.csv'),
        (('-o', 'out.csv', '--save-model', './out.csv'), 'would overwrite out.csv'),
        (('-o', 'nowhere/out.csv'), 'there is no folder'),
        (('-o', 'out.xlsx'), 'must end in .csv'),
        (('-o', 'out.nmea'), 'NMEA needs latitude and longitude'),
        (('-o', 'out.csv', '--model', 'missing.yaml'), 'missing.yaml'),
        (('-o', 'out.csv', '--columns', 'target=anchor,anchor=target'), 'none of the anchors'),
        (('--rate', 0), 'rate must be a number from'),
        (('--method', 'best'), 'method must be one of robust, l1'),
        (('--encoding', 'klingon'), 'not an encoding'),
        (('--datum', '95,0'), 'beyond 90'),
        (('--topic', '/ranges'), 'is not a bag'),
        (('--own', '007'), 'only with -o FILE.nmea'),
    ],
)
def test_a_refusal_names_the_cause_and_changes_no_file(locate, tmp_path, options, cause):
    (tmp_path / 'link.csv').symlink_to('anchors.csv')
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = locate(*options)
    assert (outcome.code, outcome.out) == (2, '')
    assert cause in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


AS_SAVED = {
    'feng_database_building_test.csv': (
        '--columns target=X+Y,time=none --not-heard 100000 --not-heard -200',
        (0, '0.0_0.0', 'AP10', 24.272),
    ),
    'ghent_meta_IIoT_19.csv': (
        '--columns target=location_ID,time=none --unit mm',
        (0, '10', '10.0', 4.485),
    ),
    'hanyang_A3.csv': (
        '--columns anchor=field.id,range=field.distanceFromTag --target-id tag',
        (1733053256.748357, 'tag', '3', 4.921748),
    ),
    'plaza2_TD.txt': (
        '--columns time,target,anchor,range',
        (3152.0127, '2', '1', 47.26057453851528),
    ),
    'starloc_uwb.csv': (
        '--columns target=from_id,anchor=to_id',
        (0.00099, '1', '11', 4.558599948883057),
    ),
}


@pytest.mark.parametrize('name', AS_SAVED)
def test_logs_as_their_authors_saved_them(real_data, capsys, name):
    options, first_row = AS_SAVED[name]
    outcome = run(capsys, 'convert', real_data / 'as-saved' / name, 'clean.csv', *options.split())
    assert outcome.code == 0
    assert 'unreadable' not in outcome.err
    assert rows_of(read_log('clean.csv'))[0] == first_row


def test_a_wide_log_as_saved_is_located(real_data, capsys):
    name = 'feng_database_building_test.csv'
    anchors = real_data / 'wifi-rtt-floor' / 'anchors.csv'
    options = ['--anchors', anchors, '--static', *AS_SAVED[name][0].split()]
    (fix,) = run(capsys, 'locate', real_data / 'as-saved' / name, *options).fixes
    assert numbers(fix, 'x', 'y') == pytest.approx([0, 0], abs=4)
