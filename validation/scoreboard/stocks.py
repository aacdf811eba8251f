"""Five fish stocks, beside the estimates and predictions of SAM, WHAM and ASAP."""

import time

import numpy as np
import pandas as pd

import abundia

FILES = {
    "harvest": "cn.dat",
    "index": "survey.dat",
    "natural_mortality": "nm.dat",
    "weights": "sw.dat",
    "maturity": "mo.dat",
}
PEERS = ["SAM", "WHAM", "ASAP"]
KEYS = ["survey", "year", "age"]
FARTHEST_FROM_PEERS, LEAST_COVERAGE, MOST_SECONDS = 1.5, 0.9, 10


def analysis(folder):
    return {"title": folder.name, "data": {key: str(folder / name) for key, name in FILES.items()}}


def spawning_biomass(fit, folder):
    """In the last year, at the time of spawning, as the peers give it."""
    year = fit.classes["year"].max()
    numbers, harvested, surviving = (
        table.loc[table["year"] == year, "estimate"].to_numpy()
        for table in (fit.classes, fit.harvest_rates, fit.survival)
    )
    weight, mature, fished_first, died_first = (
        np.loadtxt(folder / f"{name}.dat", skiprows=5, ndmin=2)[-1] for name in ("sw", "mo", "pf", "pm")
    )
    return (numbers * (1 - harvested) ** fished_first * surviving**died_first * weight * mature).sum()


def peers_biomass(folder):
    peers = pd.read_csv(folder / "peers.csv").query("metric == 'SSB'")
    return peers.loc[peers["year"] == peers["year"].max(), "value"].median()


def hindcast_errors(fit, folder):
    """Errors of the log of each survey value of the last three years that all three peers predicted.

    In two stocks ASAP numbers the surveys differently, so each peer's rows are matched by the value observed.
    """
    ours = abundia.hindcast(fit, years=3, origins=1).hindcast
    ours = ours[ours["observed"] > 0].astype({"age": int})
    ours = ours.assign(log_observed=np.log(ours["observed"]))
    errors = ours[["data", "year", "age", "log_observed"]].assign(
        Abundia=np.log(ours["estimate"].clip(lower=ours.groupby("data")["observed"].transform("min") / 2)),
        held=ours["observed"].between(ours["lower"], ours["upper"]),
    )
    for peer, theirs in pd.read_csv(folder / "peer_predictions.csv").groupby("model"):
        pairs = errors.reset_index().merge(theirs, on=["year", "age"], suffixes=("", " by peer"))
        pairs = pairs[np.isclose(pairs["log_observed"], pairs["log_observed by peer"], atol=1e-3)]
        errors[peer] = pairs.groupby("index")["log_predicted"].first()
    models = ["Abundia", *PEERS]
    errors[models] = errors[models].sub(errors["log_observed"], axis=0)
    return errors.dropna()


def root_mean_squares(errors):
    return np.sqrt((errors[["Abundia", *PEERS]] ** 2).mean())


def score(data):
    """Print the scores, and return the targets that were missed."""
    rows, errors = {}, {}
    for folder in sorted(path.parent for path in data.glob("stocks/*/cn.dat")):
        began = time.process_time()
        fit = abundia.fit(analysis(folder))
        seconds = time.process_time() - began
        errors[folder.name] = of_stock = hindcast_errors(fit, folder)
        rows[folder.name] = {
            "values": len(of_stock),
            **root_mean_squares(of_stock),
            "held": of_stock["held"].mean(),
            "biomass over peers'": spawning_biomass(fit, folder) / peers_biomass(folder),
            "CPU s": seconds,
            "verdict": fit.verdict,
        }
    table, together = pd.DataFrame.from_dict(rows, orient="index"), pd.concat(errors)
    overall, held = root_mean_squares(together), together["held"].mean()
    far = table.index[abs(np.log(table["biomass over peers'"])) > np.log(FARTHEST_FROM_PEERS)]
    slow = table.index[table["CPU s"] > MOST_SECONDS]
    table.loc["all"] = {"values": len(together), **overall, "held": held}
    print(
        "RMSE of log survey values, last three years left out", table.round(2).to_string(na_rep=""), sep="\n"
    )
    return [
        *(f"hindcast error below {peer}'s" for peer in PEERS[:2] if overall["Abundia"] >= overall[peer]),
        *["hindcast coverage"] * bool(held < LEAST_COVERAGE),
        *(f"{name}: biomass near the peers'" for name in far),
        *(f"{name}: time" for name in slow),
    ]
