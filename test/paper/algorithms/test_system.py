"""What the three methods built on the linear system have in common."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rangefix import InputError, paper

pytestmark = pytest.mark.filterwarnings('error::RuntimeWarning')

ESTIMATORS = [paper.algorithm_1, partial(paper.sr_hybrid, sigma=5.0)]
METHODS = [*ESTIMATORS, paper.algorithm_2]


@pytest.mark.parametrize('estimate', ESTIMATORS)
@pytest.mark.parametrize('dimensions', [2, 3])
def test_utm_sized_coordinates_lose_nothing(estimate, dimensions):
    scene = paper.scene(2, 14, np.random.default_rng(0), dimensions=dimensions, missing=0.2)
    shift = np.array([500_000, 5_600_000, 0])[:dimensions]
    here, there = (estimate(scene.anchors + s, scene.ranges) - s for s in (0, shift))
    assert np.isfinite(here).mean() > 0.9
    assert there == pytest.approx(here, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize(
    'anchors',
    [
        np.empty((0, 2)),
        [[0, 0], [1, 0]],
        [[3, 4]] * 7,
        [[500_000 + 0.1 * i, 5_600_000 + 0.7 * i] for i in range(7)],
        [[i, i * i, 2] for i in range(8)],
    ],
)
def test_a_degenerate_layout_gives_nan(method, anchors):
    result = method(anchors, np.full((2, len(anchors)), 5.0))
    assert len(result) == 2
    assert np.isnan(result).all()


@pytest.mark.parametrize('method', METHODS)
@settings(max_examples=25)
@given(
    arrays(float, (7, 2), elements=st.floats(-1e8, 1e8), fill=st.nothing()),
    arrays(float, (3, 7), elements=st.floats() | st.floats(0, 100), fill=st.nothing()),
)
def test_any_ranges_give_a_number_or_nan_and_no_warning(method, anchors, ranges):
    assert not np.isinf(method(anchors, ranges)).any()


@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize(
    ('anchors', 'ranges', 'cause'),
    [
        (np.ones((6, 2)), np.ones((6, 3)), 'a column for each of the 6 anchors'),
        (np.ones((2, 6)), np.ones((3, 6)), r'shape \(m, 2\)'),
        ([[0, np.nan]], [[1]], 'finite'),
        ([[0, 1], [2]], [[1, 1]], 'rows of numbers'),
    ],
)
def test_arrays_that_do_not_fit_are_refused(method, anchors, ranges, cause):
    with pytest.raises(InputError, match=cause):
        method(anchors, ranges)
