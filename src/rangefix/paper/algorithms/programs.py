"""Algorithms 1 and 2 step by step as published, in cvxpy: slow, and the fast forms' reference.

They need every link. The last anchor is the central one.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.paper.algorithms.coherence import annihilator
from rangefix.paper.algorithms.system import checked_arrays


def algorithm_1_program(anchors: ArrayLike, ranges: ArrayLike) -> Floats:
    """Return (n, r) positions: minimise ‖s‖₁ subject to R̄s = R̄m̃, then solve [X 1] for m̃ − s."""
    import cvxpy as cp

    anchors, ranges = complete_arrays(anchors, ranges)
    r_bar, (x, m_tilde, scale) = annihilator(anchors), _trilateration(anchors, ranges)
    s, syndrome = cp.Variable(len(x)), cp.Parameter(len(r_bar))
    program = cp.Problem(cp.Minimize(cp.norm1(s)), [r_bar @ s == syndrome])
    cleaned = m_tilde.copy()
    for column in cleaned.T:
        syndrome.value = r_bar @ column
        column -= solved(program, s)
    solutions = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), cleaned, rcond=None)[0]
    return solutions[:-1].T * scale + anchors[-1]


def algorithm_2_program(anchors: ArrayLike, ranges: ArrayLike) -> Floats:
    """Return (n,) scores in m²: the column norms of the S of least ℓ1,2 norm with R̄S = R̄M̃."""
    import cvxpy as cp

    anchors, ranges = complete_arrays(anchors, ranges)
    r_bar, (_, m_tilde, scale) = annihilator(anchors), _trilateration(anchors, ranges)
    s = cp.Variable(m_tilde.shape)
    program = cp.Problem(cp.Minimize(cp.sum(cp.norm(s, axis=0))), [r_bar @ s == r_bar @ m_tilde])
    return np.linalg.norm(solved(program, s), axis=0) * scale**2


def complete_arrays(anchors: ArrayLike, ranges: ArrayLike) -> tuple[Floats, Floats]:
    """Return (m, r) anchors and (n, m) ranges with no link missing."""
    anchors, ranges = checked_arrays(anchors, ranges)
    if not ranges.size or not np.isfinite(ranges).all():
        raise InputError(
            'the published programs need a finite range from each target to each anchor'
        )
    return anchors, ranges


def solved(program: Any, variable: Any, solver: str = 'CLARABEL') -> Floats:
    """Solve a cvxpy program and return one of its variables."""
    program.solve(solver=solver)
    if variable.value is None:
        raise InputError(f'{solver} found no solution for these ranges ({program.status})')
    return variable.value


def _trilateration(anchors: Floats, ranges: Floats) -> tuple[Floats, Floats, float]:
    """Return X and M̃ about the central anchor, scaled to unit size for the solver's sake."""
    x = anchors[:-1] - anchors[-1]
    scale = float(np.abs(x).max())
    x, squares = x / scale, (ranges.T / scale) ** 2
    # The paper's general equation leaves the ½ off ‖x‖², though its derivation has it.
    return x, 0.5 * (squares[-1] - squares[:-1] + np.sum(x**2, axis=1, keepdims=True)), scale
