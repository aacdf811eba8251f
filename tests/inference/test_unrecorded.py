"""The stated effect of unrecorded kill, against a fit of the same herd with every kill on record."""

import re

import pandas as pd
import pytest
from models import EXAMPLES, table

import abundia

HARVEST, COLLARS, TRUTH = (
    pd.read_csv(EXAMPLES / "herd" / f"{name}.csv") for name in ("harvest", "telemetry", "truth")
)
SURVEYS = table(year=TRUTH["year"], estimate=TRUTH["abundance"], cv=0.1)
RECORDED = HARVEST.assign(**(0.8 * HARVEST.drop(columns=["year", "effort"])).round())


def stated_error(fit):
    if "moves the estimate by under 2%" in fit.summary:
        return 0.0
    size, side = re.search(r"about (\d+)% too (low|high)", fit.summary).groups()
    return int(size) / 100 * (-1 if side == "low" else 1)


@pytest.mark.parametrize(
    ("data", "model"),
    [
        ({"telemetry": COLLARS}, {}),
        ({"telemetry": COLLARS, "abundance": SURVEYS[::4]}, {"defaults": 1}),
        ({"abundance": SURVEYS}, {}),
        ({"telemetry": COLLARS}, {"estimator": "horvitz-thompson"}),
    ],
)
def test_the_stated_error_is_the_real_one(data, model):
    # Stated, so that the test does not follow the default model.
    rates = {"vulnerability": "~ age + (1 | year)", "survival": "~ 1"}
    short, whole = (
        abundia.fit({"data": data | {"harvest": harvest}, "model": rates | model})
        for harvest in (RECORDED, HARVEST)
    )
    error = short.abundance["estimate"].iloc[-1] / whole.abundance["estimate"].iloc[-1] - 1
    assert stated_error(short) == pytest.approx(error, abs=0.025)


def test_a_fit_with_a_reporting_rate_does_not_say_it():
    priors = {"reporting": {"lower": 0.7, "upper": 0.9}}
    assert "on record" not in abundia.fit({"data": {"harvest": RECORDED}, "priors": priors}).summary
