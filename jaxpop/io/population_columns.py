"""What the columns of a population file hold."""

from collections.abc import Sequence

from jaxpop.io.text.header import is_sex_column
from jaxpop.io.text.words import SAMPLE_TITLES, as_name, find_title

FAM_TITLES = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def sample_column(titles: Sequence[str], columns: Sequence[Sequence[str]], known: set[str]) -> int:
    matches = [len(known.intersection(map(as_name, column))) for column in columns]
    titled = find_title(titles, SAMPLE_TITLES)
    if titled is not None and matches[titled] == max(matches):
        return titled
    if len(columns) == 3 and not any(titles) and columns[0] == columns[1]:
        return 1  # PLINK's family ID, which is often a copy of the sample's
    return matches.index(max(matches))


def title_columns(titles: list[str], columns: list[list[str]], sample: int, spaced: bool) -> None:
    """Without a header, say what the columns hold. Join the words of labels such as `Lake A`."""
    others = label_columns(columns, sample)
    if sample == 1 and len(columns) > 2:
        titles[0] = "FID"  # PLINK's files of clusters
        if len(columns) == len(FAM_TITLES) and set(columns[4]) <= {"0", "1", "2"}:
            titles[:] = FAM_TITLES
            return
    if len(others) > 1:
        for index in others:
            if is_sex_column(columns[index]):
                titles[index] = "sex"
                others.remove(index)
                break
    words = [index for index in others if index > sample]
    first = next((index for index in words if len(set(columns[index])) > 1), others[0])
    if spaced and first in words[1:] and len(set(columns[first])) < len(columns[first]):
        shared = [columns[index][0] for index in words if index < first]
        columns[first] = [" ".join([*shared, cell]) for cell in columns[first]]
    titles[first if len(set(columns[first])) < len(columns[first]) else others[0]] = "pop"


def label_columns(columns: Sequence[Sequence[str]], sample: int) -> list[int]:
    order = [*range(sample + 1, len(columns)), *range(sample)]
    return [index for index in order if any(columns[index])]
