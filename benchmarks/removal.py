"""CPU time of `abundia.removal` on 10,000 simulated three-pass sites, from a CSV file to the result.

Run: python benchmarks/removal.py
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import abundia

SIMULATED = Path(__file__).resolve().parents[2] / "shared/data/depletion/simulated_sites.csv"


def write_sites(path: Path, scale: int) -> Path:
    rng = np.random.default_rng(1)
    left, p = rng.integers(20, 101, 10_000) * scale, rng.uniform(0.3, 0.7, 10_000)
    table = pd.DataFrame({"site": range(10_000)})
    for name in ("pass1", "pass2", "pass3"):
        table[name] = rng.binomial(left, p)
        left = left - table[name]
    table.to_csv(path, index=False)
    return path


def seconds(path: Path, repeats: int = 5, **options: Any) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        abundia.removal(path, **options)
        times.append(time.process_time() - start)
    return float(np.median(times))


def main() -> int:
    abundia.removal([38, 26, 12])
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        small = SIMULATED if SIMULATED.exists() else write_sites(Path(folder, "small.csv"), 1)
        large = write_sites(Path(folder, "large.csv"), 100_000)
        for method, target in (("carle-strub", 0.5), ("moran", 5.0)):
            for name, path in (("tens", small), ("millions", large)):
                took = seconds(path, method=method)
                missed |= took > target
                print(f"{method:12} catches in the {name:9} {took:5.2f} s  (target {target} s)")
        print(f"{'pooled':12} catches in the {'tens':9} {seconds(small, 1, pool=True):5.2f} s")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
