import numpy as np
import pandas as pd
import pytest
from models import SIMULATED, check, table

import abundia

HARVEST, COLLARS = (pd.read_csv(SIMULATED[key]) for key in ("harvest", "telemetry"))
TRIPLED = HARVEST.assign(**(HARVEST.iloc[:, 1:5] * 3))
UNITS = pd.concat([HARVEST.assign(area="Unit 10"), TRIPLED.assign(area="Unit 9")])


def separately(harvest, **data):
    return abundia.fit(
        {"data": {"harvest": harvest, "telemetry": COLLARS} | data, "model": {"areas": "separate"}}
    )


def test_separate_areas_are_each_fitted_as_if_alone_and_summed(tmp_path):
    fit, alone = separately(UNITS), abundia.fit({"data": SIMULATED})
    in_area = fit.areas.query("area == 'Unit 10'").drop(columns="area").reset_index(drop=True)
    pd.testing.assert_frame_equal(in_area, alone.abundance, rtol=1e-6)
    assert fit.trends["area"].tolist() == ["", "Unit 9", "Unit 10"]
    summed = fit.areas.groupby("year")[["estimate", "lower", "upper"]].sum()
    np.testing.assert_allclose(fit.abundance[list(summed)], summed)
    assert "survival_sd[year, Unit 9]" in fit.parameters["name"].tolist()
    abundia.save(fit, tmp_path)
    assert abundia.load(tmp_path)._run.optima["Unit 10"].totals == pytest.approx(in_area["estimate"])


def test_an_area_that_cannot_be_fitted_is_named_and_stops_no_other():
    empty = HARVEST.assign(area="Lake", **dict.fromkeys(HARVEST.columns[1:5], 0))
    fit = separately(pd.concat([UNITS, empty]))
    assert fit.verdict == "unreliable" and "Lake could not be fitted" in check(fit, "area-failed")["message"]
    assert fit.areas["area"].unique().tolist() == ["Unit 9", "Unit 10"]
    worst = fit.verdicts.query("verdict == 'unreliable'")["area"].tolist()
    assert worst == [check(fit, "area-failed")["area"]] == ["Lake"]


def test_a_count_of_all_areas_cannot_go_into_separate_fits():
    with pytest.raises(abundia.InputError, match='areas = "joint"'):
        separately(UNITS, abundance=table(year=[2010], estimate=[30_000], se=[3000]))


def test_a_joint_fit_lends_one_areas_collars_to_the_other():
    fit = abundia.fit(UNITS, telemetry=COLLARS.assign(area="10"))
    small, large = (fit.areas.query("area == @name") for name in ("Unit 10", "Unit 9"))
    assert large["estimate"].to_numpy() / small["estimate"].to_numpy() == pytest.approx(3, rel=0.15)
    assert fit.areas.groupby("year")["estimate"].sum().to_numpy() == pytest.approx(fit.abundance["estimate"])
    assert (large["se"] / large["estimate"]).mean() < abundia.fit(TRIPLED).abundance.eval(
        "se / estimate"
    ).mean()
