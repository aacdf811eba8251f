"""Do forecasts follow a lasting change? Exits 1 if a target is missed.

    python validation/lasting_change.py [--replicates 100] [--only CHANGE ...] [--designs survey collars]

Two-sex deer herds are simulated here, with none of Abundia's code. The default model is fitted to 20 years,
and projected for 3 under the kill that really followed.
"""

import argparse
import time
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import abundia
from abundia.config.projection import SOURCES, Scenario
from abundia.numerics.parallel.jobs import run_all, using
from abundia.projection.from_fit import Fitted
from abundia.projection.simulate import Projector

FITTED, AHEAD, COLLARS, CLASSIFIED, DRAWS = 20, 3, 40, 300, 1000
CHANGE_FROM, RULE_FROM = 10, 14
SURVEY_YEARS, SURVEY_CV = np.arange(FITTED - 2, 0, -3), 0.12
DESIGNS = {"survey": "with a survey every third year", "collars": "with no survey"}
CHANGES = {
    "none": "Nothing changes",
    "disease": "Adult survival falls by 1 to 2% a year",
    "fawns": "Fawns per doe fall by 4% a year",
    "antler-rule": "An antler rule spares yearling bucks",
}
SEXES, AGES = ["female", "male"], ["0", "1", "2", "3+"]
HAZARDS = np.array([[0.08, 0.16, 0.16, 0.16], [0.10, 0.50, 0.55, 0.55]])
SURVIVAL = np.array([[0.70, 0.88, 0.88, 0.88], [0.68, 0.83, 0.83, 0.83]])
MOST_BIAS, LEAST_COVERAGE, LEAST_OK = 0.10, 0.93, 0.9


class Herd:
    """About 10,000 deer that hold steady until the change, and the records that an agency would keep."""

    def __init__(self, rng, change):
        self.rng, self.change, self.decline = rng, change, rng.uniform(0.01, 0.02)
        lives = SURVIVAL * np.exp(-HAZARDS)
        per_fawn = np.cumprod(np.c_[[1, 1], lives[:, :-1]], axis=1)
        per_fawn[:, -1] /= 1 - lives[:, -1]
        self.fecundity = 2 / (per_fawn * lives)[0, 1:].sum() * rng.lognormal(0, 0.04)
        self.numbers = rng.poisson(10_000 * per_fawn / per_fawn.sum())
        self.totals, self.kills, self.collars, self.ratios = [], [], [], []
        for year in range(FITTED + AHEAD):
            self.advance(year)
        self.surveyed = self.totals * rng.lognormal(0, SURVEY_CV, len(self.totals))

    def advance(self, year):
        rng, since = self.rng, max(year - CHANGE_FROM + 1, 0)
        hazards = HAZARDS * rng.lognormal(0, 0.1) * rng.lognormal(0, 0.1, (2, 1))
        survival = special.expit(special.logit(SURVIVAL) + rng.normal(0, 0.2))
        fecundity = self.fecundity * rng.lognormal(-(0.1**2) / 2, 0.1)
        if self.change == "disease":
            survival[:, 1:] *= (1 - self.decline) ** since
        elif self.change == "fawns":
            fecundity *= 0.96**since
        elif self.change == "antler-rule" and year >= RULE_FROM:
            hazards[1, 1] *= 0.2
        rates, fawns, does = -np.expm1(-hazards), self.numbers[:, 0].sum(), self.numbers[0, 1:].sum()
        seen = rng.binomial(CLASSIFIED, fawns / (fawns + does))
        self.ratios.append([2001 + year, seen, CLASSIFIED - seen])
        for sex, rate, surviving in zip(SEXES, rates[:, -1], survival[:, -1], strict=True):
            shot = rng.binomial(COLLARS, rate)
            died = rng.binomial(COLLARS - shot, 1 - surviving)
            self.collars.append([2001 + year, sex, AGES[-1], COLLARS, shot, died])
        self.totals.append(self.numbers.sum())
        self.kills.append(rng.binomial(self.numbers, rates))
        left = rng.binomial(self.numbers - self.kills[-1], survival)
        born = rng.poisson(fecundity * left[0, 1:].sum() / 2, 2)
        self.numbers = np.c_[born, left[:, :-2], left[:, -2:].sum(axis=1)]

    def analysis(self, design):
        """Collars are on from the eleventh year."""
        harvest = [
            [2001 + year, sex, *counts]
            for year, kill in enumerate(self.kills[:FITTED])
            for sex, counts in zip(SEXES, kill, strict=True)
        ]
        collar_columns = ["year", "sex", "age", "at_risk", "harvested", "died"]
        ratios = pd.DataFrame(self.ratios[:FITTED], columns=["year", "numerator", "denominator"])
        survey = {"year": 2001 + SURVEY_YEARS, "estimate": self.surveyed[SURVEY_YEARS], "cv": SURVEY_CV}
        return {
            "data": {
                **({"abundance": pd.DataFrame(survey)} if design == "survey" else {}),
                "harvest": pd.DataFrame(harvest, columns=["year", "sex", *AGES]),
                "telemetry": pd.DataFrame(self.collars[20 : 2 * FITTED], columns=collar_columns),
                "ratio": {"file": ratios, "classes": "0", "per": "does"},
            },
            "groups": {"does": [f"female {age}" for age in AGES[1:]]},
        }

    def real_kill(self):
        kills = np.array(self.kills[FITTED:])
        quota = {
            f"{sex} {age}": kills[:, i, j].tolist()
            for i, sex in enumerate(SEXES)
            for j, age in enumerate(AGES)
        }
        return Scenario(quota=quota)


