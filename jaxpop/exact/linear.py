"""The U, N_Het and f_A tests without sampling, for one sample or many.

Each is a tail of a weighted sum of homozygote counts. Where the sum has few values they are listed,
and P is exact. Where it has many it is smooth, and its generating function bounds P.
"""

import math

from jaxpop.exact import convolution
from jaxpop.exact.chain import DEEP, USUAL, Truncation, sample_chain
from jaxpop.exact.inversion import Inversion
from jaxpop.exact.scores import tolerance
from jaxpop.exact.sums import Tails, WeightedSum

_EXACT = 1e-10  # a relative error below this is rounding
_HARMLESS = 1e-4  # the share of P that a bounded result may leave out
_FAR_OUT = 6.0  # standard deviations
_LONGEST_LIST = 4096
_EFFORTS = (1, 4, 16)  # times the longest list, in later tries
_MOST_STEPS = (64, 4096)  # for a first try at lists, and for later ones


def exact_tails(total: WeightedSum, precision: float, tie: float) -> Tails:
    """The best found; its error exceeds `precision` only if every method is too costly."""
    for truncation in (USUAL, DEEP) if abs(total.z_score) < _FAR_OUT else (DEEP,):
        found, lost = _tails_within(total, truncation, precision, tie)
        if lost <= (_EXACT if found.error <= lost else _HARMLESS) * found.smaller:
            return found
    if lost <= _HARMLESS * found.smaller or total.given:
        return found
    # Large samples far out in a tail: the bound stands, and the tables near them give the size.
    shifted = Inversion(total, Truncation(USUAL.floor, total.rough_tilt()), precision).tails(
        0.0, tie
    )
    if shifted.smaller > found.smaller + found.error:
        return found
    return shifted._replace(error=found.error + abs(found.smaller - shifted.smaller))


def _tails_within(
    total: WeightedSum, truncation: Truncation, precision: float, tie: float
) -> tuple[Tails, float]:
    """Also the mass that a deeper cut would restore."""
    masses = _listed(total, truncation, _LONGEST_LIST, prune=False)
    if masses is not None and (truncation is USUAL or masses.lost <= _HARMLESS * _least(masses)):
        return _from_masses(masses, tie), masses.lost
    inversion = Inversion(total, truncation, precision)

    def best() -> Tails:
        inverted = inversion.tails(masses.tied if masses else 0.0, tie)
        if masses is None or inverted.error <= min(precision, masses.lost):
            return inverted
        return min(inverted, _from_masses(masses, tie), key=lambda one: one.error)

    for effort in _EFFORTS:
        if best().error > precision:
            masses = _listed(total, truncation, effort * _LONGEST_LIST, prune=True) or masses
        if best().error > precision:
            inversion.sharpen()
    found = best()
    return found, max(
        inversion.lost, convolution.UNDERFLOW * (2 * found.error >= convolution.UNDERFLOW)
    )


def _listed(
    total: WeightedSum, truncation: Truncation, longest: int, prune: bool
) -> convolution.Masses | None:
    biallelic, kinds = total.biallelic, total.multiallelic
    n_steps = len(biallelic) + sum(len(kind.alleles) * kind.repeats for kind in kinds)
    alone = len(kinds) == 1 and n_steps == len(kinds[0].alleles)
    spread = (biallelic.variances / biallelic.weights**2).max(initial=0) ** 0.5
    if (n_steps > _MOST_STEPS[prune] and not alone) or spread > longest / 32:
        return None
    chains = [*biallelic.chains(truncation.floor), *total.given]
    for alleles, repeats, weights in kinds:
        chains += [sample_chain(alleles, weights, truncation)] * repeats
    steps = [step for chain in chains for step in chain.steps]
    found = convolution.masses(
        steps, total.observed, tolerance("u", total.observed), longest, prune
    )
    return found and found._replace(lost=found.lost + sum(chain.lost for chain in chains))


def _least(masses: convolution.Masses) -> float:
    return masses.tied + min(masses.below, masses.above)


def _from_masses(masses: convolution.Masses, tie: float) -> Tails:
    below, tied, above, lost = masses
    error = 0.0 if lost <= _EXACT * _least(masses) else lost / 2
    whole = 1.0 if error else below + tied + above
    deficit, excess = (min((side + tie * tied + error) / whole, 1) for side in (above, below))
    return Tails(math.log(deficit), math.log(excess), error)
