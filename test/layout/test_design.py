import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import rangefix
from rangefix import InputError, paper
from rangefix.layout.area import Area
from rangefix.layout.design import design_layout
from rangefix.paper.scenes import kmeans_anchors

BOX = Area.box(-400, -400, 400, 400)


def simulated_error(anchors, work_area, rng):
    """The RMSE of real fixes at 1 m of noise, each with one anchor lost."""
    targets = work_area.grid(1000)
    ranges = cdist(targets, anchors) + rng.normal(size=(len(targets), len(anchors)))
    ranges[np.arange(len(targets)), rng.integers(len(anchors), size=len(targets))] = np.nan
    positions = rangefix.locate(anchors, np.abs(ranges), method='least-squares').positions
    return np.sqrt(np.mean(np.sum((positions - targets) ** 2, axis=1)))


@pytest.mark.parametrize('work_area', [BOX, Area.box(1200, -600, 1400, 400)])
def test_the_design_beats_k_means_in_simulation(work_area):
    rng = np.random.default_rng(0)
    designed = simulated_error(design_layout(6, BOX, work_area=work_area), work_area, rng)
    assert designed < 0.95 * simulated_error(kmeans_anchors(6, rng), work_area, rng)


@pytest.mark.parametrize(('count', 'goal'), [(6, 0.82), (9, 0.42), (12, 0.30), (15, 0.235)])
def test_the_coherence_objective_reaches_its_goal(count, goal):
    anchors = design_layout(count, BOX, objective='coherence')
    assert paper.welch_bound(count) < paper.coherence(anchors) <= goal
    assert np.linalg.svd(anchors - anchors.mean(axis=0))[1].min() > 400  # and is no sliver


def test_anchors_keep_inside_a_concave_polygon_and_clear_of_moored_ones():
    origin = np.array([500_000, 5_600_000])
    area = Area(origin + np.array([(0, 0), (300, 0), (300, 90), (100, 110), (90, 300), (0, 300)]))
    moored = origin + np.array([[0.0, 0], [1, 0], [-50, 300]])
    anchors = design_layout(3, area, spacing_m=120, moored=moored)
    assert area.covers(anchors).all()
    assert min(pdist(anchors).min(), cdist(anchors, moored).min()) >= 120


def test_noise_that_grows_with_range_draws_the_anchors_in_from_the_edge():
    assert np.abs(design_layout(6, BOX, proportional_noise=True)).max() < 390


def test_a_new_anchor_fills_the_gap_among_the_moored():
    moored = np.array([[-400.0, -400], [400, -400], [-400, 400]])
    assert design_layout(1, BOX, moored=moored).min() > 200


def test_a_spacing_that_only_just_fits_is_found_and_one_that_does_not_is_refused():
    assert pdist(design_layout(4, BOX, spacing_m=800)).min() == 800
    with pytest.raises(InputError, match='no room for 4 anchors 801 m apart'):
        design_layout(4, BOX, spacing_m=801)
