"""How often do the 95% intervals of the trends hold the trends of the true numbers?

    python validation/trends.py [--replicates 80] [--world steady]

Twenty years of five age classes, with 30 collars in each of the last ten, fitted with defaults = 1.
"""

import argparse

import numpy as np

import abundia
from abundia.simulation.replicates import draw
from abundia.simulation.schema import World

POPULATION = {
    "classes": 5,
    "years": 20,
    "abundance": 8000,
    "survival": 0.85,
    "effort": {"sd": 0.15},
    "yearly_sd": 0.1,
}
SAMPLING = {"telemetry": {"years": list(range(11, 21)), "animals": 30, "deaths": True}}
VULNERABILITY = {"steady": {}, "walk": {"walk": 0.07}, "rise": {"change": 0.5}}


def growth(numbers):
    return np.exp(np.polyfit(np.arange(len(numbers)), np.log(numbers), 1)[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=80)
    parser.add_argument("--world", choices=list(VULNERABILITY))
    options = parser.parse_args()
    for name in [options.world] if options.world else VULNERABILITY:
        population = POPULATION | {"vulnerability": {"value": 0.22, **VULNERABILITY[name]}}
        world, covered, errors = World(population=population, sampling=SAMPLING), [], []
        for replicate in range(options.replicates):
            truth, sample = draw(world, 1, replicate)
            trends = abundia.fit({"data": sample.tables(), "model": {"defaults": 1}}).period_trends
            true = [growth(truth), growth(truth[-5:])]
            covered.append((trends["lower"] < true) & (trends["upper"] > true))
            errors.append(trends["estimate"] - true)
        for period, share, error in zip(
            trends["period"], np.mean(covered, 0), np.mean(errors, 0), strict=True
        ):
            print(f"{name}, {period}: coverage {share:.0%}, mean error {100 * error:+.1f} points a year")


if __name__ == "__main__":
    main()