def replicate(change, design, seed):
    herd, began = Herd(np.random.default_rng(seed), change), time.process_time()
    fit = abundia.fit(herd.analysis(design))
    seconds, last, now = time.process_time() - began, fit.abundance.iloc[-1], herd.totals[FITTED - 1]
    loaded = fit._run.source[0]
    projector = Projector(loaded, [Fitted("", fit._run.optima[""], None, loaded)], seed)
    paths = projector.run(projector.stocks(DRAWS, SOURCES), {"": herd.real_kill()}, AHEAD, SOURCES)[""].totals
    rank = (paths[AHEAD] < herd.totals[-1]).mean()
    return {
        "fit bias": last["estimate"] / now - 1,
        "fit covers": last["lower"] <= now <= last["upper"],
        "ok": fit.verdict == "ok",
        "forecast bias": np.median(paths[AHEAD]) / herd.totals[-1] - 1,
        "90% band holds": 0.05 <= rank <= 0.95,
        "decline stated": (paths[AHEAD] < paths[0]).mean(),
        "decline happened": herd.totals[-1] < now,
        "seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=CHANGES, default=list(CHANGES), metavar="CHANGE")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options, missed = parser.parse_args(), []
    for design, change in product(options.designs, options.only):
        with using(None, None):
            rows = pd.DataFrame(
                run_all(partial(replicate, change, design), range(options.replicates), change)
            )
        seconds, mean, error = rows.pop("seconds"), rows.mean(), rows.sem()
        print(f"{CHANGES[change]}, {DESIGNS[design]} ({seconds.mean():.1f} CPU seconds a fit)")
        for name in rows:
            print(f"  {name:17}{mean[name]:7.1%} ± {error[name]:.1%}")
        missed += [f"{change}, {design}: forecast bias"] * bool(abs(mean["forecast bias"]) > MOST_BIAS)
        missed += [f"{change}, {design}: coverage"] * bool(mean["fit covers"] < LEAST_COVERAGE)
        missed += [f"{change}, {design}: ok"] * bool(change == "none" and mean["ok"] < LEAST_OK)
    print(f"Missed: {', '.join(missed)}" if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    raise SystemExit(main())
