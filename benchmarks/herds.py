"""Simulated harvest tables of any size, for the benchmarks and the validation scripts."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit


def simulate(rng, *, years, ages, sexes=1, areas=1, recruits=2000, collars=30, sd=0.1):
    """The harvest, the telemetry of the middle six years, and the true abundance by year and area."""
    labels = [*map(str, range(ages - 1)), f"{ages - 1}+"]
    everywhere = rng.normal(0, sd, (years, 2))
    harvest, telemetry, truth = [], [], []
    for area in range(areas):
        place = {"area": f"U{area + 1}"} if areas > 1 else {}
        local = rng.normal(0, 0.2) if areas > 1 else 0.0
        mean = recruits * 0.62 ** np.arange(ages)
        mean[-1] /= 1 - 0.62
        numbers = rng.poisson(mean, (sexes, ages))
        for year, (hunting, winter) in enumerate(everywhere):
            effort = rng.lognormal(0, 0.15)
            own = rng.normal(0, sd / 2) if areas > 1 else 0.0
            rate = 1 - np.exp(-0.25 * effort * np.exp(local + hunting + own))
            killed = rng.binomial(numbers, rate)
            when = {"year": 2000 + year, **place}
            truth.append({**when, "abundance": numbers.sum()})
            for sex, counts in zip(("female", "male"), killed, strict=False):
                who = {"sex": sex} if sexes > 1 else {}
                harvest.append({**when, **who, **dict(zip(labels, counts, strict=True)), "effort": effort})
            if -3 <= year - years // 2 < 3:
                telemetry.append({**when, "at_risk": collars, "harvested": rng.binomial(collars, rate)})
            left = rng.binomial(numbers - killed, expit(logit(0.8) + winter))
            numbers = np.column_stack([rng.poisson(recruits * rng.lognormal(0, 2 * sd), sexes), left[:, :-1]])
            numbers[:, -1] += left[:, -1]
    return pd.DataFrame(harvest), pd.DataFrame(telemetry), pd.DataFrame(truth)
