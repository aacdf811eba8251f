"""How often removal and depletion intervals hold the true number, on simulated catches.

Run: python validation/removal.py [FOLDER]

FOLDER may hold a simulated_sites.csv (pass1, pass2, pass3, true_N) to use as the three-pass sites.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import abundia


def report(name: str, result: pd.DataFrame, truth: np.ndarray) -> None:
    covers = (result["lower"] <= truth) & (truth <= result["upper"])
    ok, error = result["status"] == "ok", np.sqrt(np.nanmean((result["estimate"] - truth) ** 2))
    print(
        f"{name:44} n {len(result):6}  covers {covers.mean():6.1%}"
        f"  open above {result['upper_unbounded'].mean():5.1%}"
        f"  below catch {(result['lower'] < result['total']).mean():5.1%}  RMSE {error:7.1f}"
        f"  ok {ok.mean():5.1%}, of which cover {covers[ok].mean():5.1%}"
        f"  first-pass {result['flags'].str.contains('first-pass').mean():5.1%}"
    )


def fish(rng: np.random.Generator, size: np.ndarray, p: np.ndarray) -> pd.DataFrame:
    """A row for each site and pass, where `p` is (sites, passes)."""
    parts = []
    for number, chance in enumerate(p.T, 1):
        caught = rng.binomial(size, chance)
        size = size - caught
        parts.append(pd.DataFrame({"site": range(len(size)), "pass": number, "catch": caught}))
    return pd.concat(parts, ignore_index=True)


def three_passes(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    return rng.integers(20, 101, count), np.tile(rng.uniform(0.3, 0.7, (count, 1)), 3)


def steady(rng: np.random.Generator) -> None:
    if len(sys.argv) > 1:
        table = pd.read_csv(Path(sys.argv[1], "simulated_sites.csv"))
        size = table["true_N"].to_numpy()
    else:
        size, p = three_passes(rng, 10_000)
        table = fish(rng, size, p)
    report("three passes", abundia.removal(table), size)
    report("three passes, wald", abundia.removal(table, interval="wald"), size)
    report("three passes, pooled", abundia.removal(table, pool=True), size)


def harder(rng: np.random.Generator) -> None:
    size, p = three_passes(rng, 4000)
    effort = rng.uniform(0.5, 1.5, p.shape)
    table = fish(rng, size, 1 - (1 - p) ** effort).assign(effort=effort.T.ravel())
    report("unequal effort", abundia.removal(table), size)
    report("two passes", abundia.removal(fish(rng, size, p[:, :2])), size)
    few = rng.integers(3, 20, len(size))
    report("3 to 19 fish", abundia.removal(fish(rng, few, p)), few)
    table = fish(rng, size, p * [1, 0.8, 0.64])
    report("p falls by a fifth each pass", abundia.removal(table), size)
    report("p falls by a fifth each pass, pooled", abundia.removal(table, pool=True), size)


def small_pools(rng: np.random.Generator) -> None:
    seasons = [three_passes(rng, 8) for _ in range(120)]
    results = [abundia.removal(fish(rng, size, p), pool=True) for size, p in seasons]
    report("pools of 8 sites", pd.concat(results, ignore_index=True), np.concatenate([s for s, _ in seasons]))


def regressions(rng: np.random.Generator) -> None:
    size, effort = np.full(2000, 2000), rng.uniform(0.7, 1.3, (2000, 10))
    table = fish(rng, size, -np.expm1(-0.1 * effort)).assign(effort=effort.T.ravel())
    for ricker in (False, True):
        for method, rows in abundia.depletion(table, ricker=ricker).groupby("method"):
            report(f"ten periods, {method}{', ricker' * ricker}", rows, size)


if __name__ == "__main__":
    for study in (steady, harder, small_pools, regressions):
        study(np.random.default_rng(1))
