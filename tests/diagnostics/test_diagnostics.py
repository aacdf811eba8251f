"""Each diagnostic against a plain refit, and against a fault that was planted."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from worlds import CONSTANT, POPULATION, simulated, study_of

import abundia
from abundia.cli.examples import EXAMPLES
from abundia.diagnostics import base
from abundia.diagnostics.jitter import JITTER
from abundia.diagnostics.residual_tests import RESIDUAL_TESTS
from abundia.inference.optimum import Optimum
from abundia.simulation.replicates import Replicator, draw
from abundia.simulation.scenarios import open_study

ML = {"fit": {"method": "ml"}}
YEARLY = CONSTANT | {"vulnerability": "~ 1 + (1 | year)"}


def fitted(data, model=CONSTANT, **sections):
    return abundia.fit({"data": data, "model": model, **sections})


def raised(result):
    return set(result.checks["id"][result.checks["level"] != "ok"])


def level(fit):
    return np.log(fit.abundance.set_index("year")["estimate"])


@pytest.fixture(scope="module")
def data():
    return simulated()[1]


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data)


def test_sound_data_pass_everything(fit):
    diagnosis = abundia.diagnose(fit, replicates=60, starts=3, jobs=1)
    assert diagnosis.parts["verdict"].tolist() == ["ok"] * 7 and diagnosis.parts["failures"].sum() == 0
    assert set(map(tuple, fit.checks.to_numpy())) < set(map(tuple, diagnosis.checks.to_numpy()))
    figures = diagnosis.statistics.set_index("name")
    assert figures["value"]["self_test_coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)
    assert abs(figures["value"]["self_test_bias"]) < 0.04 + 3 * figures["se"]["self_test_bias"]


@pytest.mark.parametrize("model", [CONSTANT, {"estimator": "cohort"}])
def test_mohns_rho_is_that_of_fits_to_shorter_tables(data, model):
    data = data | {"abundance": pd.DataFrame({"year": [10], "estimate": [7000], "cv": [0.1]})}
    whole, changes = fitted(data, model, **ML), []
    for last in (9, 8):
        short = {key: frame[frame["year"] <= last] for key, frame in data.items() if key != "abundance"}
        changes.append(np.expm1(level(fitted(short, model, **ML))[last] - level(whole)[last]))
    rho = abundia.retrospective(whole, peels=2).statistics["value"][0]
    assert abs(rho) > 0.01 and rho == pytest.approx(np.mean(changes), abs=1e-4)


def test_falling_vulnerability_shows_in_the_peels():
    collars = {"telemetry": {"years": [1, 2, 3, 4], "animals": 300}}
    data = simulated(0, collars, vulnerability={"value": 0.3, "change": -1.5})[1]
    assert "retrospective" in raised(abundia.retrospective(fitted(data)))


def test_leaving_out_is_fitting_without(data):
    biased = data | {"abundance": pd.DataFrame({"year": [6], "estimate": [3000], "cv": [0.03]})}
    whole = fitted(biased, **ML)
    diagnosis = abundia.leave_out(whole)
    changes = diagnosis.leave_out.set_index("name")["change"]
    assert changes["abundance"] == pytest.approx(
        np.expm1((level(fitted(data, **ML)) - level(whole)).mean()), abs=1e-4
    )
    assert "leave-out-data" in raised(diagnosis)

    blank = data["harvest"].copy()
    blank.loc[blank["year"] == 7, ["0", "1", "2+"]] = np.nan
    whole = fitted(data, **ML)
    expected = np.expm1((level(fitted(data | {"harvest": blank}, **ML)) - level(whole)).drop(7).mean())
    assert abundia.leave_out(whole).leave_out.set_index("name")["change"]["7"] == pytest.approx(
        expected, abs=1e-4
    )


def test_one_bad_year_is_named(data):
    harvest = data["harvest"].copy()
    harvest.loc[harvest["year"] == 7, ["0", "1", "2+"]] *= 2
    checks = abundia.leave_out(fitted(data | {"harvest": harvest})).checks.set_index("id")
    assert checks["level"]["leave-out-year"] == "caution" and "out 7" in checks["message"]["leave-out-year"]


def test_moving_a_prior_or_a_fixed_value_is_stating_another(data):
    def stated(factor, survival):
        priors = {
            "vulnerability": {"lower": 0.1 * factor, "upper": 0.4 * factor},
            "survival": {"fixed": survival},
        }
        return fitted({"harvest": data["harvest"]}, priors=priors)

    whole = stated(1, 0.8)
    changes = abundia.prior_sensitivity(whole).sensitivity.set_index(["name", "direction"])["change"]
    others = {"vulnerability": stated(4 ** (1 / 3.92), 0.8), "survival": stated(1, 4.8 / 5.8)}
    for name, other in others.items():
        assert changes[name, "up"] == pytest.approx(np.expm1((level(other) - level(whole)).mean()), rel=0.01)


def test_the_otters_rest_on_a_bound():
    diagnosis = abundia.prior_sensitivity(EXAMPLES / "otter-published" / "analysis.toml")
    assert "bound on vulnerability from 0.0500" in diagnosis.checks.set_index("id")["message"]["sensitivity"]


def test_other_starts_find_the_optimum_that_a_fit_missed():
    # This likelihood has a second, poorer optimum, at which all the yearly variation is put down to survival.
    plan = open_study(EXAMPLES / "study-gast" / "study.toml")
    scenario = next(candidate for candidate in plan.scenarios if candidate.name == "SD 0.3, 1 year")
    world = scenario.world.model_copy(
        update={"population": scenario.world.population.model_copy(update={"years": 12})}
    )
    model = Replicator(plan).model(replace(scenario, world=world), "AA_RE")
    best = Optimum.of(model, seed=1)
    start = best.solution.unknowns.copy()
    for parameter in model.parameters.named:
        start[parameter.index] = {"vulnerability_sd[year]": -12, "survival_sd[year]": 0}.get(
            parameter.name, 0
        )
    poorer = Optimum.of(model, seed=1, objective=best.objective, start=start)
    gap = poorer.solution.value - best.solution.value
    assert poorer.solution.converged and gap > 0.1
    base_fit = base.BaseFit(poorer, list)
    rows = [row for trial in JITTER.trials(model, 3)[1:] for row in JITTER.attempt(base_fit, trial, 1)]
    table = JITTER.table(rows)
    assert table["gain"].max() == pytest.approx(gap, abs=0.01)
    assert next(iter(JITTER.checks(table.dropna(subset="gain")))).level != "ok"


def test_the_self_test_exposes_an_estimator_that_cannot_recover_its_own_fit():
    diagnosis = abundia.self_test(EXAMPLES / "otter-published" / "analysis.toml", replicates=20)
    assert "self-test" in raised(diagnosis)


@pytest.mark.parametrize(
    ("pattern", "model", "population"),
    [
        ("year", CONSTANT, {"vulnerability": {"value": 0.3, "sd": 0.2}}),
        ("age", CONSTANT, {"classes": 5, "vulnerability": {"value": 0.3, "by_age": [1, 1, 1.5, 1, 1]}}),
        ("drift", YEARLY, {"years": 20, "vulnerability": {"value": 0.3, "change": 1}}),
    ],
)
def test_planted_patterns_are_found(pattern, model, population):
    collars = {"telemetry": {"years": list(range(1, population.get("years", 10) + 1)), "animals": 200}}
    diagnosis = abundia.residual_tests(fitted(simulated(0, collars, **population)[1], model))
    assert f"pattern-{pattern}" in raised(diagnosis)


def test_a_cohort_that_is_misread_is_found():
    data = simulated(0, classes=6, abundance=30000)[1]
    for age in range(1, 4):
        moved = np.round(0.3 * data["harvest"].loc[2 + age, str(age)])
        data["harvest"].loc[2 + age, [str(age), str(age + 1)]] += [-moved, moved]
    assert "pattern-cohort" in raised(abundia.residual_tests(fitted(data)))


def test_the_residual_tests_keep_their_size():
    population = POPULATION | {"classes": 4, "vulnerability": {"value": 0.3, "sd": 0.15}}
    plan = open_study(study_of(population=population, estimators={"it": {"model": YEARLY}}))
    model, rows = Replicator(plan).model(plan.scenarios[0], "it"), []
    first = Optimum.of(model, seed=1)
    for replicate in range(60):
        optimum = first.refit(draw(plan.scenarios[0].world, 1, replicate)[1].into(model))
        rows += RESIDUAL_TESTS.attempt(base.BaseFit(optimum, list), {}, 1)
    shares = (pd.DataFrame(rows).set_index("pattern")["p_value"] < 0.1).groupby("pattern").mean()
    assert len(shares) == 5 and shares.max() < 0.1 + 3 * np.sqrt(0.1 * 0.9 / 60) and shares.mean() > 0.01


def test_failed_refits_are_counted_and_shown(fit, monkeypatch, tmp_path):
    refit = base.BaseFit.refit

    def failing(self, model):
        if not model.observations[0].weights["count"][-7]:
            raise abundia.FitError("No luck.")
        return refit(self, model)

    monkeypatch.setattr(base.BaseFit, "refit", failing)
    diagnosis = abundia.retrospective(fit, peels=4, jobs=1)
    assert diagnosis.parts.iloc[0].tolist() == ["retrospective", 4, 2, "caution"]
    assert "2 of 4 refits failed" in diagnosis.checks["message"][0]
    assert "No luck." in abundia.save(diagnosis, tmp_path).read_text(encoding="utf-8")


def test_a_part_that_cannot_run_says_why(data):
    diagnosis = abundia.retrospective(fitted({key: frame[frame["year"] <= 4] for key, frame in data.items()}))
    assert diagnosis.parts["verdict"][0] == "not run" and "too short" in diagnosis.notes[0]


@pytest.mark.parametrize("options", [{"peels": 0}, {"starts": 1.5}, {"replicates": "many"}, {"seed": -1}])
def test_bad_options(fit, options):
    with pytest.raises(abundia.InputError, match=next(iter(options))):
        abundia.diagnose(fit, **options)


def test_the_command_takes_a_saved_fit(run, fit):
    abundia.save(fit, "saved")
    done = run(
        "diagnose", "saved", "--peels", 2, "--starts", 1, "--replicates", 3, "--strict", "--json", "-o", "out"
    )
    record = json.loads(done.out)
    assert (done.status, record["verdict"]) == (3, "caution") and "too few" in record["checks"][0]["message"]
    assert record["statistics"][0]["value"] == pytest.approx(
        abundia.retrospective(fit, peels=2).statistics["value"][0]
    )
    assert Path("out/report.html").read_text(encoding="utf-8").count("<svg") == 6
