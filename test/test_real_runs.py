import numpy as np
import pytest
from proving.recordings import AIDED_RUNS, RUNS, WAYS, Recording


@pytest.mark.parametrize('run', RUNS + AIDED_RUNS, ids=lambda run: run.title)
def test_one_set_of_defaults_reaches_the_goals_with_honest_ellipses(real_data, run):
    recording = Recording(run, real_data)
    score = recording.score(fixes := recording.locate())
    assert score.median_m <= run.goal[0] and score.rmse_m <= run.goal[1]
    assert score.availability >= 0.9
    assert score.coverage >= 0.85
    # Level anchors cannot show a scale error, so that ellipse allows for one that is not there.
    assert score.ellipse_m < (8 if run.name == 'uwb-starloc-level' else 6) * score.median_m
    if not (run.static or recording.is_rssi):
        assert recording.listed_without_cause(fixes) <= 0.03
    if len(fixes[0].covariance) == 3:
        assert recording.heights(fixes)[1] >= 0.85
    if run.aid == 'depth':
        assert recording.heights(fixes)[0] <= 0.12


@pytest.mark.parametrize('way', ['30 times slower', '10 times larger'])
def test_level_anchors_do_as_well_at_another_scale(real_data, way):
    usual = Recording(next(run for run in RUNS if run.name == 'uwb-starloc-level'), real_data)
    before, after = (each.score(each.locate()).rmse_m for each in (usual, usual.retold(way)))
    assert after / WAYS[way][1] <= 1.25 * before


@pytest.mark.parametrize('seed', range(4))
def test_a_drone_that_is_seldom_heard_is_not_taken_for_a_still_one_in_noise(real_data, seed):
    recording = Recording(next(run for run in RUNS if run.name == 'uwb-miluv'), real_data)
    recording.log = recording.log[np.random.default_rng(seed).random(len(recording.log)) < 0.5]
    assert recording.score(recording.locate()).coverage >= 0.85
