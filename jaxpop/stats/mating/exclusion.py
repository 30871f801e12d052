"""Which mothers the calls of a family rule out. The formulas take NumPy arrays as well as JAX's.

`recessive` and `endosperm` are those of `Progeny`.
"""

from typing import Any

from jaxpop.stats._numerics import namespace
from jaxpop.stats.mating._model import Progeny


def carried(calls: Any, recessive: Any, endosperm: Any = None) -> Any:
    """(3, ..., loci): the alleles that a plant with each call may have had from its mother, or may
    pass on. -1 is none."""
    xp, first, second = namespace(calls), calls[..., 0], calls[..., 1]
    hidden = xp.full_like(first, -1)
    if recessive is not None:
        may_hide = (first >= 0) & ((first == second) | (first == recessive) | (second == recessive))
        hidden = xp.where(may_hide, recessive, hidden)
    second = second if endosperm is None else xp.where(endosperm, first, second)
    return xp.stack([first, second, hidden])


def mismatches(ovules: Any, mother: Any) -> Any:
    """(size, loci): where the `carried` alleles of a called offspring and its mother all differ."""
    shared = ((ovules[:, None] == mother[:, None]) & (mother[:, None] >= 0)).any((0, 1))
    return ~shared & (ovules[0] >= 0) & (mother[0] >= 0)


def best_fitting_mother(ovules: Any, k: int) -> Any:
    """(2, loci): the pair of alleles that the most offspring have one of; then the commonest."""
    xp = namespace(ovules)
    carries = (ovules[..., None] == xp.arange(k)).any(0).astype("float32").swapaxes(0, 1)
    each, both = carries.sum(1), carries.swapaxes(1, 2) @ carries
    copies = each[:, :, None] + each[:, None]
    merit = (copies - both).astype(int) * (2 * ovules.shape[1] + 1) + copies
    return xp.stack(xp.divmod(merit.reshape(len(merit), k * k).argmax(1), k))


def distinctive_mothers(progeny: Progeny, genotypes: Any) -> Any:
    """(families, loci, genotypes): those that share an allele with an offspring, or fit the
    mother's call. All others explain the calls equally badly, so they can be summed as one."""
    xp = namespace(progeny.offspring)
    alleles = xp.arange(genotypes.max() + 1)
    hidden = False if progeny.recessive is None else progeny.recessive[:, None] == alleles
    in_offspring = xp.stack([(f[..., None] == alleles).any((0, 2)) for f in progeny.offspring])
    distinctive = (in_offspring | hidden)[..., genotypes].any(-1)
    if progeny.mothers is not None:
        in_mother = (progeny.mothers[..., None] == alleles).any(2)
        distinctive |= (in_mother | hidden)[..., genotypes].all(-1)
    return distinctive
