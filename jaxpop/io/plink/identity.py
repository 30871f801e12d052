"""In PLINK's files a sample is its family and its own ID: FID and IID."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from jaxpop.data.dataset import Dataset
from jaxpop.data.filters import ambiguous_id
from jaxpop.io.text.words import distinct_names


def sample_names(families: Sequence[str], ids: Sequence[str]) -> tuple[str, ...]:
    """The IID where no other sample has it, and else FID_IID."""
    uses = Counter(ids)
    shared = [row for row, name in enumerate(ids) if uses[name] > 1]
    unique = [name for name in ids if uses[name] == 1]
    joined = distinct_names(unique + [f"{families[row]}_{ids[row]}" for row in shared])
    name_of = dict(zip(shared, joined[len(unique) :], strict=True))
    return tuple(name_of.get(row, name) for row, name in enumerate(ids))


def names_by_id(data: Dataset) -> dict[tuple[str | None, str | None], str]:
    """The name of each FID and IID; nothing if the samples have no FID."""
    names = data.source.samples
    ids = zip(data.labels.get("FID", ()), data.labels.get("IID", names), strict=False)
    return dict(zip(ids, names, strict=False))


def mothers_by_family(data: Dataset, mothers: Sequence[str | None]) -> list[str | None]:
    """The name of each sample's mother, from the column MAT, in which 0 means unknown."""
    known = [None if mother == "0" else mother for mother in mothers]
    families = data.labels.get("FID", ())
    if not 1 < len(set(families)) < len(families):
        return known  # the FIDs are placeholders
    named, used_by = names_by_id(data), defaultdict(set)
    for family, mother in zip(families, known, strict=True):
        used_by[mother].add(family)
    uses = Counter(data.labels.get("IID", ()))

    def name(family: str | None, mother: str | None) -> str | None:
        if mother is None or (family, mother) in named:
            return named.get((family, mother))
        if len(used_by[mother]) > 1:
            return f"{family}_{mother}"
        if uses[mother] > 1:
            raise ambiguous_id(mother, data.source.samples, data.labels)
        return mother

    return list(map(name, families, known))
