"""Each kind of evidence against a calculation by hand, on one small population."""

import numpy as np
import pytest
from models import CONSTANT, build, evidence, table, unknowns
from scipy import stats

from abundia import InputError

YEARS = [2000, 2001, 2002]
COUNTS = np.array([[130, 90, 70], [150, 80, 100], [100, 60, 75]])
EFFORT = np.array([2.0, 3.0, 1.0])
HAZARD, SURVIVAL = np.array([0.3, 0.2, 0.25]), 0.8
RATE = 1 - np.exp(-np.outer(EFFORT / 2, HAZARD))
N = np.array([[500.0, 400, 300], [450, 0, 0], [700, 0, 0]])
for year in (0, 1):
    left = N[year] * (1 - RATE[year]) * SURVIVAL
    N[year + 1, 1:] = left[0], left[1:].sum()
KILL = N * RATE


def harvest(**more):
    return table(year=YEARS, **dict(zip(("0", "1", "2+"), COUNTS.T, strict=True)), effort=EFFORT, **more)


def loglik(name, data, values=(), **options):
    model = build(
        {"data": {"harvest": harvest(), **data}, "model": CONSTANT | {"vulnerability": "~ age"} | options}
    )
    rates = {f"vulnerability[{age}]": h for age, h in zip(("0", "1", "2+"), HAZARD, strict=True)}
    theta = unknowns(model, rates | {"survival": SURVIVAL} | dict(values), [*N[0], *N[1:, 0]])
    return pytest.approx(evidence(model, name).loglik(model.trajectory(theta[:, None])), abs=1e-7)


def lognormal(observed, median, sigma):
    return stats.norm.logpdf(np.log(observed), np.log(median), sigma).sum()


def test_poisson_harvest():
    assert stats.poisson.logpmf(COUNTS, KILL).sum() == loglik("harvest", {})


def test_negative_binomial_harvest():
    expected = stats.nbinom.logpmf(COUNTS, 25, 25 / (25 + KILL)).sum()
    assert expected == loglik("harvest", {}, {"extra_cv": 0.2}, counts="negative-binomial")


@pytest.mark.parametrize("column", ["unaged", "total_harvest"])
def test_aged_animals_are_a_sample_of_the_total(column):
    unaged, aged = np.array([40, 0, 15]), COUNTS.sum(axis=1)
    expected = stats.poisson.logpmf(aged + unaged, KILL.sum(axis=1)).sum()
    expected += sum(stats.multinomial.logpmf(COUNTS[i], aged[i], KILL[i] / KILL[i].sum()) for i in range(3))
    given = {column: unaged if column == "unaged" else aged + unaged}
    assert expected == loglik("harvest", {"harvest": harvest(**given)})


def test_a_year_without_ages_gives_its_total_and_a_missing_year_nothing():
    gappy = harvest(total_harvest=[290, np.nan, 330]).astype(float)
    gappy.loc[1:, ["0", "1", "2+"]] = np.nan
    # The last total depends on the missing year's effort, which must not be lost with its counts.
    expected = stats.poisson.logpmf([*COUNTS[0], 330], [*KILL[0], KILL[2].sum()]).sum()
    assert expected == loglik("harvest", {"harvest": gappy})


def test_a_class_of_several_ages_sums_their_expected_kill():
    pooled = table(year=YEARS, **{"0": COUNTS[:, 0], "1-2": COUNTS[:, 1], "3+": COUNTS[:, 2]})
    model = build({"data": {"harvest": pooled}, "model": CONSTANT})
    theta = unknowns(model, {"vulnerability": 0.3, "survival": 0.8}, [500, 400, 300, 200, 450, 700])
    alive, expected = np.array([500.0, 400, 300, 200]), 0
    for counts, recruits in zip(COUNTS, (450, 700, 0), strict=True):
        kill = alive * (1 - np.exp(-0.3))
        expected += stats.poisson.logpmf(counts, [kill[0], kill[1] + kill[2], kill[3]]).sum()
        left = (alive - kill) * 0.8
        alive = np.array([recruits, left[0], left[1], left[2] + left[3]])
    assert model.harvests[0].loglik(model.trajectory(theta[:, None])) == pytest.approx(expected)


def test_telemetry_by_age_and_without_it():
    collars = table(year=[2000, 2001], age=["1", ""], at_risk=[30, 40], harvested=[7, 15], died=[4, 3])
    chances = [RATE[0, 1], KILL[1].sum() / N[1].sum()]
    expected = stats.binom.logpmf([7, 15], [30, 40], chances) + stats.binom.logpmf([4, 3], [23, 25], 0.2)
    assert expected.sum() == loglik("telemetry", {"telemetry": collars})


def test_reporting_thins_the_harvest():
    arguments = {"reporting": table(year=[2001], surveyed=[50], reported=[41])}, {"reporting": 0.7}
    assert stats.binom.logpmf(41, 50, 0.7) == loglik("reporting", *arguments, reporting="~ 1")
    assert stats.poisson.logpmf(COUNTS, 0.7 * KILL).sum() == loglik("harvest", *arguments, reporting="~ 1")


def test_a_survey_of_the_whole_kill():
    survey = {"harvest_survey": table(year=[2001], estimate=[400], se=[40])}
    expected = lognormal(400, KILL[1].sum(), np.sqrt(np.log(1.01)))
    assert expected == loglik("harvest_survey", survey, {"reporting": 0.7}, reporting="~ 1")


def test_an_abundance_estimate_of_some_classes_after_a_step():
    survey = table(year=[2001], estimate=[500], lower=[400], upper=[625], level=[90])
    source = {"file": survey, "after": "harvest", "classes": ["1", "2+"]}
    expected = lognormal(500, (N - KILL)[1, 1:].sum(), np.log(1.25) / stats.norm.ppf(0.95))
    assert expected == loglik("abundance", {"abundance": source})


