"""Tasissa and Dargie's algorithms, baselines, metrics and scenes (arXiv:2507.03856).

The names in `__all__` are public. `anchors` is (m, 2) or (m, 3) with the central anchor last, and
`ranges` is (n, m), with a row for each target.
"""

from rangefix.sim.paper import paper_scene as scene
from rangefix.sparse.baselines import naive, srpca
from rangefix.sparse.coherence import algorithm_3, coherence, guaranteed_outliers, welch_bound
from rangefix.sparse.identify import corruption_scores as algorithm_2
from rangefix.sparse.identify import highest
from rangefix.sparse.l1 import estimate_positions as algorithm_1
from rangefix.sparse.metrics import estimation_metrics, identification_accuracy
from rangefix.sparse.programs import algorithm_1_program, algorithm_2_program
from rangefix.sparse.sr_hybrid import estimate_positions as sr_hybrid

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
