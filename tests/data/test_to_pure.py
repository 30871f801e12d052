"""From a data set, or families, to what the pure functions take."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import jaxpop
from jaxpop import Dataset, Families, InputError


@pytest.fixture(scope="module")
def data():
    """Loci of 2, 3 and 7 alleles, with missing and haploid calls and a sample left out."""
    random = np.random.default_rng(0)
    codes = random.integers(0, np.array([2, 3, 2, 7, 2, 2, 3])[:, None, None], (7, 21, 2))
    codes[random.random((7, 21)) < 0.1] = -1
    codes[2, :4, 1] = -2
    codes[4] = 0
    return Dataset.from_arrays(codes, [None] + ["a", "b"] * 10).filter(min_maf=0.01)


def test_counts_are_the_calls_tallied_one_by_one(data):
    loci, genes = data.to_arrays()
    expected = np.zeros((2, 6, 2, 7), int)
    for locus, sample in np.ndindex(genes.shape[:2]):
        if min(call := genes[locus, sample]) >= 0:
            for allele, copies in Counter(call).items():
                expected[:, locus, data.sample_pops[sample], allele] += copies, copies == 2
    assert replace(data).loci.equals(loci)
    np.testing.assert_array_equal(data.counts(), expected)
    assert data.loci.equals(loci)


@pytest.mark.parametrize("size", [1, 4, 100])
def test_blocks_of_counts_join_to_the_whole(data, size):
    tables, counts = zip(*data.count_blocks(size, n_alleles=7), strict=True)
    assert [len(table) for table in tables[:-1]] == [size] * (len(tables) - 1)
    assert [name for table in tables for name in table["locus"]] == data.loci["locus"].to_list()
    np.testing.assert_array_equal(np.concatenate(counts, 1), data.counts())


def test_too_short_an_allele_axis_is_refused(data):
    with pytest.raises(InputError, match="'locus4' has more than 3 alleles"):
        list(data.count_blocks(n_alleles=3))
    with pytest.raises(InputError, match="no locus passes"):
        Dataset.from_arrays([[0, 0]]).filter(min_maf=0.1).counts()


def test_progeny_are_padded_by_family(tmp_path):
    rows = ["id,mother,pop,A,B", "m,,y,1/2,5/5", "s1,m,y,1/1,5/7", "s2,k,x,2/3,5", "s3,m,y,2/2,"]
    (tmp_path / "seeds.csv").write_text("\n".join(rows))
    families = jaxpop.read_families(tmp_path / "seeds.csv")
    progeny, none = families.to_progeny(t_by="group"), [-1, -1]
    assert progeny.offspring.tolist() == [
        [[[0, 0], [0, 1]], [[1, 1], none]],
        [[[1, 2], none], [none, none]],
    ]
    assert progeny.mothers.tolist() == [[[0, 1], [0, 0]], [none, none]]
    assert (progeny.n_alleles.tolist(), progeny.groups.tolist()) == ([3, 2], [0, 1])
    placed = dict(zip(families.samples, progeny.offspring[families.slots][:, 0, 0], strict=True))
    assert placed == {"s1": 0, "s2": 1, "s3": 1}
    dominant = families.to_progeny(recessive={"B": "7"})
    assert dominant.recessive.tolist() == [-1, 1] and dominant.offspring[1, 0, 1].tolist() == [0, 0]


def test_progeny_without_mothers_or_groups():
    families = Families.from_arrays(np.zeros((3, 2, 1, 2), int))
    assert families.to_progeny().mothers is None
    assert families.to_progeny(t_by="family").groups.tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="no groups"):
        families.to_progeny(t_by="group")