def test_an_index_with_a_lag_a_weight_and_an_estimated_error():
    source = {
        "file": table(year=[1999, 2000, 2001], value=[5, 4, 8]),
        "classes": "0",
        "lag": 1,
        "weight": 0.5,
    }
    expected = 0.5 * lognormal([5, 4, 8], 0.01 * N[:, 0], 0.3)
    assert expected == loglik("index", {"index": source}, {"detection": 0.01, "index_sigma": 0.3})


@pytest.mark.parametrize(
    ("errors", "density"),
    [
        ("student", stats.t(4).pdf),
        ("robust", lambda z: (np.exp(-(z**2) / 2) + 0.01) / np.sqrt(2 * np.pi)),
    ],
)
def test_errors_that_forgive_an_outlier(errors, density):
    source = {"file": table(year=YEARS, value=[12, 11, 90]), "errors": errors, "sigma": 0.2}
    expected = np.log(density(np.log([12, 11, 90] / (0.01 * N.sum(axis=1))) / 0.2) / 0.2).sum()
    assert expected == loglik("index", {"index": source}, {"detection": 0.01})


def test_robust_errors_need_a_stated_sigma():
    with pytest.raises(InputError, match="student"):
        loglik("index", {"index": {"file": table(year=YEARS, value=[1, 2, 3]), "errors": "robust"}})


def test_ratios_from_counts_and_from_an_estimate():
    which = {"classes": "0", "per": "2+"}
    counted = {"file": table(year=[2002], numerator=[70], denominator=[45]), **which}
    assert stats.binom.logpmf(70, 115, N[2, 0] / (N[2, 0] + N[2, 2])) == loglik(
        "ratio", {"ratio": counted}, {"ratio_extra_cv": 1e-6}
    )
    estimated = {"file": table(year=[2002], estimate=[1.6]), "sigma": 0.1, **which}
    assert lognormal(1.6, N[2, 0] / N[2, 2], 0.1) == loglik("ratio", {"ratio": estimated})


def test_an_age_sample_is_a_multinomial_draw_from_the_living():
    sample = {"age_sample": table(year=[2001], **{"0": 12, "1": 7, "2+": 15})}
    assert stats.multinomial.logpmf([12, 7, 15], 34, N[1] / N[1].sum()) == loglik("age_sample", sample)


def test_productivity():
    fecundity = N[1, 0] / ((N - KILL)[0, 1:].sum() * SURVIVAL)
    broods = {"productivity": table(year=[2001], broods=[20], young=[26])}
    assert stats.poisson.logpmf(26, 20 * fecundity) == loglik("productivity", broods)


def test_live_recaptures_are_on_total_survival():
    first, second = (1 - RATE[0, 0]) * SURVIVAL, (1 - RATE[1, 1]) * SURVIVAL
    chances = [first * 0.6, first * 0.4 * second * 0.6]
    marray = table(release_year=[2000], age="0", released=[100], **{"2001": 35, "2002": 9, "never": 56})
    expected = stats.multinomial.logpmf([35, 9, 56], 100, [*chances, 1 - sum(chances)])
    assert expected == loglik("recaptures", {"recaptures": marray}, {"recapture": 0.6})


@pytest.mark.parametrize("cause", ["harvest", "any"])
def test_dead_recoveries(cause):
    rates = RATE[[0, 1, 2], [1, 2, 2]]
    living = (1 - rates) * SURVIVAL
    chances = 0.4 * np.cumprod([1, *living[:2]]) * (rates if cause == "harvest" else 1 - living)
    marray = table(
        release_year=[2000], age="1", released=[100], **{"2000": 8, "2001": 7, "2002": 2, "never": 83}
    )
    expected = stats.multinomial.logpmf([8, 7, 2, 83], 100, [*chances, 1 - chances.sum()])
    assert expected == loglik(
        "recoveries", {"recoveries": {"file": marray, "cause": cause}}, {"recovery": 0.4}
    )


def test_sexes_with_their_own_ages_and_a_total_for_a_group():
    aged = table(year=np.repeat([2000, 2001], 5), sex=list("FFFMM") * 2, age=["0", "1", "2+", "0", "1+"] * 2)
    aged["count"] = counts = [12, 9, 14, 10, 30, 11, 8, 12, 13, 25]
    totals = table(year=[2000, 2001], antlerless=[200, 180], antlered=[30, 25])
    analysis = {
        "data": {
            "harvest": [
                aged,
                {"file": totals, "totals": True, "columns": {"ages": ["antlerless", "antlered"]}},
            ]
        },
        "groups": {"antlerless": ["female", "male 0"], "antlered": "male 1+"},
        "model": CONSTANT,
    }
    model = build(analysis)
    values = {"vulnerability": 0.2, "survival": 0.8, "sex_ratio": 0.45}
    theta = unknowns(model, values, [300, 200, 350, 320, 150, 600])
    first = np.array([300, 200, 350, 320, 150])
    left = first * np.exp(-0.2) * 0.8
    second = np.array([270, left[0], left[1] + left[2], 330, left[3] + left[4]])
    expected = 0
    for alive, own, total in zip((first, second), np.reshape(counts, (2, 5)), (200, 180), strict=True):
        kill = alive * (1 - np.exp(-0.2))
        expected += stats.poisson.logpmf([total, own[4]], [kill[:4].sum(), kill[4]]).sum()
        expected += stats.multinomial.logpmf(own[:4], own[:4].sum(), kill[:4] / kill[:4].sum())
    assert model.harvests[0].loglik(model.trajectory(theta[:, None])) == pytest.approx(expected)
