"""Populations whose size nobody knows, fitted by the files in analyses/, beside any published estimate."""

import time
import tomllib
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import abundia

ANALYSES = Path(__file__).resolve().with_name("analyses")
MOST_SECONDS = 5
# The textbook's fit, with a tight prior.
ELK_IN_1993 = 1991


def lake_trout(path):
    numbers = np.array(
        [word for line in Path(path).read_text().splitlines() for word in line.split("#")[0].split()], float
    )
    years, ages = numbers[:2].astype(int)
    counts, effort = np.split(numbers[2 : 2 + years * (ages + 1)], [years * ages])
    table = pd.DataFrame(counts.reshape(years, ages), columns=[str(3 + age) for age in range(ages)])
    return table.assign(year=1968 + np.arange(years), effort=effort)


def beside_published(name, fit):
    """Our estimates for the years that have a published one, with that as a column."""
    ours, left = fit.abundance.set_index("year"), fit.after_steps.query("step == 'harvest'").set_index("year")
    if name == "elk":
        return ours.loc[[1993]].assign(published=ELK_IN_1993)
    if name == "chicago-deer":
        theirs = pd.read_csv("harvest/deer-chicago/living_af_culling_all1.csv").set_index("time")["mean"]
        return left.assign(published=theirs)
    if name == "mongoose":
        theirs = pd.read_csv("harvest/mongoose/authors_posterior.csv").set_index("parameter")["mean"]
        return left.assign(published=[theirs[f"n[{year - 1977}]"] for year in left.index])
    return ours.iloc[:0].assign(published=0)


def hindcast_held(fit):
    """How many of the survey values of the last three years the prediction intervals held."""
    rows = abundia.hindcast(fit, years=3, origins=1).hindcast.dropna(subset="estimate")
    return f"{rows['observed'].between(rows['lower'], rows['upper']).sum()} of {len(rows)}" * bool(len(rows))


def scores_of(name, analysis):
    if name == "lake-trout":
        analysis["data"]["harvest"] = lake_trout(analysis["data"]["harvest"])
    began = time.process_time()
    fit = abundia.fit(analysis)
    seconds, last, pairs = time.process_time() - began, fit.abundance.iloc[-1], beside_published(name, fit)
    held = pairs["published"].between(pairs["lower"], pairs["upper"])
    return {
        **last[["year", "estimate", "lower", "upper"]].round().astype(int),
        "over published": (pairs["estimate"] / pairs["published"]).median() if len(pairs) else np.nan,
        "published held": f"{held.sum()} of {len(held)}" * bool(len(held)),
        "hindcast held": hindcast_held(fit),
        "areas": fit.classes["area"].nunique(),
        "CPU s": seconds,
        "verdict": fit.verdict,
    }


def score(data):
    """Print the scores, and return the targets that were missed."""
    with chdir(data):
        rows = {
            path.stem: scores_of(path.stem, tomllib.loads(path.read_text(encoding="utf-8")))
            for path in sorted(ANALYSES.glob("*.toml"))
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print("Other populations, in their last year", table.round(2).to_string(na_rep=""), sep="\n")
    return [f"{name}: time" for name in table.index[(table["areas"] == 1) & (table["CPU s"] > MOST_SECONDS)]]
