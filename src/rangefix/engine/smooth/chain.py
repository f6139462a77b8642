"""Normal equations in which each unknown is tied only to the one before and the one after."""

import numpy as np

from rangefix.arrays import Floats


def solve_chain(own: Floats, onward: Floats, pulls: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the solution, and the blocks of the inverse that stand where `own` and `onward` do.

    `own` holds the (n, s, s) blocks of a positive definite matrix's diagonal, `onward` the n - 1
    to their right, and `pulls` is (n, s, k). Every other block is eliminated at once (cyclic
    reduction), so the work is linear in n and takes only log n calls.
    """
    count, size = own.shape[:2]
    if count == 2:
        whole = np.block([[own[0], onward[0]], [onward[0].T, own[1]]])
        whitener = np.linalg.inv(np.linalg.cholesky(whole))
        blocks = (whitener.T @ whitener).reshape(2, size, 2, size).swapaxes(1, 2)
        return (blocks @ pulls).sum(axis=1), blocks[[0, 1], [0, 1]], blocks[:1, 1]
    if count % 2 == 0:
        padding = np.eye(size)[None], 0 * own[:1], 0 * pulls[:1]
        padded = map(np.concatenate, zip((own, onward, pulls), padding, strict=True))
        solution, covariances, cross = solve_chain(*padded)
        return solution[:-1], covariances[:-1], cross[:-1]

    # Through Cholesky factors, since a whole inverse loses twice the digits.
    whitener = np.linalg.inv(np.linalg.cholesky(own[1::2]))
    before, after = whitener @ _flip(onward[::2]), whitener @ onward[1::2]
    into, back, urge = _flip(before), _flip(after), whitener @ pulls[1::2]
    kept, kept_pulls = own[::2].copy(), pulls[::2].copy()
    kept[:-1] -= into @ before
    kept[1:] -= back @ after
    kept_pulls[:-1] -= into @ urge
    kept_pulls[1:] -= back @ urge
    solution, covariances, cross = map(np.empty_like, (pulls, own, onward))
    solution[::2], covariances[::2], over = solve_chain(kept, -into @ after, kept_pulls)

    root = _flip(whitener)
    left, right, alone, inverse = (root @ part for part in (before, after, urge, whitener))
    solution[1::2] = alone - left @ solution[:-1:2] - right @ solution[2::2]
    with_left = -(left @ covariances[:-1:2] + right @ _flip(over))
    cross[::2], cross[1::2] = _flip(with_left), -(left @ over + right @ covariances[2::2])
    between = inverse - left @ cross[::2] - cross[1::2] @ _flip(right)
    covariances[1::2] = (between + _flip(between)) / 2  # or rounding would grow with each level
    return solution, covariances, cross


def _flip(blocks: Floats) -> Floats:
    return np.ascontiguousarray(blocks.swapaxes(1, 2))
