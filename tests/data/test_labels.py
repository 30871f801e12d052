"""Labels that carry names are matched by name."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jaxpop
from jaxpop import Dataset, Families, InputError

DOSAGES = np.array([[0, 0, 2, 1], [0, 1, 2, 2]])
NAMES, POPS = list("abcd"), ["n", "n", "s", "s"]
SHEET = pd.DataFrame({"sample": NAMES, "pop": POPS}).iloc[[2, 0, 3, 1]]
SERIES = SHEET.set_index("sample")["pop"]


def labels_of(data):
    return {s: data.populations[p] for s, p in zip(data.samples, data.sample_pops, strict=True)}


def named(pops, samples=NAMES):
    return labels_of(Dataset.from_arrays(DOSAGES, pops, samples=samples))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "calls.csv"
    path.write_text("sample,L1\na,1/1\nb,1/2\nc,2/2\nd,1/2\n")
    return path


@pytest.mark.parametrize(
    "pops",
    [
        SERIES,
        SERIES.rename_axis(None).astype("category"),
        SERIES.to_dict(),
        SERIES.to_frame("site"),
        {"site": SERIES},
        SHEET,
        SHEET.reset_index(drop=True).set_axis(["snail", "pond"], axis=1)[["pond", "snail"]],
        SHEET.assign(plate=1).set_index(["plate", "sample"])["pop"],
        pl.DataFrame(SHEET.to_dict("list")),
        xr.DataArray(list(SERIES), {"samples": list(SERIES.index)}),
        # These carry no names.
        pd.Series(POPS),
        pd.Series(POPS, [9, 4, 7, 2]),
        pl.Series(POPS),
        pd.DataFrame({"pop": POPS}),
        {"site": POPS},
        xr.DataArray(POPS, dims="samples"),
    ],
)
def test_every_way_in_gives_each_sample_its_own_label(pops, path):
    expected = dict(zip(NAMES, POPS, strict=True))
    assert named(pops) == expected
    assert labels_of(jaxpop.read(path, pops=pops)) == expected
    assert labels_of(jaxpop.read(path).with_labels(pops)) == expected


def test_numbers_as_names():
    assert named(pd.Series(POPS, [4, 3, 2, 1]), [1, 2, 3, 4])["1"] == "s"
    assert named(pd.Series(POPS), [3, 2, 1, 0])["3"] == "n"
    assert named(pd.Series(POPS).rename_axis("id"), [3, 2, 1, 0])["3"] == "s"
    assert named(pd.DataFrame({"pop": [1, 2, 3, 4], "x": [4, 3, 2, 1]}), [1, 2, 3, 4])["1"] == "4"


def test_unnamed_samples_go_by_position_unless_a_table_titles_them():
    assert list(named(SERIES, None).values()) == list(SERIES)
    titled = jaxpop.read(pd.DataFrame(DOSAGES, columns=NAMES), pops=SERIES)
    assert list(labels_of(titled).values()) == POPS


def test_a_mapping_of_sequences_is_nested_columns():
    data = Dataset.from_arrays(DOSAGES, {"sample": NAMES[::-1], "pop": POPS}, samples=NAMES)
    assert data.levels == ("sample", "pop")
    assert data.with_labels({"site": "nnss"}).populations == ("n", "s")


def test_a_table_keeps_its_other_columns(path):
    sheet = SHEET.rename(columns={"pop": "site"}).assign(region="r")
    assert "'site'" in jaxpop.read(path).with_labels(sheet).notes[-1]
    assert jaxpop.read(path, pops=sheet, pop_column="region").populations == ("r",)


def test_unlisted_samples_are_left_out_and_noted():
    data = Dataset.from_arrays(DOSAGES, SERIES.astype("string").replace("s", pd.NA), samples=NAMES)
    assert data.samples == ("a", "b") and "no population: 2" in data.notes[0]
    assert named(SERIES[:2]) == {"a": "n", "c": "s"}


def test_names_that_do_not_fit_are_refused(path):
    extra = pd.concat([SERIES, pd.Series({"e": "s"})])
    for pops, cause in [
        (SERIES.rename(str.upper), "no sample named 'A', 'B', 'C', ..."),
        (SHEET.assign(sample=list("ABCD")), "no sample named 'A'"),
        (extra, "no sample named 'e'"),
        (pd.concat([SERIES, pd.Series({"a": "s"})]), "'a' has two labels"),
        (pd.Series(POPS[:3]), "3 labels for 4 samples"),
    ]:
        with pytest.raises(InputError, match=cause):
            jaxpop.read(path, pops=pops)
    assert "lack: 1 ('e')" in jaxpop.read(path, pops=extra, allow_absent_samples=True).notes[-1]


def test_groups_of_families_are_matched_by_name():
    seeds = np.zeros((4, 2, 1, 2), int)
    assert Families.from_arrays(seeds, families=NAMES, groups=SERIES).groups == tuple(POPS)
    with pytest.raises(InputError, match="'b' has no group"):
        Families.from_arrays(seeds, families=NAMES, groups=SERIES[:3])
