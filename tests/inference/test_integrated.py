import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import CONSTANT, EXAMPLES, OTTER, SAMPLES, SIMULATED, check, estimate, table

import abundia

RANDOM_TABLES = runpy.run_path(str(Path(__file__).parents[2] / "validation" / "random_tables.py"))


@pytest.fixture(scope="module")
def otter():
    return abundia.fit(OTTER)


@pytest.mark.parametrize(
    ("formula", "loglik", "count", "values", "ends"),
    [
        ("~ 1", -445.7739, 20, [0.36787, 0.90296], [5055.9, 3281.5]),
        ("~ 1 + (1 | year)", -302.4141, 21, [0.27537, 0.1353, 0.82352], [6767.4, 4293.9]),
    ],
)
def test_maximum_likelihood_matches_an_independent_program(formula, loglik, count, values, ends):
    options = CONSTANT | {"vulnerability": formula}
    fit = abundia.fit({"data": SIMULATED, "model": options, "fit": {"method": "ml"}})
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(loglik, abs=1e-3), count)
    assert fit.aic == pytest.approx(2 * count - 2 * loglik, abs=2e-3)
    assert fit.parameters["estimate"].tolist() == pytest.approx(values, rel=1e-3)
    assert fit.abundance["estimate"].iloc[[0, -1]].tolist() == pytest.approx(ends, rel=1e-3)


def test_the_default_is_near_the_simulated_truth():
    abundance = abundia.fit({"data": SIMULATED}).abundance
    truth = pd.read_csv(SAMPLES / "simulated" / "truth.csv")["abundance"]
    assert (np.abs(abundance["estimate"] - truth) < 3.5 * abundance["se"]).all()


def test_the_elk_interval_holds_the_textbook_estimate(shared):
    folder = shared / "data" / "harvest" / "elk"
    fit = abundia.fit(
        folder / "harvest.csv", telemetry=folder / "telemetry.csv", reporting=folder / "reporting.csv"
    )
    assert fit.abundance["lower"].iloc[-1] < 1991 < fit.abundance["upper"].iloc[-1]
    assert fit.verdict != "unreliable"
    assert any('pooled as "10+"' in note for note in fit.notes)


def test_the_tables_agree_with_each_other(otter):
    totals = otter.abundance["estimate"].to_numpy()
    assert otter.classes.groupby("year")["estimate"].sum().to_numpy() == pytest.approx(totals)
    assert otter.recruits["estimate"].tolist() == otter.classes.query("age == 'young'")["estimate"].tolist()
    assert otter.trend["estimate"] ** 5 == pytest.approx(totals[-1] / totals[0])
    left = otter.classes["estimate"] * (1 - otter.harvest_rates["estimate"]) * otter.survival["estimate"]
    carried = left.groupby(otter.classes["year"]).sum().to_numpy()
    assert otter.after_steps.query("step == 'survival'")["estimate"].to_numpy() == pytest.approx(carried)
    assert carried[:-1] + otter.recruits["estimate"].to_numpy()[1:] == pytest.approx(totals[1:])
    assert (otter.abundance["lower"] >= pd.read_csv(OTTER).iloc[:, 1:4].sum(axis=1) - 1e-6).all()
    assert (otter.loglik, otter.aic, otter.n_parameters) == (None, None, None)


@settings(max_examples=8)
@given(st.floats(-6, 6), st.permutations(range(6)), st.permutations(range(5)))
def test_the_unit_of_effort_and_the_order_of_rows_and_columns_do_not_matter(otter, power, rows, columns):
    harvest = pd.read_csv(OTTER)
    fit = abundia.fit(harvest.assign(effort=harvest["effort"] * 10**power).iloc[rows, columns])
    pd.testing.assert_frame_equal(fit.abundance, otter.abundance, rtol=1e-6)
    pd.testing.assert_frame_equal(fit.parameters, otter.parameters, rtol=1e-6)


def test_long_and_across_layouts_give_the_same_fit(otter):
    wide = pd.read_csv(OTTER)
    long = wide.melt(["year", "effort"], var_name="age", value_name="count")
    across = wide.set_index("year").T.rename_axis("age").reset_index()
    for layout in (long, across):
        pd.testing.assert_frame_equal(abundia.fit(layout).abundance, otter.abundance, rtol=1e-9)


def test_two_files_may_name_a_class_differently(otter):
    harvest = pd.read_csv(OTTER)
    fit = abundia.fit({"data": {"harvest": [harvest[:3], harvest[3:].rename(columns={"young": "Juvenile"})]}})
    pd.testing.assert_frame_equal(fit.classes, otter.classes)
    assert any('"juvenile" was read as "young"' in note for note in fit.notes)


