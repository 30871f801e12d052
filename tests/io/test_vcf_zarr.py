import numpy as np
import pytest
import zarr

import jaxpop
from jaxpop import InputError

CALLS = [[[0, 1, -2], [2, 2, -2]], [[1, -2, -2], [0, 1, 1]], [[-1, -1, -2], [0, -1, -2]]]


@pytest.fixture
def store(tmp_path):
    """The arrays that bio2zarr writes, for three variants of two samples."""
    group = zarr.open_group(tmp_path / "calls.vcz", mode="w", zarr_format=2)
    arrays = {
        "call_genotype": np.array(CALLS, np.int8),
        "sample_id": ["007", "b"],
        "contig_id": ["1", "X"],
        "filter_id": ["PASS", "low"],
        "variant_contig": [0, 1, 1],
        "variant_position": [9, 4, 7],
        "variant_id": ["rs1", ".", "."],
        "variant_allele": [["A", "C", "*"], ["G", "T", ""], ["G", "", ""]],
        "variant_filter": [[True, False], [False, True], [False, False]],
    }
    for name, values in arrays.items():
        data = np.asarray(values)
        data = data.astype(np.dtypes.StringDType()) if data.dtype.kind == "U" else data
        group.create_array(name, data=data, chunks=(2, *data.shape[1:]))
    return tmp_path / "calls.vcz"


def test_calls_and_labels(store):
    data = jaxpop.read(store)
    loci, genes = data.to_arrays()
    assert data.samples == ("007", "b")
    assert loci["locus", "chrom", "pos", "alleles", "passed"].rows() == [
        ("rs1", "1", 9, "A,C,*", True),
        ("X:4", "X", 4, "G,T", False),
        ("X:7", "X", 7, "G", True),
    ]
    assert genes.tolist() == [[[0, 1], [2, 2]], [[1, -2], [-1, -1]], [[-1, -1], [-1, -1]]]


def test_an_absent_chunk_is_its_fill_value_unless_the_mask_disagrees(store):
    (store / "call_genotype/1.0.0").unlink()
    data = jaxpop.read(store)
    assert "1 of 2 chunks" in data.notes[0]
    assert data.to_arrays()[1][2].tolist() == [[-1, -1]] * 2  # 0/0/0, which is polyploid
    zarr.open_group(store, mode="a").create_array("call_genotype_mask", data=np.array(CALLS) < 0)
    with pytest.raises(InputError, match="a chunk of genotypes is lost"):
        jaxpop.read(store).to_arrays()
