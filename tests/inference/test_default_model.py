"""What the default model chooses from the data, and herds on which a simpler one goes wrong."""

import numpy as np
import pandas as pd
import pytest
from models import EXAMPLES, SAMPLES, build, check, table

import abundia
from abundia.inference.optimum import Optimum

HARVEST, COLLARS, TRUTH = (
    pd.read_csv(EXAMPLES / "herd" / f"{name}.csv") for name in ("harvest", "telemetry", "truth")
)
AGES = ["0", "1", "2", "3", "4+"]
HERD = {"harvest": HARVEST, "telemetry": COLLARS}
FROM_AGE_ONE = HARVEST.set_axis(["year", "1", "2", "3", "4", "5+", "effort"], axis=1)


def chosen(data, **model):
    return build({"data": data, "model": model}).analysis.model


def test_a_kill_that_is_counted_by_class_leaves_as_counted():
    fit = abundia.fit({"data": HERD})
    taken = (fit.classes["estimate"] * fit.harvest_rates["estimate"]).to_numpy()
    counted = HARVEST[AGES].to_numpy().ravel()
    assert np.abs(taken - counted).max() < 4 * np.sqrt(counted.max())
    assert fit.settings["model"]["counts"] == "poisson"
    assert any("taken as counted" in note for note in fit.notes)


