"""The time and memory to project the otter example: 10,000 draws × 50 years × 4 scenarios.

python benchmarks/projection.py
"""

import time
import tracemalloc

import abundia
from abundia.cli.examples import EXAMPLES

fit = abundia.fit(EXAMPLES / "otter" / "analysis.toml")
seconds = []
for _ in range(3):
    began = time.process_time()
    abundia.project(fit, years=50, draws=10_000)
    seconds.append(time.process_time() - began)
print(f"{min(seconds):.2f} to {max(seconds):.2f} CPU s")
tracemalloc.start()
abundia.project(fit, years=50, draws=10_000)
print(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at most, beside what the fit holds")
