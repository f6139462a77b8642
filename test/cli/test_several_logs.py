import pytest
from support.tables import (
    LAYOUT_B,
    exact_ranges,
    numbers,
    repeated,
    run,
    save_anchors,
    save_log,
    save_rows,
)

ROWS = repeated(exact_ranges(LAYOUT_B, (30, 40)), range(1, 9), 'target')


@pytest.fixture
def locate(tmp_path, capsys):
    anchors = save_anchors(tmp_path / 'anchors.csv', LAYOUT_B)
    return lambda *arguments: run(capsys, 'locate', *arguments, '--anchors', anchors)


@pytest.fixture
def whole(tmp_path, locate):
    fixes = locate(save_log(tmp_path / 'whole.csv', ROWS)).fixes
    assert numbers(fixes[-1], 'x', 'y') == pytest.approx([30, 40], abs=0.01)
    return fixes


def a_file_for_each_anchor(folder, pattern):
    paths = {anchor: folder / pattern.format(anchor) for anchor in LAYOUT_B}
    for anchor, path in paths.items():
        path.parent.mkdir(exist_ok=True)
        save_rows(path, 'time,range', [(row[0], row[3]) for row in ROWS if row[2] == anchor])
    return list(paths.values())


def test_tables_and_bags_are_merged_by_time(tmp_path, capsys, locate, whole):
    early, late = save_log(tmp_path / 'a.csv', ROWS[:20]), save_log(tmp_path / 'b.csv', ROWS[20:])
    assert run(capsys, 'convert', early, tmp_path / 'a.mcap').code == 0
    assert locate(late, tmp_path / 'a.mcap').fixes == whole


@pytest.mark.parametrize('pattern', ['{}.csv', 'june_{}-ranges.txt', '{}/log.csv', 'anchor{}.csv'])
def test_a_file_that_is_named_after_its_anchor(tmp_path, locate, whole, pattern):
    assert locate(*a_file_for_each_anchor(tmp_path, pattern)).fixes == whole


def test_convert_knows_no_anchors_and_is_told_to_use_the_names(tmp_path, capsys, locate, whole):
    arguments = 'convert', *a_file_for_each_anchor(tmp_path, 'june_{}.csv'), tmp_path / 'all.csv'
    assert "--anchor-id '{file}'" in run(capsys, *arguments).err
    assert run(capsys, *arguments, '--anchor-id', '{file}').code == 0
    assert locate(tmp_path / 'all.csv').fixes == whole


def test_files_without_a_target_are_not_taken_for_one_target(tmp_path, locate):
    places = {'red': (30, 40), 'blue': (70, 20)}
    logs = [
        save_rows(
            tmp_path / f'buoy-{name}.csv',
            'time,' + ','.join(LAYOUT_B),
            [(time, *exact_ranges(LAYOUT_B, place).values()) for time in range(1, 5)],
        )
        for name, place in places.items()
    ]
    assert "--target-id '{file}'" in locate(*logs).err
    found = {
        f['target']: numbers(f, 'x', 'y') for f in locate(*logs, '--target-id', '{file}').fixes
    }
    assert found == {name: pytest.approx(place, abs=0.01) for name, place in places.items()}


def test_an_anchor_that_heard_nothing_does_not_stop_the_run(tmp_path, locate, whole):
    outcome = locate(tmp_path / 'whole.csv', save_log(tmp_path / 'deaf.csv', []))
    assert outcome.fixes == whole
    assert 'deaf.csv has a header but no readings' in outcome.err


def test_no_log_counts_twice_or_is_overwritten(tmp_path, locate):
    first, second = (save_log(tmp_path / name, ROWS) for name in ('a.csv', 'b.csv'))
    assert 'a.csv is given twice' in locate(first, second, first).err
    assert 'would overwrite' in locate(first, second, '-o', second).err


def test_convert_does_not_take_the_last_of_several_logs_for_its_output(tmp_path, capsys):
    logs = [save_log(tmp_path / f'{name}.csv', ROWS[:3]) for name in 'abc']
    before = logs[-1].read_bytes()
    assert 'c.csv exists' in run(capsys, 'convert', *logs).err
    assert logs[-1].read_bytes() == before
