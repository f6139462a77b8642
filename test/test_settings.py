import numpy as np
import pytest

from rangefix import Anchors, InputError, Measurements, Settings


@pytest.mark.parametrize(
    'change',
    [
        {'method': 'best'},
        {'rate': 0},
        {'rate': np.nan},
        {'alpha': 1.5},
        {'alpha': True},
        {'learn': 1},
    ],
)
def test_a_bad_setting_is_named(change):
    with pytest.raises(InputError, match=f'{next(iter(change))} must be'):
        Settings(**change)


@pytest.mark.parametrize(
    ('ids', 'positions', 'cause'),
    [
        ('aa', [(0, 0), (1, 1)], 'listed 2 times'),
        (' ', [(0, 0)], 'characters'),
        ('ab', [(0, 0), (1, 1, 1)], 'all x, y'),
        ('ab', [(0, 0)], '2 or 3 coordinates'),
        ('a', [(0, np.inf)], 'finite'),
        (range(300), np.zeros((300, 2)), 'limit'),
    ],
)
def test_bad_anchors_are_refused_with_the_cause(ids, positions, cause):
    with pytest.raises(InputError, match=cause):
        Anchors(ids, positions)


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(InputError, match='one length'):
        Measurements([0, 1], 'T', ['a', 'b', 'c'], 5.0)
