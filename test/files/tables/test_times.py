import numpy as np
import pytest
from support.tables import rows_of, save, save_log

from rangefix import InputError
from rangefix.files import text_file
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
        '1.5.2024 12.00.01,25',
        '1 May 2024 12:00:01.25',
        '01-MAY-24 12:00:01.25',
        'May 1st, 2024 at 12:00:01.25 p.m.',
        'Wed, 01 May 2024 14:00:01.25 +0200',
        'Wed May  1 14:00:01.25 CEST 2024',
        'Wed May 01 2024 14:00:01.25 GMT+0200 (Central European Summer Time)',
        '01/May/2024:08:00:01.25 -0400',
        '2024-05-01 05:00:01.25 PDT',
        '2024-05-01 14:00:01.25 UTC+2',
        '2024-05-01 14:00:01.25 Europe/Berlin',
        '2024-05-01T14:00:01.25+02:00[Europe/Berlin]',
        '2024-05-01 12:00:19.25 GPST',
        '2024-05-01 12:00:01:250',
        '12:00:01.25 2024-05-01',
        '2024-05-01_12-00-01.25',
        '20240501T120001.25Z',
        '20240501T140001.25+0200',
        '20240501_120001.250',
        '20240501120001.25',
        '20240501120001250',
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


def read(tmp_path, header, *rows, **layout):
    text = ''.join(f'{row},T,A1,{number}\n' for number, row in enumerate(rows))
    path = save(tmp_path / 'log.csv', f'{header},target,anchor,range\n{text}')
    return [
        row[0] for row in sorted(rows_of(read_log(path, LogLayout(**layout))), key=lambda r: r[3])
    ]


@pytest.mark.parametrize(
    ('header', 'row'),
    [
        ('time (UTC+2)', '2024-05-01 14:00:01.25'),
        ('Time GMT-04:00', '2024-05-01 08:00:01.25'),
        ('time [CEST]', '2024-05-01T14:00:01.25'),
        ('time_cest', '2024-05-01 14:00:01.25'),
        ('"time (local, Europe/Berlin)"', '2024-05-01 14:00:01.25'),
        ('time (CEST)', '2024-05-01T12:00:01.25Z'),
        ('time (CEST)', '1714564801.25'),
        ('Time zone: UTC+2\ntime', '2024-05-01 14:00:01.25'),
        ('time (DD/MM/YYYY hh:mm:ss)', '01/05/2024 12:00:01.25'),
        ('date (m/d/y),time', '5/1/24,12:00:01.25'),
        ('date (ddmmyy),utc', '010524,120001.25'),
        ('date,time (hhmmss.ss)', '20240501,120001.25'),
        ('date,time', '45413,12:00:01.25'),
        ('date,time', '2024-05-01 00:00:00,12:00:01.25'),
        ('time_local,time_utc', '2024-05-01 14:00:01.25,2024-05-01 12:00:01.25'),
        ('time,timezone', '2024-05-01 14:00:01.25,CEST'),
        ('time,utc_offset', '2024-05-01 17:30:01.25,05:30'),
        ('time,am/pm,tz', '2024-05-01 02:00:01.25,PM,+2'),
        ('time,ms', '2024-05-01T12:00:01Z,250'),
        ('sec,nanosec', '1714564801,250000000'),
        ('header.stamp.sec,header.stamp.nanosec', '1714564801,250000000'),
        ('year,month,day,hour,min,sec', '2024,5,1,12,0,1.25'),
        ('time (seconds since 2024-05-01)', '43201.25'),
        ('time (ms since 2024-05-01 14:00:00 +02:00)', '1250'),
        ('time (seconds since 1970)', '1714564801.25'),
        ('time (10 ms)', '171456480125'),
        ('time (days)', '45413.50001446759'),
        ('datetime (CEST)', '45413.583347800926'),
    ],
)
def test_the_header_and_other_columns_have_their_say(tmp_path, caplog, header, row):
    assert read(tmp_path, header, row) == [INSTANT]
    assert not caplog.text


@pytest.mark.parametrize(
    ('header', 'row'),
    [
        ('time (local)', '2024-05-01 13:00:01.25'),
        ('time (GPS)', '2024-05-01 13:00:01.25'),
        ('local_time', '2024-05-01 13:00:01.25'),
        ('time (ship time)', '2024-05-01 13:00:01.25'),
        ('time', '2024-05-01 13:00:01.25 BST'),
    ],
)
def test_a_zone_that_is_not_clear_must_be_given(tmp_path, header, row):
    with pytest.raises(InputError, match=r'log\.csv.*--time-zone'):
        read(tmp_path, header, row)
    assert read(tmp_path, header, row, time_zone='Europe/London') == [INSTANT]


