"""A flag or a limit is read as it was meant, in any type, or else the user is told."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import slow

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, gamma_oneway

Y = np.random.default_rng(3).gamma(2, 1, 40).round(2) + 0.01
G = np.arange(40) % 2
CODES = np.array(["U", "UJ"])
LOW, HIGH = Y < 1, Y > 3


def estimates(data, response, **options):
    data = pd.DataFrame(data) if isinstance(data, dict) else data
    res = GammaANOVA(data, f"Censored({response}) ~ C(g)", **options)
    return [res.nobs, res.statistic, *res.groups["mean"]]


def of_intervals(low, high, kept=slice(None), g=G):
    """The same rows, with their two ends written out."""
    return estimates(pd.DataFrame({"low": low, "high": high, "g": g})[kept], "low, high")


BELOW = of_intervals(np.where(LOW, 0, Y), np.maximum(Y, 1))
ABOVE = of_intervals(np.minimum(Y, 3), np.where(HIGH, np.inf, Y))
BOTH = of_intervals(np.where(LOW, 0, np.minimum(Y, 3)), np.where(HIGH, np.inf, np.maximum(Y, 1)))


def remedy(caught, **numbers):
    """The response that a message gives, with its blanks filled in."""
    response = re.search(r'"Censored\((.*)\)"', str(caught))[1]
    return re.sub(r"\b(upper|lod|loq)\b(?!')", lambda name: str(numbers[name[0]]), response)


@pytest.mark.parametrize(
    ("status", "flag", "shown"),
    [
        (2 - HIGH, "status == 0", "holds [12], [12]"),
        (np.where(HIGH, "0", "1"), "status == 0", "'0'"),
        (1 - HIGH, "status == '0'", "holds [01], [01]"),
        (np.where(HIGH, "> ", ""), "status == '>'", "'> '"),
        ([None] * 40, "status == '>'", "holds nothing"),
    ],
)
def test_a_flag_that_is_true_of_no_row_shows_what_the_column_holds(status, flag, shown):
    data = pd.DataFrame({"t": np.minimum(Y, 3), "status": status, "g": G})
    with pytest.warns(GammaANOVAWarning, match=f"true of no row.*{shown}"):
        res = GammaANOVA(data, f"Censored(t, above={flag}) ~ C(g)", n_resamples=9)
    assert "censors nothing" in res.summary().as_markdown()


@pytest.mark.parametrize(("one", "other", "flag"), [("ND", "nd ", "== 'ND'"), (0, "0", "== 0")])
def test_two_spellings_of_one_flag_are_noticed(one, other, flag):
    note = [(one, other)[i % 2] if low else "" for i, low in enumerate(LOW)]
    data = {"v": np.maximum(Y, 1), "note": note, "g": G}
    with pytest.warns(GammaANOVAWarning, match="as different"):
        estimates(data, f"v, below=note {flag}")
    cured = f"note.astype(str).str.strip().str.upper() == '{one}'"
    assert_allclose(estimates(data, f"v, below={cured}"), BELOW)


@pytest.mark.parametrize("flag", ["status == 'running'", "status != 'failed'"])
def test_a_blank_among_states_that_are_spelt_out_is_noticed(flag):
    status = pd.Series(np.where(HIGH, "running", "failed")).mask(np.arange(40) == 7)
    data = pd.DataFrame({"t": np.minimum(Y, 3), "status": status, "g": G})
    with pytest.warns(GammaANOVAWarning, match=r"blank in row 7.*subset=data\['status'\].notna"):
        estimates(data, f"t, above={flag}")
    assert estimates(data, f"t, above={flag}", subset=data["status"].notna())[0] == 39


NUMBER_TYPES = [float, "Float64", "Int64", object, "category", pd.ArrowDtype(pa.int64())]
TEXT_TYPES = [object, "string", "category", pd.ArrowDtype(pa.string())]
# Of a column of ones for failures, and one of the reasons for the others.
SURVIVED = [
    "failed == 0",
    "failed != 1",
    "~failed",
    "not failed",
    "failed.isin([0])",
    "(failed == 0) | (why == 'lost')",
    "(failed == 0) & (why != 'never')",
    "~((failed == 1) & ~why.isin(['lost']))",
    "np.where(why == 'lost', True, failed == 0)",
]
NOT_DETECTED = [
    "note == 'U'",
    "'U' == note",
    "~(note != 'U')",
    "note.isin(['U', 'UJ'])",
    "note.eq('U')",
    "note.str.contains('U')",
    "note.str.contains('U', na=False)",
    "note.str.strip().str.lower() == 'u'",
    "note.str.startswith('U') | (note == 'ND')",
    "note.notna()",
    "note.astype(str).str.strip().str.upper() == 'U'",
    "note.isin(values=CODES)",
    "note.isin('U UJ'.split())",
    "note.isin(['U', 0])",
    "note.values == CODES[0]",
    "~note.isin([None, np.nan, pd.NA])",
]


@pytest.mark.filterwarnings("ignore:Column 'failed' is missing")
@pytest.mark.parametrize("count", [len(NOT_DETECTED), slow(144)])
def test_one_data_set_in_any_type_library_and_spelling(count):
    rng = np.random.default_rng(0)
    for i in range(count):
        y = rng.gamma(2, 1, 40).round(2) + 0.01
        low, high, unknown = y < 1, y > 3, (rng.random(40) < 0.1) & (y >= 1)
        failed = pd.Series(1 - high, dtype="Int64").mask(unknown)
        kinds = NUMBER_TYPES[rng.integers(6)], *(TEXT_TYPES[j] for j in rng.integers(4, size=2))
        data = pd.DataFrame({"v": y.clip(1, 3), "g": G, "failed": failed.astype(kinds[0])})
        data["note"] = pd.Series(np.where(low, "U", None)).astype(kinds[1])
        data["why"] = pd.Series(np.where(high & (G == 1), "moved", None)).astype(kinds[2])
        if rng.random() < 0.3:
            columns = data.astype(object).where(data.notna(), None).to_dict("list")
            data = pl.DataFrame(columns, strict=False)
        response = f"v, below={NOT_DETECTED[i % len(NOT_DETECTED)]}, above={SURVIVED[i % 9]}"
        ends = np.where(low, 0, y.clip(1, 3)), np.where(high, np.inf, y.clip(1, 3))
        assert_allclose(estimates(data, response), of_intervals(*ends, ~unknown), err_msg=response)


@pytest.mark.parametrize("flags", [("1", "0"), ("True", "FALSE"), (True, False), (1.0, 0.0)])
def test_a_flag_in_any_spelling(flags):
    data = {"v": np.maximum(Y, 1), "nd": [flags[not low] for low in LOW.tolist()], "g": G}
    assert_allclose(estimates(data, "v, below=nd"), BELOW)


def test_numbers_held_as_text_are_ranked_as_numbers():
    data = {"v": (10 * Y).astype(str), "dl": "10.0", "g": G}
    with pytest.warns(GammaANOVAWarning, match="The limit is used"):
        assert_allclose(estimates(data, "v, below=v < dl, limit=dl")[:2], BELOW[:2])


@pytest.mark.parametrize("response", ["v, below=v < dl, limit=dl", "v * (dl / dl), below=v < 0.5"])
def test_the_column_that_is_missing_is_the_one_blamed(response):
    dl = np.where(LOW | (np.arange(40) % 3 > 0), 1, np.nan)
    data = {"v": np.where(LOW, 0.0 if "limit" in response else 0.4, Y), "dl": dl, "g": G}
    with pytest.warns(GammaANOVAWarning) as caught:
        estimates(data, response)
    assert [str(w.message)[:22] for w in caught] == ["Column 'dl' is missing"]


def test_a_stand_in_above_a_limit_gives_way_to_it():
    data = {"t": np.where(HIGH, 9999, Y), "g": G, "end": np.where(HIGH, 3, 1.0)}
    with pytest.warns(GammaANOVAWarning, match="The limit is used"):
        assert_allclose(estimates(data, "t, above=t == 9999, limit=3"), ABOVE)
    with pytest.warns(GammaANOVAWarning, match="The limit is used"):
        assert_allclose(estimates(data, "t, below=t < 1, above=t == 9999, limit=end"), BOTH)


@pytest.mark.parametrize("kind", TEXT_TYPES)
def test_a_blank_over_range_row_does_not_take_the_detection_limit(kind):
    note = pd.Series(np.where(LOW, "ND", np.where(HIGH, "TNTC", None))).astype(kind)
    data = {"v": np.where(LOW | HIGH, np.nan, Y), "note": note, "g": G}
    with pytest.raises(GammaANOVAError, match="limit= is a detection limit") as caught:
        estimates(data, "v, below=note == 'ND', above=note == 'TNTC', limit=1")
    assert_allclose(estimates(data, remedy(caught.value, upper=3)), BOTH)


@pytest.mark.parametrize("words", [("<LOD", "<LOQ"), ("ND", "BLOQ"), ("bdl", "< PQL")])
def test_detection_and_quantitation_are_two_limits(words):
    first = Y < 0.5
    data = {"v": np.where(first, words[0], np.where(LOW, words[1], Y.astype(str))), "g": G}
    for response in ("v", "v, limit=0.5"):
        with pytest.raises(GammaANOVAError, match="name different limits") as caught:
            estimates(data, response)
    expected = of_intervals(np.where(LOW, 0.5 * ~first, Y), np.where(first, 0.5, np.maximum(Y, 1)))
    assert_allclose(estimates(data, remedy(caught.value, lod=0.5, loq=1)), expected)
    with pytest.warns(GammaANOVAWarning, match="anywhere below its own"):
        estimates(data | {"dl": np.where(first, 0.5, 1)}, "v, limit=dl")


@pytest.mark.parametrize(
    "text", ["ND<1", "ND (<1)", "nd(1.0)", "1 U", "1U", "<1 U", "1 UJ", "<1 (ND)", "<MDL (1)"]
)
def test_lab_text_with_its_limit(text):
    data = {"v": np.where(LOW, text, Y.astype(str)), "g": G}
    assert_allclose(estimates(data, "v"), BELOW)
    with pytest.raises(GammaANOVAError, match=r'"Censored\(v\) ~'):
        GammaANOVA(pd.DataFrame(data), "v ~ C(g)")


@pytest.mark.parametrize("text", ["BLOQ", "<LLOQ", "<PQL", "BQL", "< RL", "<MDL", "N.D."])
def test_lab_text_without_it(text):
    assert_allclose(
        estimates({"v": np.where(LOW, text, Y.astype(str)), "g": G}, "v, limit=1"), BELOW
    )


@pytest.mark.parametrize("text", ["1 ug", "1 J", "ND>1", "U", "RL", "1.2.3 U"])
def test_other_text_is_still_refused(text):
    with pytest.raises(GammaANOVAError, match="cannot be read"):
        estimates({"v": np.where(LOW, text, Y.astype(str)), "g": G}, "v, limit=1")


def test_a_survivor_at_time_zero_is_left_out_and_counted():
    data = pd.DataFrame({"t": [*np.minimum(Y, 3), 0], "on": [*HIGH, True], "g": [*G, 0]})
    res = GammaANOVA(data, "Censored(t, above=on) ~ C(g)", missing="raise", n_resamples=9)
    assert (res.nobs, res.n_dropped, res.statistic) == (40, 1, pytest.approx(ABOVE[1]))
    assert re.search(r"1 left out(.|\n)*time 0 only: 1", str(res.summary()))
    samples = [stats.CensoredData.right_censored(part.t, part.on) for _, part in data.groupby("g")]
    assert GammaANOVA.from_samples(samples).n_dropped == 1
    assert gamma_oneway(*samples, method="chi2").statistic == pytest.approx(ABOVE[1])


def test_one_high_detection_limit_does_not_hide_the_upper_limit():
    first = np.arange(40) == np.argmax(LOW)
    limit = np.where(HIGH, 3, np.where(first, 6, 1))
    data = {"v": np.where(HIGH, 9999, np.where(LOW, limit, Y)), "nd": LOW, "end": limit, "g": G}
    low, high = np.where(LOW, 0, np.minimum(Y, 3)), np.where(HIGH, np.inf, np.where(LOW, limit, Y))
    with pytest.warns(GammaANOVAWarning, match="The limit is used"):
        found = estimates(data, "v, below=nd, above=v == 9999, limit=end")
    assert_allclose(found, of_intervals(low, high))


def test_a_detection_limit_is_no_upper_limit_in_a_batch_without_non_detects():
    data = {"v": np.minimum(Y, 3), "over": HIGH, "g": G}
    with pytest.warns(GammaANOVAWarning, match="not used for the rows flagged above"):
        assert_allclose(estimates(data, "v, above=over, limit=0.01"), ABOVE)
    with pytest.raises(GammaANOVAError, match="limit= is a detection limit"):
        estimates(data | {"v": np.where(HIGH, np.nan, Y)}, "v, above=over, limit=0.01")


def test_an_error_in_a_flag_is_in_the_users_own_words():
    with pytest.raises(GammaANOVAError, match="is not a power") as caught:
        estimates({"v": Y, "note": "U", "g": G}, "v, below=(note == 'U') ^ (v > 9)")
    assert "_blank" not in str(caught.value)
