"""Do the shipped examples pass MCMC's diagnostics on default settings?

python validation/chains.py [--defaults 1] [EXAMPLE ...]
"""

import argparse
import time
import tomllib
from contextlib import chdir

import abundia
from abundia.cli.examples import EXAMPLES


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "names", nargs="*", default=["otter", "herd", "marked", "deer", "turkey-year", "turkey"]
    )
    parser.add_argument("--defaults", type=int, default=2, help="the edition of the default model")
    options, passed = parser.parse_args(), True
    for name in options.names:
        analysis = tomllib.loads((EXAMPLES / name / "analysis.toml").read_text(encoding="utf-8"))
        # MCMC is for the integrated estimator.
        analysis.setdefault("model", {}).pop("estimator", None)
        analysis["model"]["defaults"] = options.defaults
        began = time.process_time()
        with chdir(EXAMPLES / name):
            (row,) = abundia.fit({**analysis, "fit": {"method": "mcmc"}}, jobs=1).chains.itertuples()
        divergent = row.divergences / (row.chains * row.draws)
        passed &= row.rhat <= 1.01 and row.ess >= 400 and divergent < 0.005
        print(
            f"{name}: {row.chains} × {row.draws} draws, R-hat {row.rhat:.3f}, {row.ess:.0f} effective, "
            f"{divergent:.2%} divergent, {time.process_time() - began:.0f} CPU s",
            flush=True,
        )
    return int(not passed)


if __name__ == "__main__":
    raise SystemExit(main())
