"""Random biallelic data, spelled in every layout of table that is read."""

import numpy as np

HAPMAP = [
    "rs#",
    "alleles",
    "chrom",
    "pos",
    "strand",
    "assembly#",
    "center",
    "protLSID",
    "assayLSID",
    "panelLSID",
    "QCcode",
]
DART = ["AlleleID", "CloneID", "SNP", "SnpPosition", "CallRate", "RepAvg"]


def dosages(seed, n_samples=24, n_loci=40, missing=0.08):
    """(samples, loci) copies of G, with -1 for missing."""
    rng = np.random.default_rng(seed)
    copies = rng.binomial(2, rng.uniform(0.1, 0.9, n_loci), (n_samples, n_loci))
    return np.where(rng.random(copies.shape) < missing, -1, copies)


def names(copies):
    return [f"bee{n}é" for n in range(len(copies))], [f"snp{n}" for n in range(copies.shape[1])]


def _cells(copies, *codes):
    return np.array(codes, object)[copies].tolist()


def wide(*codes):
    def rows(copies):
        samples, loci = names(copies)
        body = zip(samples, _cells(copies, *codes), strict=True)
        return [["sample", "pop", *loci], *([name, "hive", *cells] for name, cells in body)]

    return rows


def several_columns(endings, *codes):
    def rows(copies):
        samples, loci = names(copies)
        header = ["sample", "pop", *(locus + ending for locus in loci for ending in endings)]
        body = zip(samples, _cells(copies, *codes), strict=True)
        return [header, *([name, "hive", *" ".join(cells).split()] for name, cells in body)]

    return rows


def turned(titles, about, *codes):
    def rows(copies):
        samples, _ = names(copies)
        body = enumerate(_cells(copies.T, *codes))
        return [[*titles, *samples], *([*about(n), *cells] for n, cells in body)]

    return rows


def two_columns_a_sample(copies):
    samples, loci = names(copies)
    body = zip(loci, _cells(copies.T, "A A", "A G", "G G", "- -"), strict=True)
    header = ["Marker", *np.repeat(samples, 2).tolist()]
    return [header, *([locus, *" ".join(cells).split()] for locus, cells in body)]


def array_report(copies):
    top = [["[Header]"], ["Num SNPs", copies.shape[1]], ["[Data]"]]
    return top + turned([""], lambda n: [f"snp{n}"], "AA", "AB", "BB", "--")(copies)


def _about_dart(n):
    return [f"{900 + n}|F|0-8:A>G", 900 + n, "8:A>G", 8, 0.9, 1]


def _plates(copies):
    return [["*"] * len(DART) + [word] * len(copies) for word in ("DBee-1", 1)]


def dart_one_row(copies):
    return _plates(copies) + turned(DART, _about_dart, 0, 2, 1, "-")(copies)


def dart_two_rows(copies):
    header, *first = turned(DART, _about_dart, 1, 1, 0, "-")(copies)
    _, *second = turned(DART, _about_dart, 0, 1, 1, "-")(copies)
    return [
        *_plates(copies),
        header,
        *(row for two in zip(first, second, strict=True) for row in two),
    ]


def long(titles, *codes):
    def rows(copies):
        samples, loci = names(copies)
        cells = _cells(copies, *codes)
        body = (
            [sample, locus, *cells[row][column].split()]
            for row, sample in enumerate(samples)
            for column, locus in enumerate(loci)
        )
        return [titles, *body]

    return rows


def _about_hapmap(n):
    return [f"snp{n}", "A/G", 1 + n // 20, 100 + n, "+", *["NA"] * 6]


LAYOUTS = {
    "pairs": wide("A/A", "A/G", "G/G", "NA"),
    "letters": wide("AA", "AG", "GG", "NN"),
    "digits": wide("120120", "120124", "124124", "0"),
    "dosage": wide(0, 1, 2, "NA"),
    "iupac": wide("A", "R", "G", "N"),
    "centred": wide(-1, 0, 1, "NA"),
    "one-based": wide(1, 2, 3, "NA"),
    "binary": wide(0, 1, 11, "NA"),
    "two digits": wide(11, 12, 22, "NA"),
    "two columns": several_columns(["_1", "_2"], "120 120", "120 124", "124 124", "0 0"),
    "allele counts": several_columns([".A", ".G"], "2 0", "1 1", "0 2", "NA NA"),
    "unnamed counts": several_columns(["A0", "A1"], "2 0", "1 1", "0 2", "NA NA"),
    "dominance": several_columns(["_G", "_HET"], "0 0", "1 1", "2 0", "NA NA"),
    "hapmap": turned(HAPMAP, _about_hapmap, "AA", "AG", "GG", "NN"),
    "hapmap of single letters": turned(HAPMAP, _about_hapmap, "A", "R", "G", "N"),
    "vcftools": turned(["CHROM", "POS"], lambda n: ["c1", 7 + n], "0/0", "0/1", "1/1", "./."),
    "matrix": turned([""], lambda n: [f"chr1_{500 + n}"], "0/0", "0/1", "1/1", "NA"),
    "matrix of dosages": turned(["marker", "cM"], lambda n: [f"q{n}", n / 7], 0, 1, 2, "NA"),
    "two columns a sample": two_columns_a_sample,
    "array report": array_report,
    "dart, one row": dart_one_row,
    "dart, two rows": dart_two_rows,
    "long": long(
        ["Sample Name", "Marker", "Allele 1", "Allele 2"], "98 98", "98 102", "102 102", "? ?"
    ),
    "long, one column": long(["id", "locus", "genotype"], "AA", "AG", "GG", "NA"),
}


def copies_read(data):
    """(samples, loci) copies of the allele that sorts last in the whole file."""
    loci, genes = data.to_arrays()
    alleles = [row.split(",") for row in loci["alleles"]]
    last = max((name for own in alleles for name in own), key=lambda name: (len(name), name))
    index = np.array([own.index(last) if last in own else 99 for own in alleles])
    return np.where(genes[..., 0] < 0, -1, (genes == index[:, None, None]).sum(-1)).T
