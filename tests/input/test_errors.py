"""Bad input gets our own error, which names the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest
from support import POISONS_FORMULA, analyse, poisons, warpbreaks, wells

import gamma_anova as ga
from gamma_anova import GammaANOVA, GammaANOVAError, GammaModel, datasets

DATA = pd.DataFrame({"mass": [1.0, 2, 4, 3, 7, 9], "site": list("aaabbb")}, index=range(10, 16))
POISONS = datasets.load("poisons")
GAPPY = POISONS.query("not (poison == 1 and treat == 'A')")
SAMPLE = [1.0, 2.0, 4.0]


def spoil(value):
    return DATA.assign(mass=[1.0, value, 4, 3, 7, 9])


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (spoil(0), "mass ~ site", "'mass' is zero in row 11.*recode"),
        (spoil(-999), "mass ~ site", "'mass' is negative in row 11.*Recode"),
        (spoil(np.inf), "mass ~ site", "'mass' is infinite in row 11"),
        (spoil("<0.01"), "mass ~ site", "'mass'.*'<0.01' in row 11.*detection limit"),
        (spoil("1,5"), "I(mass / 2) ~ site", "'mass'.*'1,5' in row 11.*decimal"),
        (spoil("n.d."), "np.sqrt(mass) ~ site", "'mass'.*'n.d.' in row 11"),
        (spoil(-1), "np.sqrt(mass) ~ site", "undefined.*row 11"),
        (DATA, "np.log(mass) ~ site", "is zero in row 10"),
        (DATA.assign(mass=True), "mass ~ site", "boolean"),
        (DATA.assign(mass=pd.Timedelta("1h")), "mass ~ site", "total_seconds"),
        (
            DATA.assign(mass=[2.0, 2, 2, 3, 7, 9]),
            "mass ~ site",
            "constant in group 'a'.*equal_shape=True",
        ),
        (DATA.iloc[2:], "mass ~ site", "one observation in group 'a'.*equal_shape=True"),
        (DATA.iloc[2:].rename(columns={"site": "group"}), "mass ~ group", "mass has only one"),
        (DATA.iloc[2:4], "mass ~ site", "does not vary within any group"),
        (DATA.iloc[:3], "mass ~ site", "site has only one group, 'a'"),
        (DATA.iloc[:0], "mass ~ site", "no rows"),
        (DATA.assign(mass=np.nan), "mass ~ site", "No rows are left.*'mass'"),
        (DATA, "mas ~ site", "no column 'mas'. Did you mean 'mass'"),
        (DATA, "mass ~ C(Site)", "no column 'Site'. Did you mean 'site'"),
        (DATA, "Q('mas') ~ site", "no column 'mas'. Did you mean 'mass'"),
        (DATA, "mass ~ c(site)", r"no function 'c'.*C\(\)"),
        (DATA.assign(tare=0.5), "mass - tare ~ site", r"one response.*I\(gross - tare\)"),
        (DATA, "mass - 1 ~ site", "one response"),
        (DATA, "mass ~ site + mass", "both sides"),
        (DATA.assign(block=2), "mass ~ site + (1|block)", "Random effects"),
        (DATA.assign(x=range(6)), "mass ~ site + I(x^2)", r"Write \*\*"),
        (DATA.set_index("site"), "mass ~ site", "reset_index"),
        (pd.DataFrame({"mass;site": ["1;a"]}), "mass ~ site", "sep="),
        (DATA.rename(columns={"mass": "\u00b5g"}), "\u00b5g ~ site", r"write it as Q\("),
        (DATA.assign(day=list("uvwxyz")), "mass ~ site + day", "saturated.*day is fitted as 6"),
        (DATA.rename(columns={"mass": "dry mass"}), "dry mass ~ site", r'Q\("dry mass"\)'),
        (DATA.rename(columns={"site": "site id"}), "mass ~ C(site id)", r'Q\("site id"\)'),
        (DATA.rename(columns={"site": "site-id"}), "mass ~ site-id", r'Q\("site-id"\)'),
        (DATA.rename(columns={"mass": "yield"}), "yield ~ site", r'Q\("yield"\)'),
        (DATA.rename(columns={"mass": "mass (g)"}), "mass (g) ~ site", r'Q\("mass \(g\)"\)'),
        (DATA[["mass", "site", "site"]], "mass ~ site", "more than one column named 'site'"),
        (DATA, "site", "one response"),
        (DATA, "mass / 2 ~ site", "Cannot read"),
        (DATA, "mass ~ C(site", "Cannot read the formula"),
        (DATA, "mass ~ 0", "no groups"),
        (DATA, "mass ~ C(site, levels=['a'])", "'b'.*levels"),
        (DATA, "mass ~ C(site, Treatment('z'))", "contrast.*'a', 'b'"),
        (DATA, "mass.sum() ~ site", "one value for each row"),
        (
            POISONS.groupby(["poison", "treat"]).head(1),
            POISONS_FORMULA,
            "saturated.*12 mean parameters",
        ),
        (POISONS.assign(copy=POISONS["treat"]), "time ~ 0 + I(poison)", "intercept"),
        (pd.DataFrame({"y": 1.0, "id": range(100_001)}), "y ~ C(id)", "100,001 groups.*100,000"),
    ],
)
def test_bad_frames_and_formulas(data, formula, message):
    with pytest.raises(GammaANOVAError, match=message):
        GammaANOVA(data, formula)


def test_a_missing_column_is_not_taken_from_the_caller():
    weight = DATA["mass"]  # noqa: F841
    for formula in ("weight ~ site", "I(mass / weight) ~ site"):
        with pytest.raises(GammaANOVAError, match="no column 'weight'"):
            GammaANOVA(DATA, formula)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GammaANOVA("mass ~ site", DATA), "swapped"),
        (lambda: GammaANOVA.from_formula(DATA, "mass ~ site"), "swapped"),
        (lambda: GammaModel.from_formula(DATA, "mass ~ site"), "swapped"),
        (lambda: GammaANOVA("data.csv", "mass ~ site"), "DataFrame"),
        (lambda: poisons().conf_int("treat"), "term="),
        (lambda: wells().plot(ax=[1, 2]), "one matplotlib Axes"),
        (lambda: wells(rng=1.5), "rng must be"),
        (lambda: wells(equal_shape="no"), "True or False"),
        (lambda: ga.gamma_oneway([SAMPLE, SAMPLE]), "At least two samples"),
        (lambda: ga.simulate_power([1, 2], 1, 5, executor=4), "Executor"),
    ],
)
def test_wrong_kinds_of_argument(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GammaANOVA(spoil(None), "mass ~ site", missing="raise"), "'mass' in row 11"),
        (lambda: wells(n_resamples=10**12), "n_resamples.*10,000,000"),
        (lambda: wells(n_resamples=0), "n_resamples"),
        (lambda: wells(equal_shape=True, shape_formula="~ 1"), "only one"),
        (lambda: wells().test("mean"), "Did you mean 'means'"),
        (lambda: wells().test("scales", method="cat"), "'means' and 'shapes'"),
        (lambda: wells().anova_table(4), "typ"),
        (lambda: wells().conf_int(95), "between 0 and 1"),
        (lambda: wells().pairwise("X"), "no group 'X'.*'G', 'H', 'S', 'W'"),
        (lambda: wells().pairwise(adjust="holm"), "'tukey', 'sidak'"),
        (lambda: wells().pairwise(by="depth"), "one-way"),
        (lambda: wells().contrast({"S": 1, "X": -1}), "no group 'X'"),
        (lambda: wells().contrast("S - X"), "'G', 'H', 'S', 'W'"),
        (lambda: wells().contrast([1, 1, 0, 0]), "sum to zero"),
        (lambda: wells().contrast([1, -1]), "each of the 4 groups"),
        (lambda: wells().constant_cv_test("S = 1, S = 2"), "contradict"),
        (lambda: wells().constant_cv_test("S = -1", method="bootstrap"), "No positive means"),
        (lambda: wells().plot_null(method="chi2"), "simulates nothing"),
        (lambda: wells().plot_interaction(), "two factors"),
        (lambda: wells().test().conf_int(), "pairwise"),
        (lambda: datasets.load("maryland"), "Did you mean 'maryland_wells'"),
        (lambda: GammaANOVA.from_samples([SAMPLE]), "only one group"),
        (lambda: GammaANOVA.from_samples({"a": SAMPLE, "b": []}), "'b' has no observations"),
        (lambda: GammaANOVA.from_samples(SAMPLE), "one-dimensional"),
        (
            lambda: GammaANOVA.from_samples([SAMPLE, [1]], equal_shape=True).test("shapes"),
            "group 1",
        ),
        (lambda: analyse("springfield_rainfall").gof(), "needs the individual rows"),
        (lambda: analyse("springfield_rainfall").resid, "needs the individual rows"),
        (lambda: analyse("springfield_rainfall").fittedvalues, "needs the individual rows"),
        (lambda: analyse("springfield_rainfall").plot(), "needs the individual rows"),
        (lambda: analyse("springfield_rainfall").plot_fit(), "needs the individual rows"),
        (lambda: analyse("springfield_rainfall").constant_cv, "pass std"),
        (
            lambda: GammaANOVA(warpbreaks(), "breaks ~ wool:tension + wool:C(two)").anova_table(3),
            "need the term wool",
        ),
        (lambda: poisons().groups, "one-way"),
        (lambda: poisons().constant_cv_test(), "one-way"),
        (lambda: poisons(equal_shape=False).effect_size(), "needs one shape"),
        (lambda: poisons().test("scales"), "one-way"),
        (lambda: poisons().test(method="cat"), "one-way"),
        (lambda: poisons().pairwise(), "term=.*'poison', 'treat'"),
        (lambda: poisons().letters("treet"), "Did you mean 'treat'"),
        (lambda: poisons().letters("treat", by="treat"), "different factors"),
        (lambda: GammaANOVA(GAPPY, POISONS_FORMULA).anova_table(3), "empty cell '1:A'"),
        (lambda: GammaANOVA(GAPPY, POISONS_FORMULA).contrast("A - B", term="treat"), "'A'.*'1:A'"),
        (lambda: GammaModel.from_formula(POISONS_FORMULA, GAPPY), "empty cell '1:A'"),
        (
            lambda: GammaANOVA(warpbreaks(), "breaks ~ I(x) + I(2 * x)").anova_table(3),
            r"Aliased.*2 \* x",
        ),
        (
            lambda: GammaANOVA(POISONS.iloc[3:], POISONS_FORMULA, equal_shape=False),
            "cell '1:A'.*equal_shape",
        ),
        (lambda: ga.shape_test([2, 2, 2]), "constant"),
        (lambda: ga.shape_test([1, 2, np.nan]), "missing values in row 2"),
        (lambda: ga.shape_test(SAMPLE, shape=0), "positive"),
        (lambda: ga.shape_ratio_test(SAMPLE, [3]), "one observation"),
        (lambda: ga.null_quantiles([5, 5], "shapes", shapes=[1, 2]), "one shape"),
        (lambda: ga.null_quantiles([5, 5], q=95), "between 0 and 1"),
        (lambda: ga.simulate_power([1, 2], [1, 2, 3], 5), "one length"),
        (lambda: ga.simulate_power([1, 2], 1, 1), "at least 2"),
        (lambda: ga.simulate_power([1, 2], 1, 5, alpha=1e-4), "no p-value can reach"),
        (lambda: ga.solve_sample_size([1, 1], 2), "null hypothesis"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(GammaANOVAError, match=message):
        call()


def test_members_that_do_not_apply_are_absent_to_hasattr():
    assert not hasattr(poisons(), "groups")
    assert not hasattr(analyse("springfield_rainfall"), "resid")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GammaANOVA(DATA, "np.log(mass + 1) ~ site"), "is a log"),
        (
            lambda: GammaANOVA(DATA.assign(t=["1,5", "2,5"] * 3), "mass ~ site + t"),
            "numbers as text",
        ),
        (lambda: GammaANOVA(POISONS.assign(well=np.arange(48) % 12), "time ~ well"), r"C\(well\)"),
        (lambda: wells().conf_int(0.95), "level of 5%"),
    ],
)
def test_doubtful_calls_warn(call, message):
    with pytest.warns(ga.GammaANOVAWarning, match=message):
        call()
