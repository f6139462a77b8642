import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rangefix import InputError
from rangefix.aids import AnchorPositions, Depths, Odometry


def test_a_single_value_stands_for_its_column():
    rows = AnchorPositions([0, 1], 'buoy', [3, 4])
    assert rows.anchor.tolist() == ['buoy', 'buoy']
    assert rows.position.tolist() == [[3, 4], [3, 4]]
    assert np.isnan(rows.sigma).tolist() == [True, True]
    assert len(Odometry(0, 'auv', [1, 2, 3], 0.5)) == 1


@pytest.mark.parametrize('chosen', [1, np.int64(1), slice(1, 2), np.array([False, True, False])])
def test_indexing_keeps_rows_whole(chosen):
    row = Odometry([0, 1, 2], ['a', 'b', 'c'], [[0, 1], [2, 3], [4, 5]], [6, 7, 8])[chosen]
    columns = [row.time, row.target, row.position, row.yaw]
    assert [column.tolist() for column in columns] == [[1], ['b'], [[2, 3]], [7]]


def test_joining_leaves_a_missing_z_unknown():
    flat, high = AnchorPositions(0, 'a', [1, 2]), AnchorPositions(1, 'b', [3, 4, 5], 0.3)
    joined = AnchorPositions.concatenate([flat, high])
    assert_array_equal(joined.position, [[1, 2, np.nan], [3, 4, 5]])
    assert_array_equal(joined.sigma, [np.nan, 0.3])
    assert AnchorPositions.concatenate([flat, high[:0]]).position.tolist() == [[1, 2]]


@pytest.mark.parametrize('kind', [AnchorPositions, Odometry, Depths])
def test_nothing_joins_to_no_rows(kind):
    assert len(kind.concatenate([kind.concatenate([])])) == 0


@pytest.mark.parametrize(
    ('make', 'cause'),
    [
        (lambda: Depths([0, 1], 'a', [1, 2, 3]), '2 in `time`, 1 in `target`, 3 in `z`'),
        (lambda: Depths(0, 'a', 'deep'), 'numbers in all but `target`'),
        (lambda: Odometry(0, 'a', [1, 2, 3, 4], 0), '2 or 3 coordinates'),
        (lambda: AnchorPositions(0, 'a', 5), '2 or 3 coordinates'),
    ],
)
def test_bad_columns_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
