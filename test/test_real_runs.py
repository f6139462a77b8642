import numpy as np
from proving.recordings import RUNS, Recording


def test_one_set_of_defaults_reaches_the_goals_with_honest_ellipses(real_data):
    shortfalls, coverages = [], []
    for run in RUNS:
        recording = Recording(run, real_data)
        score = recording.score(recording.locate())
        coverages.append(score.coverage)
        holds = {
            'median': score.median_m <= run.goal[0],
            'RMSE': score.rmse_m <= run.goal[1],
            'availability': score.availability >= 0.9,
            'ellipse': score.ellipse_m < 6 * score.median_m,
        }
        shortfalls += [f'{run.name}, {name}: {score}' for name, held in holds.items() if not held]
    assert not shortfalls
    assert np.mean(coverages) >= 0.8
