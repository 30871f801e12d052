"""Damages files at random and reads them. Run as a program, so that its memory can be capped."""

import gzip
import random
import re
import resource
import signal
import sys
import traceback
import warnings
from pathlib import Path

import jaxpop
from tests.io import layouts, snails
from tests.io.test_vcf import bgzip, random_vcf, record, vcf

MAX_SECONDS = 20
MAX_BYTES = 3 << 30
WORDS = [
    *b"0 1 2 3 -1 -9 99999999999999999999 1e400 0.5 NA * . ./. 1/2/3 A R # #CHROM pop id".split(),
    *b'marker chrom pos AlleleID " / : , ; X \xff \xc2\xb2 \0'.split(),
    *(b"", b" ", b"\t", b"\n", b"\r"),
]


def samples():
    """Sets of files. The first of each is read, and any may be damaged."""
    copies = layouts.dosages(0, 6, 5)
    tables = [rows(copies) for rows in layouts.LAYOUTS.values()]
    for rows in (*tables, snails.genalex(), snails.table(), snails.two_columns()):
        yield {"a.csv": snails.lines(rows, ",")}
    for rows in (snails.genepop(), snails.fstat(), snails.genetix(), snails.structure()):
        yield {"a.txt": snails.lines(rows)}
    yield {"a.arp": snails.lines(snails.arlequin())}
    yield {"a.csv": snails.lines(snails.table(), ","), "pops": "José M N\nn2 F N\n007 F S\n"}
    yield {"seeds": "2,0,0\nLa,Lb\nm!,1,2,1,1\nm,1,1,1,2\nm,2,2,1,1\n"}
    yield {"a.012": "0\t0\t1\n1\t2\t-1\n", "a.012.indv": "a\nb\n", "a.012.pos": "1\t5\n1\t9\n"}
    yield {"a.geno": "012\n290\n", "a.ind": "a M N\nb F N\nc U S\n", "a.snp": "s 1 0 5\nt X 0 9\n"}
    bim = "1\ta\t0\t1\tG\tA\nX\tb\t0\t2\tG\tA\n"
    yield {
        "a.bed": b"\x6c\x1b\x01\x38\x2b",
        "a.bim": bim,
        "a.fam": "f 1 0 0 1 -9\ng 1 0 0 2 -9\ng 2 0 1 0 -9\n",
    }
    filtered = vcf(
        record("0/1:q 1/2:PASS 0/0", "G,*", keys="GT:FT"), "X 1 . A G . . . GT 0/0 0/1 1/1"
    )
    for text in (random_vcf(0)[:1500].rpartition(b"\n")[0], filtered):
        yield {"a.vcf": text}
        yield {"a.vcf.gz": text}


def damaged(raw, draw):
    for _ in range(draw.choice([1, 1, 2, 5])):
        parts = re.split(draw.choice([rb"(\n)", rb"([\s,])", rb"([\s,])", rb"(.)"]), raw)
        i, j = draw.randrange(len(parts)), draw.randrange(len(parts))
        parts[i : i + draw.choice([1, 1, 1, 2, 9, 9999])] = draw.choice(
            [[], [draw.choice(WORDS)], [draw.choice(WORDS)], [parts[j]], parts[i : i + 2] * 3]
        )
        raw = b"".join(parts)
    return raw


def attempt(folder, files, draw):
    victim = draw.choice(list(files))
    for old in folder.iterdir():
        old.unlink()
    for name, content in files.items():
        raw = content if isinstance(content, bytes) else content.encode()
        raw = damaged(raw, draw) if name == victim else raw
        pack = draw.choice([bgzip, gzip.compress]) if name.endswith(".gz") else bytes
        (folder / name).write_bytes(pack(raw))
    first = folder / next(iter(files))
    if first.name == "seeds":
        return jaxpop.read_families(first)
    options = {"pops": folder / "pops"} if "pops" in files else {}
    if first.suffix == ".csv" and draw.random() < 0.3:
        codings = ["counts", "presence", "columns", "iupac", "dart", "digits"]
        options |= draw.choice([{"loci_in_rows": True}, {"coding": draw.choice(codings)}])
    return jaxpop.read(first, **options).filter(pass_only=True).to_arrays()


def main(folder, rounds):
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    warnings.simplefilter("error", RuntimeWarning)
    outcomes, faults = {"read": 0, "refused": 0}, {}
    for number, files in enumerate(samples()):
        for seed in range(rounds):
            signal.alarm(MAX_SECONDS)  # which kills the process
            try:
                attempt(folder, files, random.Random(f"{number} {seed}"))
                outcomes["read"] += 1
            except jaxpop.InputError:
                outcomes["refused"] += 1
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1][:2]
                faults[place] = f"sample {number}, seed {seed}\n{traceback.format_exc(-4)}"
    print(*outcomes.values())
    sys.exit("\n".join(faults.values()) or 0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
