"""Fit the real data sets, which are not distributed with Abundia, by the analyses in real/.

python validation/real_data.py DATA_FOLDER [NAME ...] [-o FOLDER]
"""

import argparse
import os
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import abundia

ANALYSES = Path(__file__).resolve().with_name("real")


def lake_trout(path):
    numbers = np.array(
        [word for line in Path(path).read_text().splitlines() for word in line.split("#")[0].split()], float
    )
    years, ages = numbers[:2].astype(int)
    counts, effort = np.split(numbers[2 : 2 + years * (ages + 1)], [years * ages])
    table = pd.DataFrame(counts.reshape(years, ages), columns=[str(3 + age) for age in range(ages)])
    return table.assign(year=1968 + np.arange(years), effort=effort)


def beside_authors(fit):
    theirs = pd.read_csv("harvest/deer-chicago/living_af_culling_all1.csv").set_index("time")
    ours = fit.after_steps.query("step == 'harvest'").set_index("year")[["estimate", "lower", "upper"]]
    table = ours.join(theirs[["mean", "low", "high"]].add_prefix("authors' "))
    print("After each cull:", table.round().astype(int).to_string(), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=sorted(path.stem for path in ANALYSES.glob("*.toml")))
    parser.add_argument("-o", "--output", type=lambda text: Path(text).resolve())
    arguments = parser.parse_args()
    os.chdir(arguments.data)
    for name in arguments.names:
        analysis = tomllib.loads((ANALYSES / f"{name}.toml").read_text(encoding="utf-8"))
        if name == "lake-trout":
            analysis["data"]["harvest"] = lake_trout(analysis["data"]["harvest"])
        began = time.process_time()
        fit = abundia.fit(analysis)
        print(fit, f"{time.process_time() - began:.1f} CPU seconds", sep="\n")
        print(fit.parameters.round(3).to_string(index=False), end="\n\n")
        if name == "chicago-deer":
            beside_authors(fit)
        if arguments.output:
            abundia.save(fit, arguments.output / name)


if __name__ == "__main__":
    main()
