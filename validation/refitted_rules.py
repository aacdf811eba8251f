"""Does a rule's projection hold when the manager really refits the model each year?

    python validation/refitted_rules.py [--replicates 30]

A projection stands in for each future assessment with the true number times an error. Here, simulated
herds are managed by the same rule with real fits to the data so far, and the two are compared.
"""

import argparse
import time

import numpy as np
import pandas as pd
from forecasts import FITTED, Herd, forecaster

YEARS, RATE = 8, 0.22
MODEL = {"defaults": 1}


def measures(totals, harvest):
    """Both are years by draws. `totals` starts in the last fitted year, and `harvest` a year later."""
    return {
        "yield, as a share of the starting number": (harvest.mean(axis=0) / totals[0]).mean(),
        "yearly change in harvest": (
            np.abs(np.diff(harvest, axis=0)).mean(axis=0) / (harvest.mean(axis=0) + 1e-9)
        ).mean(),
        "years closed": (harvest == 0).sum(axis=0).mean(),
        "chance of a decline": (totals[-1] < totals[0]).mean(),
        "chance of falling by a quarter": (totals[-1] < 0.75 * totals[0]).mean(),
        "chance of falling by half": (totals[-1] < 0.5 * totals[0]).mean(),
    }


def replicate(seed):
    herd = Herd(np.random.default_rng(seed))
    forecast = forecaster(herd, seed, model=MODEL)
    start = forecast({}, 1).totals[0]
    low, high = 0.5 * np.median(start), np.median(start)
    rule = {"harvest_rate": RATE, "closed_below": low, "full_above": high, "cv": float(np.log(start).std())}
    paths, errors = forecast({"rule": rule}, YEARS), []
    for year in range(YEARS):
        # The data end with last year's harvest, so this year's estimate is a forecast of one year.
        estimate = np.median((forecaster(herd, seed, model=MODEL) if year else forecast)({}, 1).totals[1])
        errors.append(np.log(estimate / herd.totals[-1]))
        herd.advance(quota=round(RATE * np.clip((estimate - low) / (high - low), 0, 1) * estimate))
    totals = np.array(herd.totals[FITTED - 1 : -1])[:, None]
    harvest = np.array(herd.harvest[FITTED:])[:, 1:-1].sum(axis=1, keepdims=True)
    return measures(paths.totals, paths.harvest[1:]), measures(totals, harvest), errors, rule["cv"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=30)
    seeds = range(10_000, 10_000 + parser.parse_args().replicates)
    shortcut, refitted, errors, cvs = zip(*map(replicate, seeds), strict=True)
    shortcut, refitted, errors = pd.DataFrame(shortcut), pd.DataFrame(refitted), np.array(errors)
    table = pd.DataFrame({"shortcut": shortcut.mean(), "refitted": refitted.mean()})
    print(table.assign(error=(shortcut - refitted).sem()).round(3).to_string())
    lasting = np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1]
    print(f"CV of the estimates: {np.mean(cvs):.2f} assumed, {errors.std():.2f} real")
    print(f"Their autocorrelation: 0.70 assumed, {lasting:.2f} real. Their bias: {errors.mean():+.1%}")
    print(f"{time.process_time():.0f} CPU s")


if __name__ == "__main__":
    main()
