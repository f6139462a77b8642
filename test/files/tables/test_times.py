import pytest
from support.tables import rows_of, save_log

from rangefix import InputError
from rangefix.files.logs.columns import LogLayout
from rangefix.files.logs.read import read_log

INSTANT = 1714564801.25  # date -u -d 2024-05-01T12:00:01.25 +%s.%N


def times(tmp_path, *cells, **layout):
    path = save_log(tmp_path / 'log.csv', [(f'"{cell}"', 'T', 'A1', 5) for cell in cells])
    return [row[0] for row in rows_of(read_log(path, LogLayout(**layout)))]


@pytest.mark.parametrize(
    'cell',
    [
        '1714564801.25',
        '1714564801250',
        '1714564801250000',
        '1714564801250000000',
        '1.71456480125e12',
        '2024-05-01T12:00:01.25Z',
        '2024-05-01 12:00:01.250',
        '2024-05-01T12:00:01.250000000+00:00',
        '2024-05-01T17:30:01.25+05:30',
        '2024-05-01T08:00:01.25-0400',
        '2024-05-01 12:00:01,25 UTC',
        '2024/5/1 12:00:01.25 PM',
        '01.05.2024 12:00:01,25',
    ],
)
def test_one_instant_in_many_spellings(tmp_path, cell):
    assert times(tmp_path, cell) == [INSTANT]


def test_nanoseconds_give_the_very_float_that_seconds_do(tmp_path):
    micros = range(1714564801000001, 1714564801999999, 9973)
    seconds = [float(f'{count}e-6') for count in micros]
    assert times(tmp_path, *(count * 1000 for count in micros)) == seconds


def test_a_time_of_day_takes_its_day_from_a_date_column(tmp_path):
    path = tmp_path / 'log.csv'
    path.write_text('Date,Time,tag,anchor,range\n2024-05-01,12:00:01.25,T,A1,5\n')
    assert rows_of(read_log(path))[0][0] == INSTANT
    assert times(tmp_path, '01:00:01.25') == [3601.25]


def test_an_impossible_date_spoils_only_its_row(tmp_path, caplog):
    assert times(tmp_path, '2024-02-30T12:00:00', '2024-05-01T12:00:01.25') == [INSTANT]
    assert 'skipped 1 unreadable of 2 rows: line 2' in caplog.text


def test_day_and_month_are_never_guessed(tmp_path):
    with pytest.raises(InputError, match='line 2: the date 01/05/2024 does not say'):
        times(tmp_path, '01/05/2024 12:00:01')


def test_a_large_count_that_is_no_date_needs_its_unit(tmp_path):
    with pytest.raises(InputError, match='--time-unit'):
        times(tmp_path, 120e9)
    assert times(tmp_path, 120e9, time_unit='ns') == [120]
