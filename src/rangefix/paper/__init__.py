"""Tasissa and Dargie's algorithms, baselines, metrics and scenes (arXiv:2507.03856).

The names in `__all__` are public. `anchors` is (m, 2) or (m, 3) with the central anchor last, and
`ranges` is (n, m), with a row for each target.
"""

from rangefix.paper.algorithms.baselines import naive, srpca
from rangefix.paper.algorithms.coherence import (
    algorithm_3,
    coherence,
    guaranteed_outliers,
    welch_bound,
)
from rangefix.paper.algorithms.identify import corruption_scores as algorithm_2
from rangefix.paper.algorithms.identify import highest
from rangefix.paper.algorithms.l1 import estimate_positions as algorithm_1
from rangefix.paper.algorithms.programs import algorithm_1_program, algorithm_2_program
from rangefix.paper.algorithms.sr_hybrid import estimate_positions as sr_hybrid
from rangefix.paper.metrics import estimation_metrics, identification_accuracy
from rangefix.paper.scenes import paper_scene as scene

__all__ = [
    'algorithm_1',
    'algorithm_1_program',
    'algorithm_2',
    'algorithm_2_program',
    'algorithm_3',
    'coherence',
    'estimation_metrics',
    'guaranteed_outliers',
    'highest',
    'identification_accuracy',
    'naive',
    'scene',
    'sr_hybrid',
    'srpca',
    'welch_bound',
]
