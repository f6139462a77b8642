import pytest

from rangefix import InputError, paper


def test_estimation_metrics_by_hand():
    anchors, truth, estimates = [[0, 0], [6, 0]], [[3, 4], [0, 8]], [[3, 0], [0, 8]]
    metrics = paper.estimation_metrics(anchors, [[5, 7], [8, 14]], estimates, truth)
    assert metrics == pytest.approx({'MRE': 0.4, 'MSP': 8, 'MSD': 5, 'MADR': 0.8})


def test_identification_accuracy_counts_the_corrupted_only():
    assert paper.identification_accuracy([True, True, False], [True, False, True]) == 50
    with pytest.raises(InputError, match='True or False'):
        paper.identification_accuracy([0, 2], [1, 2])
