"""Fit awkward random tables. Each must end in a converged fit or in a failure that says why.

python validation/random_tables.py [COUNT] [FIRST_SEED]
"""

import sys
import time
import traceback
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import abundia


def awkward_table(rng):
    """3 to 60 years and 2 to 25 classes, from under one animal a year to millions."""
    years, ages = (round(np.exp(rng.uniform(np.log(low), np.log(high)))) for low, high in ((3, 60), (2, 25)))
    recruits = 10 ** rng.uniform(0.7, 7.5)
    hazard = rng.lognormal(-1.7, 0.8) * rng.lognormal(0, rng.choice([0, 0.5]), ages)
    survival, noise = rng.uniform(0.3, 0.97), rng.choice([0, 0.1, 0.5])
    effort = rng.lognormal(0, rng.choice([0.05, 0.5]), years)
    numbers, rows = rng.poisson(recruits * (0.8 * survival) ** np.arange(ages)), []
    for year in range(years):
        killed = rng.binomial(numbers, 1 - np.exp(-hazard * effort[year] * rng.lognormal(0, noise)))
        rows.append(killed)
        left = rng.binomial(numbers - killed, survival)
        born = rng.poisson(recruits * rng.lognormal(0, 2 * noise)) * (rng.random() > 0.05)
        numbers = np.concatenate([[born], left[:-1]])
        numbers[-1] += left[-1]
    counts = np.array(rows)
    if rng.random() < 0.25:
        counts[rng.integers(years)] = 0
    table = pd.DataFrame(counts, columns=[*map(str, range(ages - 1)), f"{ages - 1}+"])
    table.insert(0, "year", 1960 + np.arange(years))
    return table.assign(effort=effort) if rng.random() < 0.7 else table


def outcome(table):
    try:
        fit = abundia.fit(table)
    except (abundia.FitError, abundia.InputError) as error:
        return f"named failure: {str(error)[:70]}"
    for name in ("abundance", "classes", "harvest_rates", "survival", "trends"):
        if not np.isfinite(getattr(fit, name)[["estimate", "se", "lower", "upper"]].to_numpy()).all():
            return f"FAULT: {name} is not finite"
    converged = fit.checks.set_index("id")["level"]["convergence"] == "ok"
    return f"{'converged' if converged else 'said that it did not converge'}, {fit.verdict}"


if __name__ == "__main__":
    warnings.simplefilter("error")
    count, first = (int(word) for word in [*sys.argv[1:], *["500", "0"][len(sys.argv) - 1 :]])
    outcomes = Counter()
    for seed in range(first, first + count):
        table, began = awkward_table(np.random.default_rng(seed)), time.process_time()
        try:
            found = outcome(table)
        except Exception:
            found = "FAULT: traceback"
            traceback.print_exc()
        outcomes[found] += 1
        if not found.startswith("converged") or time.process_time() - began > 20:
            print(f"seed {seed}, {table.shape}: {found} ({time.process_time() - began:.1f} s)", flush=True)
    print(*(f"{number:4d}  {found}" for found, number in outcomes.most_common()), sep="\n")
    sys.exit(any(found.startswith("FAULT") for found in outcomes))
