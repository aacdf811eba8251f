"""Repeat Berg's (2023) otter AICs with a likelihood written out here, and try the particle swarm on 20 seeds.

His first two rows do not follow from his likelihood. They do follow if the diagonal that the last year cuts
short takes the young's harvest probability for that year's yearlings. That slip exists in this script only.

python validation/otter_published.py
"""

import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import abundia

FOLDER = Path(abundia.__file__).with_name("examples") / "otter-published"
TABLE = pd.read_csv(FOLDER / "harvest.csv")
COUNTS, EFFORT = TABLE[["young", "yearling", "adult"]].to_numpy(), TABLE["effort"].to_numpy()
# By whether vulnerability and survival go by age.
PUBLISHED = {(True, True): 540.493, (True, False): 546.970, (False, True): 701.840, (False, False): 1216.019}


def multinomial(counts, chances):
    return special.gammaln(sum(counts) + 1) + np.sum(
        special.xlogy(counts, chances) - special.gammaln(np.add(counts, 1))
    )


def rates(x, by_age):
    vulnerability, survival = np.split(x[8:], [3 if by_age[0] else 1])
    return 1 - np.exp(-np.outer(EFFORT, vulnerability * np.ones(3))), survival * np.ones(3)


def loglik(x, by_age, slip):
    """x is the first year's numbers and the later recruits in thousands, then the rates."""
    harvested, survival = rates(x, by_age)
    numbers = np.zeros((6, 3))
    numbers[0], numbers[1:, 0] = 1000 * x[:3], 1000 * x[3:8]
    for year in range(5):
        left = numbers[year] * (1 - harvested[year]) * survival
        numbers[year + 1, 1:] = left[0], left[1:].sum()
    expected = numbers * harvested

    def out_of(start, counts, kills):
        chances = np.array(kills) / start
        return multinomial([*counts, start - sum(counts)], [*chances, 1 - chances.sum()])

    cells = {cell: out_of(numbers[cell], [COUNTS[cell]], [expected[cell]]) for cell in np.ndindex(6, 3)}
    total = sum(cells.values()) + cells[0, 2] + cells[5, 0]
    for year, age in [(0, 1), (0, 0), (1, 0), (2, 0), (3, 0)]:
        diagonal = np.arange(year, year + 3 - age), np.arange(age, 3)
        total += multinomial(COUNTS[diagonal], expected[diagonal] / expected[diagonal].sum())
    last = numbers[5, 1] * harvested[5, 0 if slip else 1]
    return total + out_of(numbers[4, 0], [COUNTS[4, 0], COUNTS[5, 1]], [expected[4, 0], last])


def least_aic(by_age, slip):
    sizes = [3 if each else 1 for each in by_age]
    bounds = [(0.5, 20)] * 8 + [(0.05, 0.5)] * sizes[0] + [(0.5, 0.95)] * sizes[1]

    def room(x):
        harvested, survival = rates(x, by_age)
        return (0.5 - harvested - (1 - survival)).ravel()

    ends = [
        optimize.minimize(
            lambda x: -loglik(x, by_age, slip) / 100,
            [level] * 8 + [0.2 / level] * sizes[0] + [0.85] * sizes[1],
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-12, "maxiter": 1000},
        )
        for level in (1.5, 2, 3.5)
    ]
    return 200 * min(end.fun for end in ends if end.success) + 2 * len(bounds)


def product(by_age, **options):
    analysis = tomllib.loads((FOLDER / "analysis.toml").read_text(encoding="utf-8"))
    analysis["data"]["harvest"] = TABLE
    for rate, own in zip(("vulnerability", "survival"), by_age, strict=True):
        analysis["model"][rate] = "~ age" if own else "~ 1"
    return abundia.fit(analysis | {"fit": options}).aic


if __name__ == "__main__":
    rows = []
    for by_age, published in PUBLISHED.items():
        best, began = product(by_age), time.process_time()
        swarms = np.array([product(by_age, optimizer="pso", seed=seed) for seed in range(1, 21)])
        seconds = (time.process_time() - began) / 20
        with np.errstate(invalid="ignore"):
            here = [least_aic(by_age, slip) for slip in (True, False)]
        rows.append([*by_age, published, *here, best, (swarms < best + 0.01).sum(), seconds])
    columns = ["vulnerability by age", "survival by age", "published", "with the slip", "without", "Abundia"]
    print(
        pd.DataFrame(rows, columns=[*columns, "swarms of 20", "seconds each"]).round(3).to_string(index=False)
    )
