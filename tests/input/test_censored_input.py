"""Censored values as labs and life tests write them."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, GammaModel, shape_test

NAN = np.nan
BASE = pd.DataFrame(
    {
        "g": list("aaaaabbbbb"),
        "low": [0, 2.5, 7, 3, 50, 0, 12, 4, 30, 9],
        "high": [1, 2.5, 7, 3, np.inf, 2, 12, 4, 30, 9],
        "y": [1, 2.5, 7, 3, 50, 2, 12, 4, 30, 9],
        "blank": [NAN, 2.5, 7, 3, 50, NAN, 12, 4, 30, 9],
        "dl": [1.0] * 5 + [2.0] * 5,
        "note": ["ND", None, None, "J", None, "ND", None, None, None, None],
        "nd": [1, 0, 0, 0, 0] * 2,
        "failed": [1, 1, 1, 1, 0] + [1] * 5,
    },
    index=range(10, 20),
)
EXPECTED = GammaANOVA(BASE, "Censored(low, high) ~ g").statistic


def text(first, top, second):
    return BASE.assign(t=[first, "2.5", " 7", 3, top, second, "1.2e1", "4", "30", 9.0])


def spoil(**changes):
    data = BASE.astype(dict.fromkeys(changes, object))
    for name, value in changes.items():
        data.loc[11, name] = value
    return data


@pytest.mark.parametrize(
    ("data", "response"),
    [
        (text("<1", ">50", "<2"), "t"),
        (text("< 1.0", "> 50", " ≤2"), "t"),
        (text("<=1", "≥5e1", "＜2"), "t"),
        (text("ND", ">50", "bdl"), "t, limit=dl"),
        (text("n.d.", ">50", "<LOD"), "t, limit=dl"),
        (text("Not detected", ">50", "<2"), "t, limit=1"),
        (text("<1", "50", "2"), "t, above=failed == 0, below=nd"),
        (text("<1", ">50", "<2").astype({"t": str}).astype({"t": "category"}), "t"),
        (text("", ">50", None), "t, below=nd, limit=dl"),
        (BASE, "y, below=nd, above=1 - failed"),
        (BASE, "y, below=nd == 1, above=~failed"),
        (BASE.astype({"nd": bool}), "y, below=nd, above=y >= 50"),
        (BASE.astype({"nd": "boolean", "failed": "Int64"}), "y, below=nd, above=failed == 0"),
        (BASE, "blank, below=note == 'ND', above=failed == 0, limit=dl"),
        (BASE.astype({"note": "string"}), "blank, below=note == 'ND', above=y > 40, limit=dl"),
        (BASE, "blank, below=note.isin(['ND', 'U']), above=y > 40, limit=dl"),
        (BASE, "blank, below=blank.isna(), above=y > 40, limit=dl"),
        (BASE.fillna({"blank": 0}), "blank, below=blank == 0, above=y > 40, limit=dl"),
        (BASE, "blank / 1000, below=nd, above=y > 40, limit=dl / 1000"),
        (BASE.rename(columns={"y": "Mn (ppb)"}), "Q('Mn (ppb)'), below=nd, above=failed < 1"),
        (BASE, "low=low, high=high"),
        (BASE, "low / 24, high / 24"),
        (pl.DataFrame(text("<1", ">50", "<2")[["g", "t"]].astype(str).to_dict("list")), "t"),
    ],
)
def test_every_spelling_gives_the_same_data(data, response):
    res = GammaANOVA(data, f"Censored({response}) ~ g")
    assert (res.statistic, res.n_dropped) == (pytest.approx(EXPECTED), 0)


def test_a_limit_from_the_caller():
    lod = 1  # noqa: F841
    res = GammaANOVA(text("ND", ">50", "<2"), "Censored(t, limit=lod) ~ g")
    assert res.statistic == pytest.approx(EXPECTED)


def test_a_stand_in_value_gives_way_to_the_limit():
    data = BASE.assign(half=BASE.blank.fillna(BASE.dl / 2))
    with pytest.warns(GammaANOVAWarning, match="rows 10, 15.*The limit is used"):
        res = GammaANOVA(data, "Censored(half, below=nd, above=y > 40, limit=dl) ~ g")
    assert res.statistic == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("data", "response", "dropped"),
    [
        (spoil(nd=None), "y, below=nd", 1),
        (spoil(failed=NAN), "y, above=failed == 0", 1),
        (spoil(failed=NAN), "y, above=(failed == 0) & (y > 40)", 0),
        (spoil(failed=NAN), "y, above=failed.fillna(1) == 0", 0),
        (BASE.assign(note=NAN), "y, below=(note == 'ND') | nd, above=y > 40", 0),
        (spoil(y=NAN), "y, below=nd, limit=dl", 1),
        (spoil(y=" "), "y, below=nd", 1),
        (spoil(dl=NAN), "blank, below=nd, limit=dl", 0),
        (spoil(low=0, high=np.inf), "low, high", 1),
        (spoil(g=None, y="??"), "y, below=nd", 1),
    ],
)
def test_what_counts_as_missing(data, response, dropped):
    assert GammaANOVA(data, f"Censored({response}) ~ g").n_dropped == dropped
    if dropped:
        with pytest.raises(GammaANOVAError, match="missing from.*row 11"):
            GammaANOVA(data, f"Censored({response}) ~ g", missing="raise")


def test_a_blank_end_is_not_taken_for_an_open_one():
    with pytest.warns(GammaANOVAWarning, match="row 11.*inf above"):
        assert GammaANOVA(spoil(high=NAN), "Censored(low, high) ~ g").n_dropped == 1


@pytest.mark.parametrize(
    ("data", "response", "message"),
    [
        (spoil(y="ND"), "Censored(y)", "no limit in row 11.*limit=0.5"),
        (BASE, "Censored(blank, below=nd)", "no limit in rows 10, 15"),
        (spoil(y="ND", dl=NAN), "Censored(y, limit=dl)", "no limit in row 11"),
        (spoil(y="<0"), "Censored(y)", "above zero in row 11"),
        (BASE, "Censored(blank, below=nd, limit=-1)", "above zero in rows 10, 15"),
        (spoil(nd=1, failed=0), "Censored(y, below=nd, above=failed == 0)", "both.*row 11"),
        (spoil(y=">3", nd=1), "Censored(y, below=nd)", "both.*row 11"),
        (spoil(low=3), "Censored(low, high)", "low is above high in row 11"),
        (spoil(low=-1), "Censored(low, high)", "negative or infinite in row 11"),
        (spoil(low=0, high=0), "Censored(low, high)", "zero in row 11"),
        (BASE, "Censored(y, nd)", "write below=nd or above=nd"),
        (BASE.astype({"nd": bool}), "Censored(y, nd)", "write below=nd or above=nd"),
        (spoil(nd=2), "Censored(y, below=nd)", "is 2 in row 11"),
        (BASE, "Censored(y, below=note)", "'ND', 'J' in rows 10, 13, 15.*note == 'ND'"),
        (spoil(y="TNTC"), "Censored(y)", r"\('TNTC'\) in row 11"),
        (spoil(y="<1,5"), "Censored(y)", "row 11.*commas"),
        (spoil(y="<"), "Censored(y)", "cannot be read"),
        (spoil(y=0), "Censored(y, below=nd)", "zero in row 11"),
        (BASE, "Censored(y, left=nd)", "Cannot read.*below=flag"),
        (BASE, "Censored(low, high, below=nd)", "Cannot read"),
        (BASE, "Censored(y, below=flag)", "no column 'flag'"),
        (BASE, "np.log(Censored(y))", "whole response"),
        (BASE, "Surv(y, failed)", "above=status == 0"),
    ],
)
def test_errors_name_the_rows(data, response, message):
    with pytest.raises(GammaANOVAError, match=message):
        GammaANOVA(data, f"{response} ~ g")


@pytest.mark.parametrize("name", ["t", "Mn (ppb)"])
@pytest.mark.parametrize("first", ["<1", "ND"])
def test_the_error_for_plain_text_gives_the_formula_to_write(name, first):
    data = text(first, ">50", "<2").rename(columns={"t": name})
    with pytest.raises(GammaANOVAError, match="Write the formula as") as caught:
        GammaANOVA(data, "t ~ C(g)" if name == "t" else f"Q({name!r}) ~ C(g)")
    formula = re.search(r'as "(.*)"', str(caught.value))[1].replace("...", "1")
    assert GammaANOVA(data, formula).statistic == pytest.approx(EXPECTED)


def test_scipys_censored_data_where_it_cannot_go():
    sample = stats.CensoredData([1, 2, 3], left=[0.5])
    for call in (shape_test, GammaModel):
        with pytest.raises(GammaANOVAError, match="is censored"):
            call(sample)
    with pytest.raises(GammaANOVAError, match="limit of zero or below"):
        GammaANOVA.from_samples([sample, stats.CensoredData([1, 2], left=[0])])
