"""Calls of offspring that cannot have come from their mother."""

import numpy as np
from numpy.typing import NDArray

from jaxpop.analysis.mating.markers import Panel
from jaxpop.data.calls import MISSING, Genes


def find_mismatches(
    panel: Panel, members: list[NDArray[np.intp]], mothers_codominant: bool
) -> NDArray[np.bool_]:
    """(offspring, loci). Where the mother has no call, she is given the one that fits most."""
    mismatched = np.zeros(panel.offspring.shape[:2], bool)
    for rows, mother in zip(members, panel.mothers, strict=True):
        calls = panel.offspring[rows]
        ovules = _carried(calls, panel.recessive)
        if panel.endosperm is not None:
            ovules[1] = np.where(panel.endosperm, calls[..., 0], calls[..., 1])
        own = _carried(mother, None if mothers_codominant else panel.recessive)
        unknown = np.flatnonzero((mother[:, 0] < 0) & (panel.n_alleles > 2))
        own[:2, unknown] = _best_fitting(ovules[..., unknown], panel.k)
        shares = ((ovules[:, None] == own[:, None]) & (own[:, None] >= 0)).any((0, 1))
        mismatched[rows] = ~shares & (calls[..., 0] >= 0) & (own[0] >= 0)
    return mismatched


def _carried(calls: Genes, recessive: NDArray[np.int16] | None) -> Genes:
    """(3, ..., loci): the alleles that a plant with each call may carry; -1 is none."""
    first, second = calls[..., 0], calls[..., 1]
    if recessive is None:
        return np.stack([first, second, np.full_like(first, MISSING)])
    may_hide = (first >= 0) & ((first == second) | (first == recessive) | (second == recessive))
    return np.stack([first, second, np.where(may_hide, recessive, np.int16(MISSING))])


def _best_fitting(ovules: Genes, k: int) -> NDArray[np.intp]:
    """(2, loci): the pair of alleles that the most offspring have one of; then the commonest."""
    carries = (ovules[..., None] == np.arange(k)).any(0).astype(np.float32).swapaxes(0, 1)
    each, both = carries.sum(1), carries.swapaxes(1, 2) @ carries
    copies = each[:, :, None] + each[:, None]
    merit = (copies - both).astype(np.int64) * (2 * ovules.shape[1] + 1) + copies
    return np.stack(np.divmod(merit.reshape(len(merit), k * k).argmax(1), k))
