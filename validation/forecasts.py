"""Are forecasts calibrated? Fit 20 simulated years, project 5 more, and compare with what then happens.

    python validation/forecasts.py [--replicates 1000] [--drift] [--mcmc] [--recruitment free]

The populations are simulated here, with none of Abundia's code. The fits skip their tables and checks.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import special

from abundia.config.files import open_analysis
from abundia.config.projection import SOURCES, Scenario
from abundia.inference.mcmc import sample_posterior
from abundia.inference.optimum import first_optimum
from abundia.inference.posterior import Posterior
from abundia.model.inputs import read_inputs
from abundia.numerics.parallel.jobs import using
from abundia.projection.from_fit import Fitted
from abundia.projection.simulate import Projector

FITTED, AHEAD, COLLARS, DRAWS = 20, 5, 40, 1000
AGES = ["0", "1", "2+"]


class Herd:
    """A population of about 3,000, and the records of its harvest and collars."""

    def __init__(self, rng, *, drift=False):
        self.rng, self.hazard, self.survival = rng, rng.uniform(0.15, 0.3), rng.uniform(0.7, 0.85)
        lives = self.survival * np.exp(-self.hazard)
        # Fecundity gives a growth rate near 1, so that declines are neither certain nor impossible.
        growth = rng.normal(1, 0.02)
        self.fecundity = (growth - lives) * growth / lives**2
        young = 1 - lives / growth
        self.numbers = rng.poisson(3000 * np.array([young, young * (1 - young), (1 - young) ** 2]))
        self.harvest, self.telemetry, self.totals = [], [], [self.numbers.sum()]
        efforts, self.log_vulnerability = rng.uniform(0.8, 1.2, FITTED), np.zeros(100)
        if drift:
            # As the default model's priors have it: a random walk, and a line that ends with the data.
            steps = rng.normal(0, abs(rng.normal(0, 0.1)), 100)
            steps[:FITTED] += rng.normal(0, 0.03)
            self.log_vulnerability = steps.cumsum() - steps.cumsum()[:FITTED].mean()
        for effort in efforts:
            self.advance(effort=effort)

    def advance(self, *, effort=None, quota=None):
        """One year. Under a quota, effort is whatever fills it."""
        rng, year = self.rng, len(self.harvest)
        vulnerability = self.hazard * np.exp(self.log_vulnerability[year] + rng.normal(0, 0.1))
        surviving = special.expit(special.logit(self.survival) + rng.normal(0, 0.2))
        if quota is None:
            rate = 1 - np.exp(-vulnerability * effort)
            kill = rng.binomial(self.numbers, rate)
        else:
            kill = rng.multivariate_hypergeometric(self.numbers, int(min(quota, 0.95 * self.totals[-1])))
            rate = kill.sum() / max(self.totals[-1], 1)
            effort = -np.log1p(-rate) / vulnerability
        left = rng.binomial(self.numbers - kill, surviving)
        born = rng.poisson(self.fecundity * np.exp(rng.normal(0, 0.15) - 0.15**2 / 2) * left[1:].sum())
        self.numbers = np.array([born, left[0], left[1:].sum()])
        self.totals.append(self.numbers.sum())
        self.harvest.append([2001 + year, *kill, effort])
        shot = rng.binomial(COLLARS, rate)
        self.telemetry.append([2001 + year, COLLARS, shot, rng.binomial(COLLARS - shot, 1 - surviving)])

    def data(self):
        """Collars go on in the eleventh year."""
        return {
            "harvest": pd.DataFrame(self.harvest, columns=["year", *AGES, "effort"]),
            "telemetry": pd.DataFrame(self.telemetry[10:], columns=["year", "at_risk", "harvested", "died"]),
        }


def forecaster(herd, seed, *, model=None, mcmc=False):
    """A function from a scenario and a number of years to its paths."""
    options = {"method": "mcmc", "chains": 2, "draws": 200, "seed": seed} if mcmc else {}
    loaded = open_analysis({"data": herd.data(), "model": model or {}, "fit": options})
    optimum = first_optimum(loaded, read_inputs(loaded))
    posterior = Posterior(optimum, sample_posterior(optimum)).draws if mcmc else None
    projector = Projector(loaded, [Fitted("", optimum, posterior, loaded)], seed)
    stocks = projector.stocks(DRAWS, SOURCES)
    return lambda scenario, years: projector.run(stocks, {"": Scenario(**scenario)}, years, SOURCES)[""]


def replicate(seed, options):
    herd = Herd(np.random.default_rng(seed), drift=options.drift)
    model = {"recruitment": options.recruitment} if options.recruitment else {}
    forecasts = {"Laplace": forecaster(herd, seed, model=model)}
    if options.mcmc:
        forecasts["MCMC"] = forecaster(herd, seed, model=model, mcmc=True)
    for _ in range(AHEAD - 1):
        herd.advance(effort=herd.harvest[-1][-1])
    for method, forecast in forecasts.items():
        totals = forecast({"effort": 1}, AHEAD).totals
        yield {
            "method": method,
            "rank": (totals[-1] < herd.totals[-1]).mean(),
            "stated": (totals[-1] < totals[0]).mean(),
            "declined": herd.totals[-1] < herd.totals[FITTED - 1],
        }


def report(rows):
    """Print the calibration, and return whether it missed."""
    worst = 0.0
    for level in (0.5, 0.9, 0.95):
        held, error = (abs(rows["rank"] - 0.5) <= level / 2).mean(), np.sqrt(level * (1 - level) / len(rows))
        worst = max(worst, abs(held - level) / error)
        print(f"{level:.0%} band holds the truth {held:.1%} of the time (Monte Carlo error {error:.1%})")
    print(f"The truth is below the 90% band {(rows['rank'] < 0.05).mean():.1%} of the time")
    thirds = rows.groupby(pd.cut(rows["stated"], [0, 1 / 3, 2 / 3, 1], include_lowest=True), observed=True)
    for name, part in [("all", rows), *((f"to {ends.right:.2f}", part) for ends, part in thirds)]:
        error = np.sqrt((part["stated"] * (1 - part["stated"])).sum()) / len(part)
        worst = max(worst, abs(part["stated"].mean() - part["declined"].mean()) / error)
        print(
            f"Chance of decline, {name} ({len(part)}): stated {part['stated'].mean():.1%}, "
            f"happened {part['declined'].mean():.1%} (error {error:.1%})"
        )
    gap = abs(rows["stated"].mean() - rows["declined"].mean())
    print(f"Overall gap: {100 * gap:.1f} points. Largest miss: {worst:.1f} errors")
    # A gap of 3 points cannot be told from chance in fewer replicates.
    return worst > 3 or (gap > 0.03 and len(rows) >= 1000)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--recruitment", help="in place of the default")
    parser.add_argument("--drift", action="store_true", help="let the true vulnerability drift")
    parser.add_argument("--mcmc", action="store_true", help="also forecast from MCMC draws")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.replicates)
    with using(1, None):
        rows = pd.DataFrame(row for seed in seeds for row in replicate(seed, options))
    missed = False
    for method, part in rows.groupby("method"):
        print(method)
        missed |= report(part)
    if options.mcmc:
        gaps = np.diff(rows["stated"].to_numpy().reshape(-1, 2))
        print(f"MCMC's chance less Laplace's: mean {gaps.mean():+.1%}, SD {gaps.std():.1%}")
    print(f"{time.process_time():.0f} CPU s")
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
