import numpy as np
import pytest

import jaxpop
from jaxpop import Runtime
from jaxpop.analysis.simulate import source
from jaxpop.analysis.simulate.drift import DriftOptions, drift_dataset
from jaxpop.analysis.simulate.inbred import InbredOptions, inbred_dataset
from jaxpop.analysis.simulate.progeny import ProgenyOptions, progeny_dataset
from tests.twins import sim as twin

DRIFT = "drift --populations 2 --demes 2 --size 6 --generations 4 --individuals 3,4,5,8 --loci 40"
PROGENY = "progeny --families 4 --family-size 5 --t 0.5 --loci 12"


def markers(loci, freqs=(0.5, 0.5), **scoring):
    names = [str(number + 1) for number in range(len(freqs))]
    return source.Markers(loci=loci, freqs=freqs, allele_names=names, **scoring)


def numbered(loci, genes):
    """Calls as sorted allele numbers, whatever order and names the format gave the alleles."""
    calls = np.zeros_like(genes)
    for row, names in enumerate(loci["alleles"]):
        numbers = [int(n) if n.isdigit() else "ACGT".index(n) + 1 for n in names.split(",")]
        calls[row] = np.array([*numbers, 0])[genes[row]]
    return np.sort(calls)


@pytest.mark.parametrize("ending", ["gen", "vcf", "vcf.gz", "bed", "csv", "tsv"])
def test_every_format_reads_back_unchanged(cli, ending):
    arguments = [
        "simulate",
        *DRIFT.split(),
        "--missing-rate",
        0.1,
        "--seed",
        7,
        "--out",
        f"d.{ending}",
    ]
    status, printed, _ = cli(*arguments)
    assert (status, printed[:32]) == (0, "Wrote 20 individuals at 40 loci ")
    design = {"populations": 2, "demes": 2, "size": 6, "generations": 4, "seed": 7}
    drawn = drift_dataset(
        markers(40, missing_rate=0.1), DriftOptions(individuals=[3, 4, 5, 8], **design), Runtime()
    )
    back = jaxpop.read(f"d.{ending}")
    assert (back.samples, back.populations) == (drawn.samples, drawn.populations)
    assert back.to_arrays()[0]["locus"].to_list() == [f"locus{n}" for n in range(1, 41)]
    np.testing.assert_array_equal(numbered(*back.to_arrays()), numbered(*drawn.to_arrays()))


@pytest.mark.parametrize("ending", ["csv", "tsv", "gen", "vcf", "bed"])
@pytest.mark.parametrize("unknown", [False, True])
def test_progeny_read_back_as_families(cli, ending, unknown):
    flags = ["--unknown-mothers"] * unknown
    assert cli("simulate", *PROGENY.split(), *flags, "--out", f"p.{ending}")[0] == 0
    design = {"families": 4, "family_size": 5, "t": 0.5}
    drawn = numbered(
        *progeny_dataset(markers(12), ProgenyOptions(**design), Runtime())[0].to_arrays()
    ).reshape(12, 4, 6, 2)
    back = jaxpop.read_families(f"p.{ending}")
    assert back.family_index.tolist() == np.repeat(range(4), 5).tolist()
    offspring = numbered(back.loci, back.offspring.swapaxes(0, 1))
    np.testing.assert_array_equal(offspring, drawn[:, :, 1:].reshape(12, 20, 2))
    mothers = numbered(back.loci, back.mothers.swapaxes(0, 1))
    np.testing.assert_array_equal(mothers, drawn[:, :, 0] * (not unknown))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--freqs 3/4,1/4 --f 0.2 --missing-rate 0.5", [[0.6, 0], [0.3, 0.1]]),
        ("--freqs 0.5,0.25,0.25 --f-ij 1,0,-1", [[3 / 8, 0, 0], [0, 1 / 8, 0], [1 / 4, 1 / 4, 0]]),
        ("--null-freq 0.2", [[1 / 3, 0], [1 / 3, 1 / 3]]),
    ],
)
def test_inbred_files_have_the_model(cli, options, expected):
    cli(
        "simulate", "inbred", "--individuals", 200, "--loci", 50, *options.split(), "--out", "i.gen"
    )
    calls = numbered(*jaxpop.read("i.gen").to_arrays()) - 1
    assert twin.fits(twin.tally(calls, len(expected)), expected)


