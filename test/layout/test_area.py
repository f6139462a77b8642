import numpy as np
import pytest

from rangefix import InputError
from rangefix.layout.area import Area


def test_a_grid_fills_a_concave_area_evenly():
    grid = Area([(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3)]).grid(500)
    assert len(grid) == 500
    assert grid.mean(axis=0) == pytest.approx([1.1, 1.1])


def test_a_thin_strip_still_gets_a_grid():
    assert len(Area([(0, 0), (1e5, 1e5), (1e5, 1e5 + 1), (0, 1)]).grid(200)) > 50


def test_rounding_never_leaves_the_area():
    area = Area([(0, 0), (np.pi, 1), (1, np.e)])
    outside = np.random.default_rng(0).uniform(-5, 5, (200, 2))
    rounded = area.rounded(outside)
    assert area.covers(rounded).all()
    assert rounded == pytest.approx(area.nearest(outside), abs=0.01)


@pytest.mark.parametrize(
    ('corners', 'cause'),
    [
        ([(0, 0), (1, 1), (0, 0)], '3 different corners'),
        ([(0, 0), (1, 1), (2, 2)], 'wide'),
        ([(0, 0), (1, 1), (1, 0), (0, 1)], 'edges cross'),
        ([(0, 0), (1, 1), (1, np.nan)], 'finite'),
    ],
)
def test_what_is_no_area_is_refused(corners, cause):
    with pytest.raises(InputError, match=cause):
        Area(corners)
