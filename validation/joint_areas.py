"""Ten small simulated areas, fitted jointly and one by one.

python validation/joint_areas.py [REPLICATES]
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import abundia

simulate = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "herds.py"))["simulate"]


def replicate(seed):
    """About 80 animals harvested a year in each area, and five collars in each of six years."""
    rng = np.random.default_rng(seed)
    harvest, telemetry, truth = simulate(rng, years=12, ages=3, areas=10, recruits=140, collars=5)
    for way in ("joint", "separate"):
        fit = abundia.fit(
            {"data": {"harvest": harvest, "telemetry": telemetry}, "model": {"areas": way, "defaults": 1}},
            jobs=1,
        )
        rows = truth.merge(fit.areas, how="left")
        error = rows["estimate"] / rows["abundance"] - 1
        yield {
            "way": way,
            "absolute error": error.abs().mean(),
            "bias": error.median(),
            "coverage": rows["abundance"].between(rows["lower"], rows["upper"]).mean(),
            "width": ((rows["upper"] - rows["lower"]) / rows["abundance"]).median(),
            "failed": rows["estimate"].isna().mean(),
        }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 60
    results = pd.DataFrame(row for seed in range(count) for row in replicate(seed))
    print(f"Means over {count} replicates, with their Monte Carlo errors:")
    print(results.groupby("way").agg(["mean", "sem"]).round(3).T.to_string())