def test_a_kill_of_which_few_are_aged_has_an_error_of_its_own():
    tenth = HARVEST.assign(**(HARVEST[AGES] // 10), total_harvest=HARVEST[AGES].sum(axis=1))
    assert chosen({"harvest": tenth}).counts == "negative-binomial"
    nearly_all = HARVEST.assign(total_harvest=HARVEST[AGES].sum(axis=1) + 20)
    assert chosen({"harvest": nearly_all}).counts == "poisson"


def test_survival_may_change_for_good_only_where_data_could_show_it():
    assert "smooth" in chosen(HERD).survival
    assert "smooth" not in chosen({"harvest": HARVEST}).survival
    assert "smooth" not in chosen({"harvest": HARVEST.tail(6), "telemetry": COLLARS.tail(3)}).survival


def test_recruits_follow_mothers_only_if_they_are_that_years_young():
    assert chosen(HERD).recruitment.model == "per-capita"
    assert chosen({"harvest": FROM_AGE_ONE}).recruitment.model == "mean"
    assert chosen({"harvest": HARVEST.assign(sex="male")}).recruitment.model == "mean"
    assert chosen(HERD, vulnerability="~ age", survival="~ 1").recruitment.model == "free"


def test_a_projection_of_mean_recruits_still_needs_parents(tmp_path):
    abundia.save(abundia.fit({"data": HERD | {"harvest": FROM_AGE_ONE}}), tmp_path)
    projection = abundia.project(tmp_path, years=6, draws=200, scenarios={"hard": {"harvest_rate": 0.9}})
    assert projection.scenarios["ratio"].item() < 0.01


def quota_herd(seed):
    """A steady herd whose kill of cows is cut to a tenth in the last year, while that of bulls doubles."""
    rng, numbers = np.random.default_rng(seed), np.array([[1000, 700, 3000], [1000, 650, 1500]])
    kills, totals = [], []
    for year in range(2001, 2016):
        rates = np.array([[0.08, 0.1, 0.13], [0.1, 0.2, 0.25]]) * rng.lognormal(0, 0.1, (2, 3))
        kill = rng.binomial(numbers, rates * ([[0.1], [2]] if year == 2015 else 1))
        kills += [[year, sex, *counts] for sex, counts in zip(("female", "male"), kill, strict=True)]
        totals.append(numbers.sum())
        left = rng.binomial(numbers - kill, [0.8, 0.92, 0.92])
        numbers = np.c_[rng.poisson(0.33 * left[0, 1:].sum(), 2), left[:, 0], left[:, 1:].sum(axis=1)]
    surveys = table(year=range(2001, 2013, 2), estimate=totals[:12:2], cv=0.08)
    harvest = pd.DataFrame(kills, columns=["year", "sex", "0", "1", "2+"])
    return {"harvest": harvest, "abundance": surveys}, totals[-1]


def test_a_cut_in_one_quota_is_not_read_as_a_fall_in_numbers():
    data, truth = quota_herd(1)
    fit = abundia.fit({"data": data})
    last, rates = fit.abundance.iloc[-1], fit.harvest_rates.query("age == '2+' and sex == 'female'")
    assert last["lower"] < truth < last["upper"]
    assert rates["estimate"].iloc[-1] < 0.25 * rates["estimate"].iloc[-2]


@pytest.mark.parametrize("counts", ["poisson", "negative-binomial"])
def test_no_class_is_smaller_than_its_own_kill(counts):
    harvest = HARVEST.copy()
    harvest.loc[12, "3"] *= 9
    fit = abundia.fit({"data": HERD | {"harvest": harvest}, "model": {"counts": counts}})
    assert (fit.classes["estimate"].to_numpy() >= harvest[AGES].to_numpy().ravel()).all()


def test_collars_and_surveys_together_show_an_unrecorded_kill():
    surveys = table(year=TRUTH["year"], estimate=TRUTH["abundance"], cv=0.05)
    data = HERD | {"harvest": HARVEST.assign(**(0.55 * HARVEST[AGES]).round()), "abundance": surveys}
    fit = abundia.fit({"data": data})
    recorded = fit.parameters.set_index("name").loc["reporting"]
    assert recorded["lower"] < 0.55 < recorded["upper"] < 0.8
    assert check(fit, "missing-kill")["level"] == "caution"
    whole = abundia.fit({"data": data, "priors": {"reporting": {"fixed": 1}}})
    assert check(whole, "missing-kill") is None and check(whole, "conflict")["level"] == "caution"


def test_the_simpler_model_takes_over_with_a_warning(monkeypatch, tmp_path):
    fitted = Optimum.of

    def only_the_first_edition(model, **options):
        if model.analysis.has_latest_defaults:
            raise abundia.FitError("The fit did not converge.")
        return fitted(model, **options)

    monkeypatch.setattr(Optimum, "of", only_the_first_edition)
    fit = abundia.fit({"data": HERD})
    assert check(fit, "simpler-model")["level"] == "caution"
    monkeypatch.undo()
    abundia.save(fit, tmp_path)
    pd.testing.assert_frame_equal(abundia.fit(tmp_path).abundance, fit.abundance, rtol=1e-4)


def test_a_search_that_goes_on_too_long_gives_way_to_the_simpler_model(monkeypatch):
    monkeypatch.setattr("abundia.inference.optimum._MOST_HESSIANS", 5)
    assert check(abundia.fit({"data": HERD}), "simpler-model")["level"] == "caution"


def test_separate_areas_with_different_defaults_repeat_from_their_folder(tmp_path):
    harvest = pd.concat([HARVEST.assign(area=area) for area in ("North", "South")])
    data = {"harvest": harvest, "telemetry": COLLARS.assign(area="North")}
    fit = abundia.fit({"data": data, "model": {"areas": "separate"}})
    abundia.save(fit, tmp_path)
    pd.testing.assert_frame_equal(abundia.fit(tmp_path).areas, fit.areas, rtol=1e-4)
    assert "South" in abundia.load(tmp_path)._repr_html_()


def test_a_fit_saved_by_the_second_release_repeats_and_projects_as_it_did():
    folder = SAMPLES / "fit-second-release"
    stored = abundia.load(folder)
    pd.testing.assert_frame_equal(abundia.fit(folder).abundance, stored.abundance, rtol=1e-4)
    projection = abundia.project(folder, years=3, draws=500, seed=1)
    # As that release printed them.
    assert projection.scenarios["final_estimate"].tolist() == pytest.approx(
        [7792, 9518, 6342, 11662], rel=0.02
    )


def test_real_lake_trout_are_never_fewer_than_were_caught(shared):
    case = shared / "cases/answers/fewer-than-caught"
    caught = pd.read_csv(case / "catch.csv").drop(columns=["year", "effort"], errors="ignore")
    assert (abundia.fit(case / "analysis.toml").classes["estimate"] >= caught.to_numpy().ravel()).all()


def test_real_reindeer_are_no_fewer_than_were_counted(shared):
    case = shared / "cases/answers/reindeer"
    counted = pd.read_csv(case / "summer.csv")["count"].iloc[-1]
    assert counted <= abundia.fit(case / "analysis.toml").abundance["estimate"].iloc[-1] < 1.8 * counted
