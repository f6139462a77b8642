import numpy as np
import pytest
from support.tables import rows_of

from rangefix import Measurements
from rangefix.files.logs import spool, time_order
from rangefix.files.logs.time_order import in_time_order

START = 1.7e9
LAP = [
    (START + second, target, anchor, float(second))
    for second in range(40)
    for target in ('T1', 'T2')
    for anchor in ('A1', 'A2', 'A3')
]


@pytest.fixture(autouse=True, params=[16, 1 << 14])
def block_rows(request, monkeypatch):
    for module in (spool, time_order):
        monkeypatch.setattr(module, 'BLOCK_ROWS', request.param)


def ordered(rows):
    return in_time_order(
        Measurements(*zip(*rows[i : i + 7], strict=True)) for i in range(0, len(rows), 7)
    )


def shuffled(rows, by):
    groups = [rows[start : start + by] for start in range(0, len(rows), by)]
    return [
        row for index in np.random.default_rng(1).permutation(len(groups)) for row in groups[index]
    ]


def is_backlog(row):
    return row[2] == 'A1' and 5 <= row[0] - START < 25


DISORDERS = {
    'reversed': LAP[::-1],
    'shuffled': shuffled(LAP, by=1),
    'seconds shuffled': shuffled(LAP, by=6),
    'a file for each anchor': sorted(LAP, key=lambda row: row[2]),
    'a file for each target': sorted(LAP, key=lambda row: row[1]),
    'halves swapped': LAP[120:] + LAP[:120],
    'one row 20 s late': LAP[:30] + LAP[31:150] + LAP[30:31] + LAP[150:],
    'a backlog': sorted(LAP, key=lambda row: START + 25 if is_backlog(row) else row[0]),
    'a clock 30 s off': [(row[0] - 30 * (row[2] == 'A1'), *row[1:]) for row in LAP],
    'a message years ahead': LAP[:60] + [(2e9, *row[1:]) for row in LAP[60:66]] + LAP[66:],
}


@pytest.mark.parametrize('disorder', DISORDERS)
def test_rows_out_of_order_are_merged(disorder):
    rows = DISORDERS[disorder]
    assert rows_of(ordered(rows)) == sorted(rows)


def test_a_looping_clock_gives_lap_after_lap():
    rows = LAP + LAP + LAP[:60]
    log = ordered(rows)
    assert [len(lap) for lap in log.laps] == [240, 240, 60]
    assert rows_of(log) == rows == rows_of(log)


def test_each_lap_is_sorted_by_itself():
    jittered = LAP[6:12] + LAP[:6] + LAP[12:]
    assert rows_of(ordered(jittered + jittered)) == LAP + LAP


def test_a_clock_that_is_set_back_in_a_long_run_starts_a_lap():
    later = [(row[0] + 25, *row[1:]) for row in LAP]
    assert rows_of(ordered(LAP + later)) == LAP + later


def test_a_stamp_of_zero_among_dates_takes_the_time_of_the_row_before(caplog):
    rows = [(0, *row[1:]) if index % 6 == 3 or index == 0 else row for index, row in enumerate(LAP)]
    assert rows_of(ordered(rows)) == LAP
    assert 'stamped 0 were given the time of the row before: 41' in caplog.text


def test_zero_is_a_time_like_any_other_in_a_log_that_counts_from_it(caplog):
    rows = [(row[0] - START, *row[1:]) for row in LAP]
    assert rows_of(ordered(rows[::-1])) == rows
    assert not caplog.text