def test_the_option_leaves_stated_zones_alone(tmp_path):
    assert times(tmp_path, '2024-05-01T12:00:01.25Z', time_zone='UTC+2') == [INSTANT]
    assert read(tmp_path, 'time_utc', '2024-05-01 12:00:01.25', time_zone='UTC+2') == [INSTANT]


def test_the_hour_that_comes_twice(tmp_path):
    clock = ['01:50', '02:20', '02:50', '02:20', '02:50', '03:20']
    found = read(tmp_path, 'time (Europe/Berlin)', *(f'2024-10-27 {time}' for time in clock))
    assert np.diff(found).tolist() == [1800] * 5


@pytest.mark.parametrize('cell', ['15/06/2025', '06/15/2025', '6/15/25', '15-06-2025', '15.06.25'])
def test_a_day_beyond_12_shows_the_order(tmp_path, cell):
    assert times(tmp_path, f'{cell} 23:59:30') == [1750031970]


def test_a_later_date_settles_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(text_file, '_BLOCK_SIZE', 60)
    cells = ['12/06/2025 23:59:59'] * 9 + ['13/06/2025 00:00:00']
    assert times(tmp_path, *cells)[-2:] == [1749772799, 1749772800]


def test_day_and_month_are_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r'line 2: the date 01/05/2024 .*--date-order dmy or mdy'):
        times(tmp_path, '01/05/2024 12:00:01')
    assert times(tmp_path, '01/05/2024 12:00:01.25', date_order='dmy') == [INSTANT]
    assert times(tmp_path, '05/01/2024 12:00:01.25', date_order='mdy') == [INSTANT]


def test_dates_without_a_year_keep_their_intervals(tmp_path, caplog):
    assert np.diff(times(tmp_path, 'Jun 30 23:59:59', 'Jul  1 00:00:01')) == [2]
    assert 'no year' in caplog.text


@pytest.mark.parametrize('decimals', [5, 10])
def test_spreadsheet_days(tmp_path, decimals):
    seconds = 1750118370 + 10 * np.arange(6)  # from 2025-06-16 23:59:30
    cells = [f'{second / 86400 + 25569:.{decimals}f}' for second in seconds]
    assert times(tmp_path, *cells) == pytest.approx(seconds, abs=86400 / 10**decimals, rel=0)


def test_seconds_that_are_as_large_as_spreadsheet_days(tmp_path, caplog):
    seconds = [45823.9, 45824.0, 45824.1, 45824.2]
    assert times(tmp_path, *seconds) == seconds
    assert not caplog.text


@pytest.mark.parametrize(
    ('header', 'cells', 'step'),
    [
        ('time', ['23:59:58', '23:59:59', '00:00:00', '00:00:01'], 1),
        ('time', ['11:59:58 PM', '11:59:59 PM', '12:00:00 AM', '12:00:01 AM'], 1),
        ('time', ['00:00:01', '00:00:00', '23:59:59', '23:59:58'], -1),
        ('time', [f'{hour % 24}:00:00' for hour in range(80)], 3600),
        ('time', ['59:58.5', '59:59.5', '00:00.5', '00:01.5'], 1),
        ('time', ['235958.00', '235959.00', '000000.00', '000001.00'], 1),
        ('time', ['235958', '235959', '0', '1'], 1),
        ('time', ['93058', '93059', '93100', '93101'], 1),
        ('time', ['120000', '120100', '120200', '120300'], 100),
        ('time', ['86398', '86399', '0', '1'], 1),
        ('time', ['604798.5', '604799.5', '0.5', '1.5'], 1),
        ('time', ['0 days 23:59:59', '1 days 00:00:00', '"1 day, 0:00:01"'], 1),
        ('time', ['2025-06-15 23:59:59', '2025-06-16', '2025-06-16 00:00:01'], 1),
        ('millis', [(2**32 - 700 + 500 * n) % 2**32 for n in range(4)], 0.5),
        ('millis', [(2**32 - 700 + 500 * n) % 2**32 - 2**31 for n in range(4)], 0.5),
        ('time_ms', [500 * n % 2**16 for n in range(400)], 0.5),
        ('micros', [(2**32 - 700 + 500_000 * n) % 2**32 for n in range(4)], 0.5),
        ('date,time', [f'2025-06-{15 + n // 3},{n % 3 * 28800 + 5}' for n in range(7)], 28800),
    ],
    ids=lambda value: str(value)[:30],
)
@pytest.mark.parametrize('block_size', [120, 1 << 18])
def test_time_runs_on_where_a_clock_comes_round(
    tmp_path, monkeypatch, header, cells, step, block_size
):
    monkeypatch.setattr(text_file, '_BLOCK_SIZE', block_size)
    found = read(tmp_path, header, *cells)
    assert np.diff(found) == pytest.approx([step] * (len(cells) - 1))
    assert min(found) >= 0


