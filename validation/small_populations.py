"""Coverage of the intervals on simulated populations of 15 to 100 pairs. Exits 1 if one is under 92%.

Run: python validation/small_populations.py [--replicates N] [--jobs N] [--seed N]

The simulation shares no code with Abundia. It follows each female, so the counts, broods and rings are of the
same birds, though the model takes them as independent. A third of the nests fail, so broods are not Poisson.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import abundia

YEARS = 15
FEWEST_PAIRS, MOST_PAIRS = 15, 100
JUVENILE, ADULT, FLEDGLINGS, NEST_SUCCESS, RECAPTURE = 0.2, 0.5, 3.2, 2 / 3, 0.6
SURVIVAL_SD, FECUNDITY_SD, IMMIGRATION_SD, COUNT_CV = 0.25, 0.15, 0.25, 0.1
MODEL = {
    "defaults": 1,
    "ages": ["juvenile", "yearling", "adult"],
    "census": "pre-breeding",
    "sexes": "female",
    "survival": "~ juvenile + (1 | year)",
    "immigration": "~ 1 + (1 | year)",
}
TARGET = 0.92


@dataclass
class Survey:
    pairs: np.ndarray
    """The true number in each year."""
    counts: pd.DataFrame
    broods: pd.DataFrame
    rings: pd.DataFrame
    """A capture history for each ringed female, and her age when she was ringed."""


def simulate(
    first_pairs: int, immigrants: float, rng: np.random.Generator, juvenile: float = JUVENILE
) -> Survey:
    ring_of = np.full(first_pairs, -1)
    histories: list[np.ndarray] = []
    ages, pairs, broods = [], [], []

    def ring(rings: np.ndarray, caught: np.ndarray, year: int, age: str) -> None:
        for bird in np.flatnonzero(caught):
            if rings[bird] < 0:
                rings[bird] = len(histories)
                histories.append(np.zeros(YEARS, dtype=int))
                ages.append(age)
            histories[rings[bird]][year] = 1

    for year in range(YEARS):
        pairs.append(len(ring_of))
        ring(ring_of, rng.random(len(ring_of)) < RECAPTURE, year, "adult")
        mean = FLEDGLINGS * np.exp(FECUNDITY_SD * rng.standard_normal()) / NEST_SUCCESS
        fledged = rng.poisson(mean, len(ring_of)) * (rng.random(len(ring_of)) < NEST_SUCCESS)
        watched = rng.random(len(ring_of)) < 0.7
        broods += [(year, count) for count in fledged[watched]]
        daughters = rng.binomial(fledged, 0.5)
        young = np.full(daughters.sum(), -1)
        ring(young, np.repeat(watched, daughters), year, "juvenile")
        effect = SURVIVAL_SD * rng.standard_normal()
        survivors = [
            birds[rng.random(len(birds)) < special.expit(special.logit(survival) + effect)]
            for birds, survival in ((young, juvenile), (ring_of, ADULT))
        ]
        arriving = rng.poisson(immigrants * np.exp(IMMIGRATION_SD * rng.standard_normal()))
        ring_of = np.concatenate([*survivors, np.full(arriving, -1)])
    true_pairs = np.array(pairs)
    counted = np.round(true_pairs * (1 + COUNT_CV * rng.standard_normal(YEARS))).clip(0).astype(int)
    return Survey(
        true_pairs,
        pd.DataFrame({"year": np.arange(YEARS), "pairs": counted}),
        pd.DataFrame(broods, columns=["year", "fledglings"]),
        pd.DataFrame({"ch": ["".join(map(str, history)) for history in histories], "age": ages}),
    )


def coverage(seed: tuple[int, int]) -> dict[str, float]:
    """One population whose mean size is within the range, and whether each interval holds the truth."""
    rng = np.random.default_rng(seed)
    while True:
        size = np.exp(rng.uniform(np.log(FEWEST_PAIRS), np.log(MOST_PAIRS)))
        immigrants = size * (1 - ADULT - JUVENILE * FLEDGLINGS / 2)
        survey = simulate(round(size), immigrants, rng)
        if FEWEST_PAIRS <= survey.pairs.mean() <= MOST_PAIRS:
            break
    data = {
        "counts": {"file": survey.counts, "errors": "normal"},
        "productivity": {"file": survey.broods, "errors": "negative-binomial"},
        "recaptures": {"file": survey.rings, "first_year": 0},
    }
    try:
        fit = abundia.fit({"data": data, "model": MODEL})
    except abundia.FitError:
        return {"failed": 1.0}
    holds = (fit.abundance["lower"] <= survey.pairs) & (survey.pairs <= fit.abundance["upper"])
    row = {
        "failed": 0.0,
        "ok": float(fit.verdict == "ok"),
        "abundance": holds.mean(),
        "last year's abundance": float(holds.iloc[-1]),
    }
    parameters = fit.parameters.set_index("name")
    truths = {"survival[juvenile]": JUVENILE, "survival[not juvenile]": ADULT, "immigration": immigrants}
    for name, truth in truths.items():
        row[name] = float(parameters["lower"][name] <= truth <= parameters["upper"][name])
    return row


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = pd.DataFrame(pool.map(coverage, [(options.seed, i) for i in range(options.replicates)]))
    for name, values in rows.items():
        print(f"{name:24}{100 * values.mean():6.1f} ± {100 * values.sem():.1f}%")
    return int((rows.drop(columns=["failed", "ok"]).mean() < TARGET).any())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
