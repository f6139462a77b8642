"""The paper's tables: published, reproduced and robust side by side."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rangefix.display.text import markdown_table
from rangefix.paper.reproduction.published import ANCHOR_COUNTS, PUBLISHED
from rangefix.paper.reproduction.trials import WORKING_SRPCA, Results

_IDENTIFICATION = [('IA', method) for method in ('Algorithm 2', 'SRPCA', WORKING_SRPCA, 'naive')]
_ESTIMATION = [(metric, 'Algorithm 1') for metric in ('MRE', 'MSP', 'MSD', 'MADR')]
_COMPARISON = [(metric, method) for experiment, metric, method in PUBLISHED if experiment == 3]
_TABLES = (
    ('Table 2. Experiment 1, identification (%), α given', 1, _IDENTIFICATION),
    ('Table 3. Experiment 1, estimation by Algorithm 1', 1, _ESTIMATION),
    ('Table 4. Experiment 2, identification (%), α given', 2, _IDENTIFICATION),
    ('Table 5. Experiment 2, estimation by Algorithm 1', 2, _ESTIMATION),
    ('Table 6. Experiment 3, estimation by Algorithm 1 and SR-Hybrid', 3, _COMPARISON),
)
_UNAIDED = {
    ('found', 'far zones'): 'found',
    ('found', 'both zones'): 'found, both zones',
    ('found', 'both zones, Algorithm 2'): 'the same by Algorithm 2, α given',
    ('alarms', 'far zones'): 'clean flagged',
    ('alarms', 'both zones'): 'clean flagged, both zones',
    ('alarms', 'none'): 'clean flagged, α = 0',
}


def tables(results: Results) -> str:
    """Return every table as Markdown, aligned so that it also reads well as plain text."""
    header = ('', 'm', 'published', 'reproduced', 'robust')
    parts = [
        f'### {title}\n\n' + markdown_table(header, list(_compared(results, experiment, groups)))
        for title, experiment, groups in _TABLES
    ]
    unaided = markdown_table(('experiment', '', 'm = 6', '9', '12', '15'), list(_unaided(results)))
    return '\n\n'.join([*parts, f'### Beyond the paper: robust, α unknown (%)\n\n{unaided}']) + '\n'


def mean_and_error(figures: Sequence[float]) -> str:
    """Write a mean ± its standard error, to the digits that the error supports."""
    mean = float(np.mean(figures))
    error = float(np.std(figures, ddof=1)) / math.sqrt(len(figures)) if len(figures) > 1 else 0.0
    if not error > 1e-6:
        return _plain(float(f'{mean:.4g}'))
    digits = -math.floor(math.log10(error / 3))
    return ' ± '.join(f'{round(value, digits):,.{max(digits, 0)}f}' for value in (mean, error))


def _plain(figure: float) -> str:
    return f'{figure:.0e}' if 0 < abs(figure) < 1e-4 else f'{figure:,.6g}'


def _compared(
    results: Results, experiment: int, groups: list[tuple[str, str]]
) -> Iterator[list[str]]:
    for metric, method in groups:
        published = PUBLISHED.get((experiment, metric, method))
        # The robust figure stands once, beside the paper's own method. MSD is the scene's alone.
        with_robust = method.startswith('Algorithm') and metric != 'MSD'
        name = method if metric == 'IA' else metric + f', {method}' * (method == 'SR-Hybrid')
        for row, m in enumerate(ANCHOR_COUNTS):
            reproduced = results.get((experiment, m, metric, method))
            yield [
                '' if row else name,
                str(m),
                _plain(published[row]) if published else '',
                mean_and_error(reproduced) if reproduced else 'not run',
                mean_and_error(results[experiment, m, metric, 'robust']) if with_robust else '',
            ]


def _unaided(results: Results) -> Iterator[list[str]]:
    for experiment in (1, 2, 3):
        for (metric, where), name in _UNAIDED.items():
            columns = [results.get((experiment, m, metric, where), []) for m in ANCHOR_COUNTS]
            digits = 2 if metric == 'alarms' else 1
            if all(columns):
                yield [str(experiment), name, *(f'{np.mean(c):.{digits}f}' for c in columns)]
