"""Are forecasts calibrated? Fit 20 simulated years, project 5 more, and compare with what then happens.

    python validation/forecasts.py [--replicates 300] [--recruitment free]

The populations are simulated here, animal by animal, with none of Abundia's code.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import special

import abundia

FITTED, AHEAD, COLLARS = 20, 5, 40
AGES = ["0", "1", "2+"]


def simulate(rng):
    """The data of the fitted years, and abundance in every year. Effort stays at its last value."""
    hazard, survival = rng.uniform(0.15, 0.3), rng.uniform(0.7, 0.85)
    lives = survival * np.exp(-hazard)
    # Fecundity gives a growth rate near 1, so that declines are neither certain nor impossible.
    growth = rng.normal(1, 0.02)
    fecundity = (growth - lives) * growth / lives**2
    young = 1 - lives / growth
    numbers = rng.poisson(3000 * np.array([young, young * (1 - young), (1 - young) ** 2]))
    effort = np.pad(rng.uniform(0.8, 1.2, FITTED), (0, AHEAD + 1), "edge")
    harvest, telemetry, totals = [], [], []
    for year in range(FITTED + AHEAD):
        totals.append(numbers.sum())
        rate = 1 - np.exp(-hazard * effort[year] * np.exp(rng.normal(0, 0.1)))
        surviving = special.expit(special.logit(survival) + rng.normal(0, 0.2))
        kill = rng.binomial(numbers, rate)
        left = rng.binomial(numbers - kill, surviving)
        born = rng.poisson(fecundity * np.exp(rng.normal(0, 0.15) - 0.15**2 / 2) * left[1:].sum())
        numbers = np.array([born, left[0], left[1:].sum()])
        harvest.append([2001 + year, *kill, effort[year]])
        shot = rng.binomial(COLLARS, rate)
        telemetry.append([2001 + year, COLLARS, shot, rng.binomial(COLLARS - shot, 1 - surviving)])
    data = {
        "harvest": pd.DataFrame(harvest[:FITTED], columns=["year", *AGES, "effort"]),
        "telemetry": pd.DataFrame(telemetry[10:FITTED], columns=["year", "at_risk", "harvested", "died"]),
    }
    return data, totals


def replicate(seed, recruitment):
    data, totals = simulate(np.random.default_rng(seed))
    found = abundia.project(
        {"data": data, "model": {"recruitment": recruitment}},
        years=AHEAD,
        draws=1000,
        scenarios={"same": {"effort": 1}},
        seed=seed,
    )
    last, truth = found.abundance.iloc[-1], totals[-1]
    return {
        "50% band": last["q25"] <= truth <= last["q75"],
        "90% band": last["q05"] <= truth <= last["q95"],
        "95% band": last["lower"] <= truth <= last["upper"],
        "below": truth < last["q05"],
        "stated": found.scenarios["p_decline"].iloc[0],
        "declined": truth < totals[FITTED - 1],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--recruitment", default="free")
    options = parser.parse_args()
    rows = pd.DataFrame(replicate(seed, options.recruitment) for seed in range(options.replicates))
    worst = 0.0
    for band, level in (("50% band", 0.5), ("90% band", 0.9), ("95% band", 0.95)):
        error = np.sqrt(level * (1 - level) / len(rows))
        worst = max(worst, abs(rows[band].mean() - level) / error)
        print(f"{band} holds the truth {rows[band].mean():.1%} of the time (Monte Carlo error {error:.1%})")
    print(f"The truth is below the 90% band {rows['below'].mean():.1%} of the time")
    thirds = rows.groupby(pd.cut(rows["stated"], [0, 1 / 3, 2 / 3, 1], include_lowest=True), observed=True)
    for name, own in [("all", rows), *((f"to {ends.right:.2f}", own) for ends, own in thirds)]:
        error = np.sqrt((own["stated"] * (1 - own["stated"])).sum()) / len(own)
        worst = max(worst, abs(own["stated"].mean() - own["declined"].mean()) / error)
        print(
            f"Chance of decline, {name} ({len(own)}): stated {own['stated'].mean():.1%}, "
            f"happened {own['declined'].mean():.1%} (error {error:.1%})"
        )
    print(f"Largest miss: {worst:.1f} errors. {time.process_time():.0f} CPU s")
    return int(worst > 3)


if __name__ == "__main__":
    raise SystemExit(main())