def test_unaged_animals_raise_abundance_without_passing_for_aged_ones():
    harvest = pd.read_csv(SIMULATED["harvest"])
    ages = harvest.columns[1:5]
    tenth = harvest.assign(**(harvest[ages] / 10), total_harvest=harvest[ages].sum(axis=1))
    model = {"counts": "negative-binomial", "recruitment": "free"}
    whole, sampled = (
        abundia.fit({"data": SIMULATED | {"harvest": counts}, "model": model}) for counts in (harvest, tenth)
    )
    assert (sampled.abundance["estimate"] / whole.abundance["estimate"]).between(0.8, 1.25).all()
    precision = [(fit.recruits["se"] / fit.recruits["estimate"]).mean() for fit in (whole, sampled)]
    assert precision[1] > precision[0]


def test_a_closed_season_and_a_missing_year():
    harvest = pd.read_csv(SIMULATED["harvest"]).astype(float).set_index("year")
    harvest.loc[2015], harvest.loc[2017] = 0, np.nan
    fit = abundia.fit({"data": SIMULATED | {"harvest": harvest.reset_index()}})
    assert fit.abundance["year"].tolist() == list(range(2005, 2020))
    assert (fit.harvest_rates.query("year == 2015")[["estimate", "upper"]] == 0).all(axis=None)
    assert not fit.residuals.query("data == 'harvest'")["year"].isin([2015, 2017]).any()


def test_a_fixed_parameter_and_a_tight_prior_hold():
    priors = {"survival": {"fixed": 0.7}, "vulnerability": {"mean": 0.1, "sd": 0.001}}
    fit = abundia.fit({"data": {"harvest": OTTER}, "priors": priors})
    assert estimate(fit, "survival").tolist() == [0.7, 0, 0.7, 0.7]
    assert estimate(fit, "vulnerability")[["estimate", "se"]].tolist() == pytest.approx(
        [0.1, 0.001], rel=0.01
    )


def test_a_model_needs_no_table_of_ages():
    truth = 1000 * 1.06 ** np.arange(10)
    counts = table(year=range(2000, 2010), estimate=truth, se=0.05 * truth)
    options = {"ages": ["0", "1+"], "survival": "~ 1", "recruitment": "per-capita"}
    fit = abundia.fit(
        {"data": {"abundance": counts}, "model": options, "priors": {"survival": {"fixed": 0.8}}}
    )
    assert fit.abundance["estimate"].to_numpy() == pytest.approx(truth, rel=0.05)
    assert fit.trend["lower"] < 1.06 < fit.trend["upper"] and fit.harvest_rates.empty


@pytest.mark.parametrize("name", ["herd", "deer", "turkey-year", "marked"])
def test_each_simulated_example_is_ok_and_near_its_truth(name):
    fit = abundia.fit(EXAMPLES / name)
    truth = pd.read_csv(EXAMPLES / name / "truth.csv").groupby("year")["abundance"].sum().to_numpy()
    assert fit.verdict == "ok"
    assert (np.abs(fit.abundance["estimate"] - truth) < 3.5 * fit.abundance["se"]).all()


@pytest.mark.parametrize("seed", range(12))
def test_an_awkward_table_converges_or_says_why_not(seed):
    harvest = RANDOM_TABLES["awkward_table"](np.random.default_rng(seed)).head(15)
    assert RANDOM_TABLES["outcome"](harvest).startswith(("converged", "named failure"))


def test_a_fit_whose_latent_mode_would_vanish_is_guarded_and_says_so():
    """A dip in the harvest may be one in reporting, which was complete in the only two years surveyed."""
    counts = {
        "0": [76, 69, 49, 82, 71, 145, 77],
        "1": [43, 33, 41, 37, 51, 45, 52],
        "2": [27, 27, 15, 35, 17, 33, 20],
        "3+": [50, 48, 42, 64, 50, 55, 45],
    }
    data = {
        "harvest": table(year=range(2000, 2007), **counts, effort=[113, 86, 99, 125, 102, 138, 122]),
        "reporting": table(year=[2000, 2001], surveyed=50, reported=50),
        "abundance": table(year=[2006], estimate=[800], cv=0.2),
    }
    guarded, plain = (
        abundia.fit({"data": data, "model": {"recruitment": "per-capita", "reporting": formula}})
        for formula in ("~ 1 + (1 | year)", "~ 1")
    )
    assert check(guarded, "convergence")["level"] == "ok"
    assert check(guarded, "approximation") is not None and check(plain, "approximation") is None
    assert (np.abs(guarded.abundance["estimate"] - plain.abundance["estimate"]) < plain.abundance["se"]).all()


def test_a_fit_can_be_sent_to_another_process(otter):
    again = pickle.loads(pickle.dumps(otter))
    assert again._run.optima[""].totals == pytest.approx(otter.abundance["estimate"])
