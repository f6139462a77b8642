import numpy as np
import pytest

from rangefix import paper
from rangefix.paper.reproduction.published import PUBLISHED
from rangefix.paper.reproduction.trials import WORKING_SRPCA, run_trial, trial_scene


@pytest.mark.parametrize('experiment', [1, 2, 3])
def test_algorithm_1_is_as_accurate_as_published(experiment):
    errors = []
    for trial in range(20):
        scene = trial_scene(experiment, 6, seed=0, trial=trial, alpha=20)
        ranges, truth = scene.ranges[scene.scored], scene.targets[scene.scored]
        estimates = paper.algorithm_1(scene.anchors, ranges)
        errors.append(paper.estimation_metrics(scene.anchors, ranges, estimates, truth)['MRE'])
    assert np.mean(errors) == pytest.approx(
        PUBLISHED[experiment, 'MRE', 'Algorithm 1'][0], rel=0.25
    )


def test_a_trial_compares_every_way_to_identify():
    outcome = run_trial(1, 6, seed=0, trial=0, with_srpca=True)
    assert outcome['IA', 'Algorithm 2'] == outcome['IA', 'robust'] == 100
    assert outcome['IA', WORKING_SRPCA] > outcome['IA', 'naive']
    assert outcome['IA', 'SRPCA'] in (0, 25, 50, 75, 100)
