import numpy as np
import pytest
from support.tables import save

from rangefix import Datum, InputError
from rangefix.files.truth import Truth, read_truth, write_truth


def test_a_written_truth_reads_back(tmp_path):
    truth = Truth(
        np.array([1733053256.748357, 1733053257]),
        np.array(['@boat', '007'], dtype=object),
        np.array([[1.5, 2, 3], [500000.123456, 5, 6]]),
        np.array([True, False]),
    )
    write_truth(truth, tmp_path / 'truth.csv')
    back = read_truth(tmp_path / 'truth.csv')
    for name in ('time', 'target', 'position', 'corrupted'):
        np.testing.assert_array_equal(getattr(back, name), getattr(truth, name))


def test_only_a_survey_of_fixed_points_may_go_without_times(tmp_path):
    truth = read_truth(save(tmp_path / 'truth.csv', 'name,x,y\nP1,1,2\nP2,3,4\n'))
    assert (truth.time.tolist(), truth.corrupted) == ([0, 0], None)
    with pytest.raises(InputError, match='no time column'):
        read_truth(save(tmp_path / 'truth.csv', 'name,x,y\nP1,1,2\nP1,3,4\n'))


def test_latitude_and_longitude_need_a_datum(tmp_path):
    path = save(tmp_path / 'truth.csv', 'time,target,lat,lon\n0,T,0,-179.9995\n')
    assert read_truth(path, Datum(0, 179.9995)).position[0] == pytest.approx([111.319, 0], abs=1e-3)
    with pytest.raises(InputError, match='no datum'):
        read_truth(path)


def test_a_missing_height_makes_the_truth_flat_with_a_warning(tmp_path, caplog):
    truth = read_truth(save(tmp_path / 'truth.csv', 'time,target,x,y,z\n0,T,1,2,3\n1,T,1,2,\n'))
    assert truth.position.shape == (2, 2)
    assert '1 rows have no height' in caplog.text
