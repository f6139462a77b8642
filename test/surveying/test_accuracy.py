import numpy as np
import pytest
from surveys import KINDS, REAL, real_scene, scene_of, trial


def test_sigmas_are_honest_on_random_surveys():
    rows = [
        row for kind in KINDS for seed in (500, 501) for row in trial(scene_of(kind, seed), False)
    ]
    status, error, sigma, _ = map(np.array, zip(*rows, strict=True))
    ratios = (error / sigma)[status != 'unplaced']
    assert np.mean(status == 'ok') > 0.5
    assert np.mean(ratios < 2.5) > 0.9 and ratios.max() < 5 and np.median(ratios) > 0.3


@pytest.mark.parametrize('name', [name for name, (goal, _) in REAL.items() if goal])
def test_real_surveys_reach_their_goals(real_data, name):
    status, error, sigma, _ = map(
        np.array, zip(*trial(real_scene(real_data, name), False), strict=True)
    )
    assert set(status) == {'ok'}
    assert np.sqrt(np.mean(error**2)) <= REAL[name][0]
    assert 0.3 < np.sqrt(np.mean((error / sigma) ** 2)) < 2
