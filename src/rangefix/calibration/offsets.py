"""A curve and an offset for each radio, fitted together as a linear mixed model."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rangefix.arrays import Floats, Ints, Texts

# With fewer spots, a radio's offset cannot be told from the multipath at those spots.
_FEWEST_SPOTS = 3


class Offsets:
    """The offsets of the radios at one end of the links.

    They are taken to come from one normal distribution, whose spread is learned too (empirical
    Bayes). So an offset is shrunk towards 0 unless the survey gives good evidence for it.
    """

    def __init__(self, ids: Texts, radio: Ints, spot: Ints, spread: float):
        first_rows = np.unique(spot, return_index=True)[1]
        fitted = np.bincount(radio[first_rows], minlength=len(ids)) >= _FEWEST_SPOTS
        fitted &= np.count_nonzero(fitted) > 1  # a lone offset is the curve's own level
        rows = np.arange(len(radio))
        membership = sparse.csr_array((np.ones(len(rows)), (rows, radio)), (len(rows), len(ids)))
        self.design = membership[:, np.flatnonzero(fitted)]
        self.ids = ids[fitted]
        self.values: Floats = np.zeros(len(self.ids))
        self.variances: Floats = np.zeros(len(self.ids))
        self.spread = spread if len(self.ids) else 0.0
        self._least_spread = 1e-3 * spread

    def of_rows(self) -> Floats:
        return self.design @ self.values

    def by_id(self) -> dict[str, float]:
        return dict(zip(self.ids, self.values.tolist(), strict=True))

    @property
    def freedom(self) -> float:
        """How many parameters the offsets amount to, after shrinking."""
        return float(np.sum(1 - self.variances / self.spread**2))

    def update(self, values: Floats, information: Floats) -> None:
        """Take new values, and move the spread by MacKay's fixed-point rule."""
        if len(values):
            self.values = values
            determined = np.sum(1 - 1 / (1 + information * self.spread**2)) * (1 - 1 / len(values))
            spread = float(np.sqrt(values @ values / max(determined, 1e-12)))
            self.spread = max(spread, self._least_spread)
            self.variances = 1 / (information + self.spread**-2)


def improve(
    jacobian: Floats, residuals: Floats, precision: Floats, offsets: list[Offsets], damping: Floats
) -> Floats:
    """Take one Gauss-Newton step. Update `offsets`, and return the step of the curve's parameters.

    `damping` holds back the parameters that the survey says nothing about.
    """
    design = sparse.hstack([sparse.csr_array(jacobian), *(o.design for o in offsets)]).tocsr()
    normal = design.T @ design.multiply(precision[:, None])
    prior = np.concatenate([damping, *(np.ones(len(o.ids)) / o.spread**2 for o in offsets)])
    current = np.concatenate([np.zeros(len(damping)), *(o.values for o in offsets)])
    gradient = design.T @ (precision * residuals) - prior * current
    solution = current + spsolve(sparse.csc_matrix(normal + sparse.diags(prior)), gradient)

    edges = np.cumsum([len(damping), *(len(o.ids) for o in offsets)])
    information = normal.diagonal()
    for radios, start, end in zip(offsets, edges[:-1], edges[1:], strict=True):
        radios.update(solution[start:end], information[start:end])
    return solution[: len(damping)]
