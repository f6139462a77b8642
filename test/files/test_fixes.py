import csv
from dataclasses import astuple, replace

import numpy as np
import pytest
from support.bags import a_fix

from rangefix import Datum, Fix, Status
from rangefix.files.fixes import read_datum, read_fixes, write_fixes

UNKNOWN = np.full((2, 2), np.nan)
FLAT = Fix(
    time=1733053256.748357,
    target='=banana()',
    status=Status.OK,
    position=np.array([5000.123456, -4000, 1.5]),
    covariance=np.array([[2, -0.5], [-0.5, 1e-9]]),
    velocity=np.array([1, -2, 0.0]),
    velocity_covariance=UNKNOWN,
    corrupted=True,
    score=12.5,
    rejected=('+A1', 'pier 2', '007'),
    links=6,
    protection_radius=np.inf,
)
SOLID = replace(
    FLAT,
    time=1733053257,
    covariance=np.array([[3, 1, 0.5], [1, 4, 0.25], [0.5, 0.25, 5]]),
    velocity_covariance=np.full((3, 3), np.nan),
    rejected=(),
)
LOST = Fix(
    time=1733053258,
    target='nan',
    status=Status.NO_FIX,
    position=np.full(3, np.nan),
    covariance=UNKNOWN,
    velocity=np.full(3, np.nan),
    velocity_covariance=UNKNOWN,
    reason='one anchor heard, "A1"',
)


def test_written_fixes_read_back(tmp_path):
    write_fixes([[FLAT, SOLID], [], [LOST]], tmp_path / 'fixes.csv')
    back = read_fixes(tmp_path / 'fixes.csv')
    np.testing.assert_equal(list(map(astuple, back)), list(map(astuple, [FLAT, SOLID, LOST])))
    assert read_datum(tmp_path / 'fixes.csv') is None


def test_cells_as_another_program_sees_them(tmp_path):
    write_fixes([[FLAT, LOST]], tmp_path / 'fixes.csv', Datum(54, 10))
    flat, lost = csv.DictReader((tmp_path / 'fixes.csv').read_text().splitlines())
    assert ','.join(flat).startswith(
        'time,target,x,y,z,status,corrupted,score,cov_xx,cov_xy,cov_yy,rejected,'
    )
    assert (flat['target'], flat['rejected']) == ("'=banana()", '\'+A1 "pier 2" 007')
    assert (flat['corrupted'], flat['cov_zz'], float(flat['alt'])) == ('1', '', 1.5)
    assert [lost[name] for name in ('status', 'x', 'cov_xx', 'lat')] == ['no_fix', '', '', '']


@pytest.mark.parametrize('fix', [FLAT, SOLID])
def test_the_datum_is_recovered_from_the_rows(tmp_path, fix):
    write_fixes([[LOST, fix]], tmp_path / 'fixes.csv', Datum(-16.8, 179.99, 20))
    latitude, longitude, altitude = astuple(read_datum(tmp_path / 'fixes.csv'))
    assert (latitude, longitude) == pytest.approx((-16.8, 179.99), abs=1e-9)
    assert altitude == pytest.approx(20, abs=1e-4)


def test_no_fixes_leave_a_header(tmp_path):
    write_fixes([], tmp_path / 'fixes.csv')
    assert read_fixes(tmp_path / 'fixes.csv') == []


@pytest.mark.parametrize('datum', [None, Datum(54, 10)])
def test_the_yaw_comes_after_the_released_columns(tmp_path, datum):
    path = tmp_path / 'fixes.csv'
    write_fixes([[a_fix('A'), a_fix('B', yaw=-1.5, yaw_variance=0.01)]], path, datum)
    header, unknown, _ = path.read_text().splitlines()
    assert header.endswith(('alt' if datum else 'reason') + ',yaw,cov_yaw')
    assert unknown.endswith(',,')
    assert (read_fixes(path)[1].yaw, read_fixes(path)[1].yaw_variance) == (-1.5, 0.01)