def test_the_seed_and_not_the_block_size_decides_the_calls(monkeypatch):
    monkeypatch.setattr(source, "_CELLS_AT_ONCE", 400)

    def calls(seed, block_size):
        design = {"individuals": [8, 9], "populations": 2, "sibs": "full", "family_size": 3}
        data = inbred_dataset(markers(50), InbredOptions(seed=seed, **design), Runtime())
        return np.concatenate([chunk.load().genes() for chunk in data.source.chunks(block_size)])

    first = calls(1, 1000)
    assert first.shape == (50, 17, 2)
    assert len(np.unique(first, axis=0)) == 50
    np.testing.assert_array_equal(first, calls(1, 7))
    assert (first != calls(2, 1000)).any()


def test_linkage_and_the_pedigree_run_across_segments(monkeypatch):
    monkeypatch.setattr(source, "_CELLS_AT_ONCE", 3 * 2 * 200**2)  # three loci a segment
    design = {"populations": 1, "size": 1, "generations": 1, "individuals": [4000]}
    data = drift_dataset(
        markers(8, (1 / 200,) * 200), DriftOptions(recombination=0.1, **design), Runtime()
    )
    gametes = data.to_arrays()[1].reshape(8, -1)
    changed = np.diff(gametes == gametes[:, :1], axis=0)
    assert twin.near((changed ^ (changed.mean(1, keepdims=True) > 0.5)).T, 0.1)


def test_selection_counts_the_loci_of_every_segment(monkeypatch):
    monkeypatch.setattr(source, "_CELLS_AT_ONCE", 2 * 4000)
    design = {"families": 4, "family_size": 1000, "t": 0.5, "maternal_f": 1.0}
    model = ProgenyOptions(homozygote_fitness=0.5, affected_loci=5, **design)
    data, share = progeny_dataset(markers(9), model, Runtime())
    odds = 1.5**5  # half of the outcrossed are heterozygous at a locus, and none of the selfed
    assert share == pytest.approx(odds / (1 + odds), abs=4 * (0.11 / 4000) ** 0.5)
    heterozygous = np.diff(data.to_arrays()[1])[..., 0] != 0
    assert twin.near(heterozygous.T, share * np.array([2 / 3] * 5 + [1 / 2] * 4) * 1000 / 1001)
    assert heterozygous.any(0).mean() <= share


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inbred --individuals 9 --freqs 0.5,0.4", "freqs sum to 0.9"),
        ("inbred --individuals 9 --freqs 0.8,0.2 --f -0.5", "f is -0.5"),
        ("inbred --individuals 9 --freqs 0.8,0.2 --f-ij=-0.5", "genotype 2/2 negative"),
        ("inbred --individuals 9 --alleles 3 --f-ij 0.1", "--f-ij holds 1 numbers. Give 3"),
        ("inbred --individuals 9 --alleles 3 --freqs 0.5,0.5", "--freqs has 2 alleles"),
        ("inbred --individuals 9 --freqs half", "--freqs holds 'half'"),
        ("inbred --individuals 9 --theta 0.1 --f -0.1", "negative"),
        ("inbred --individuals 9 --sibs full", "--family-size"),
        ("inbred --individuals 9,9", "2 sizes for 1 samples"),
        ("inbred --individuals 0", "individuals is 0"),
        ("inbred --individuals 9 --missing-rate nan", "missing_rate is nan"),
        ("inbred --individuals 9 --seed -1", "seed is -1"),
        (f"{DRIFT} --freqs 0.5,0.4", "freqs sum to 0.9"),
        (f"{DRIFT} --recombination 0.9", "recombination is 0.9"),
        (f"{DRIFT} --selfing 2", "selfing is 2"),
        (f"{PROGENY} --freqs 0.5,0.4", "error: freqs sum to 0.9"),
        (f"{PROGENY} --pollen-freqs 0.5,0.4", "pollen_freqs sum to 0.9"),
        (f"{PROGENY} --affected-loci 13", "affected_loci is 13"),
        (f"{PROGENY} --assortment 0", "assortment is 0"),
        (f"{PROGENY} --alleles 3 --format plink", "hold 2 alleles"),
    ],
)
def test_impossible_parameters_are_refused_by_name(cli, tmp_path, arguments, message):
    status, _, error = cli("simulate", *arguments.split(), "--out", "x.gen")
    assert status == 2
    assert message in error
    assert not list(tmp_path.iterdir())
