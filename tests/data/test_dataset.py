from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxpop
from jaxpop import Dataset, InputError
from jaxpop.data.concat import concatenate

DOSAGES = np.array([[0, 0, 0, 1], [0, 1, 2, -1], [2, 2, -1, -1], [1, 1, 1, 1]])


def small(**labels):
    return Dataset.from_arrays(
        DOSAGES, samples=list("abcd"), chrom=["1", "1", "2", "x:1"], pos=[5, 10, 5, 7], **labels
    )


def kept(data):
    return [int(name[-1]) for name in data.to_arrays()[0]["locus"]]


@pytest.mark.parametrize(
    "array",
    [
        jnp.asarray(DOSAGES),
        np.where(DOSAGES < 0, np.nan, DOSAGES),
        np.ma.masked_equal(np.where(DOSAGES < 0, 1, DOSAGES) + 8 * (DOSAGES < 0), 9),
        np.where(DOSAGES < 0, -9, DOSAGES),
    ],
)
def test_every_form_of_dosages_gives_the_same_calls(array):
    expected = [[0, 0], [0, 1], [1, 1], [-1, -1]]
    assert Dataset.from_arrays(array).to_arrays()[1][1].tolist() == expected


def test_fragment_lengths_become_named_alleles_and_half_calls_missing():
    loci, genes = Dataset.from_arrays([[[120, 40000], [124, -1], [124, -2]]]).to_arrays()
    assert loci["alleles"].to_list() == ["120,124,40000"]
    assert genes.tolist() == [[[0, 2], [-1, -1], [1, -2]]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"genotypes": [[0.5]]}, "fractions"),
        ({"genotypes": [[3]]}, "a dosage is 3"),
        ({"genotypes": [["a"]]}, "whole numbers"),
        ({"genotypes": np.zeros((2, 2, 3))}, "shape"),
        ({"genotypes": DOSAGES[:3], "pops": [1, 2, 3]}, "3 labels for 4 samples"),
        ({"genotypes": DOSAGES, "pos": [1, 2, 3, 4]}, "both or neither"),
        ({"genotypes": np.arange(2050).reshape(1, -1, 2)}, "2,050 alleles"),
    ],
)
def test_bad_arrays_are_refused_by_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Dataset.from_arrays(**arguments)


def test_nested_labels_that_repeat_are_different_populations():
    data = small(pops={"region": ["N", "S", "S", None], "site": ["1", "1", "ALL", "1"]})
    assert data.populations == ("N/1", "S/1", "ALL (population)")
    assert data.samples == ("a", "b", "c")
    assert "no population: 1." in data.notes[0]
    assert data.group_by("region").sample_pops.tolist() == [0, 1, 1]
    data = small(pops={"region": ["N", "S", "E", "E"], "site": ["1", "1", "N/1", "N/1"]})
    assert data.populations == ("N/1", "S/1", "N/1 (population)")


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"region": "1"}, [1, 2]),
        ({"region": ["1:6-", "2:1-5"]}, [2, 3]),
        ({"region": "x:1"}, [4]),
        ({"min_maf": 0.125}, [1, 2, 4]),
        ({"min_maf": 0.126}, [2, 4]),
        ({"min_call_rate": 0.75}, [1, 2, 4]),
        ({"min_maf": 0.1, "exclude_samples": ["d"]}, [2, 4]),
        ({"min_call_rate": 1, "samples": ["a", "b"]}, [1, 2, 3, 4]),
    ],
)
def test_filters(rule, expected):
    data = small().filter(**rule)
    assert kept(data) == expected
    assert jaxpop.info(data).n_loci == len(expected)


def test_filters_that_cannot_work_say_so():
    with pytest.raises(InputError, match="no locus passes"):
        jaxpop.info(small().filter(region="chr1"))
    with pytest.raises(InputError, match="no positions"):
        jaxpop.info(Dataset.from_arrays(DOSAGES).filter(region="1"))
    with pytest.raises(InputError, match="no sample 'aa'"):
        small().filter(samples=["aa"])


def test_files_are_joined_by_sample_name():
    shuffled = Dataset.from_arrays(DOSAGES[:, ::-1], samples=list("dcba"))
    genes = concatenate([small(), replace(shuffled, origin="other")]).to_arrays()[1]
    assert (genes[:4] == genes[4:]).all()
    with pytest.raises(InputError, match="sample 'a' is in only one"):
        concatenate([small(), replace(Dataset.from_arrays(DOSAGES), origin="other")])