def test_a_wrapping_counter_needs_its_unit(tmp_path):
    with pytest.raises(InputError, match=r'wraps at 4,294,967,296.*--time-unit'):
        times(tmp_path, 2**32 - 700, 2**32 - 200, 300, 800)


def test_what_only_looks_like_a_wrap(tmp_path):
    hours = [*range(6, 21)] * 2  # two anchors' files, joined
    assert read(tmp_path, 'time', *(f'{hour}:00:00' for hour in hours)) == [3600 * h for h in hours]
    hours = np.random.default_rng(0).permutation(24).tolist()
    assert read(tmp_path, 'time', *(f'{hour}:00:00' for hour in hours)) == [3600 * h for h in hours]
    loop = [*range(0, 60_000, 500)] * 2
    assert read(tmp_path, 'millis', *loop) == [count / 1000 for count in loop]


def test_the_files_of_a_run_agree_on_the_day(tmp_path):
    layout = LogLayout()
    files = [['23:59:58', '00:00:02'], ['00:00:01', '00:00:03'], ['23:59:59', '00:00:04']]
    logs = (save_log(tmp_path / 'log.csv', [(t, 'T', 'A1', 5) for t in cells]) for cells in files)
    found = [[row[0] - 86400 for row in rows_of(read_log(path, layout))] for path in logs]
    assert found == [[-2, 2], [1, 3], [-1, 4]]


def test_a_large_count_that_is_no_date_needs_its_unit(tmp_path):
    with pytest.raises(InputError, match='--time-unit'):
        times(tmp_path, 120e9)
    assert times(tmp_path, 120e9, time_unit='ns') == [120]


@pytest.mark.parametrize(
    ('header', 'cell', 'order'),
    [
        ('time', '24/05/01 12:00:01.25', 'ymd'),
        ('time', '05.01.2024 12:00:01.25', 'mdy'),
        ('time (yy/mm/dd hh:mm:ss)', '24/05/01 12:00:01.25', None),
    ],
)
def test_a_stated_order_holds_although_it_is_rare_with_those_marks(tmp_path, header, cell, order):
    assert read(tmp_path, header, cell, date_order=order) == [INSTANT]


@pytest.mark.parametrize(
    ('header', 'cell'),
    [
        ('time (GPST, s since 1980-01-06)', 2312 * 604800 + 3 * 86400 + 43219.25),
        ('time (TAI, s since 1970)', INSTANT + 37),
        ('time (CEST, s since 1970)', INSTANT),
    ],
)
def test_counts_of_atomic_time(tmp_path, header, cell):
    assert read(tmp_path, f'"{header}"', cell) == [INSTANT]


@pytest.mark.parametrize('scale', ['GPS', 'GPST', 'TAI'])
def test_a_large_count_of_atomic_time_needs_its_origin(tmp_path, scale):
    with pytest.raises(InputError, match='may count from 1970 or from 1980'):
        read(tmp_path, f'time ({scale})', 1398600019.25)
    assert read(tmp_path, f'time ({scale})', 302419.25) == [302419.25]


def test_days_are_known_although_most_links_have_one_row(tmp_path, caplog):
    rows = [(45823.5, 'T', 'A1', 5), (45823.5, 'T', 'A2', 5), (45823.5000115741, 'T', 'A1', 5)]
    read_rows = rows_of(read_log(save_log(tmp_path / 'log.csv', rows)))
    assert [row[0] for row in read_rows] == [1749988800, 1749988800, 1749988801]
    assert "a spreadsheet's days" in caplog.text
