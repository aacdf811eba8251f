"""The scoreboard: the default model on real animals. Exits 1 if a target is missed.

    python validation/real_data.py DATA_FOLDER [--only stocks reindeer herds]

The data are not distributed with Abundia. docs/validation.md says where each set is from.
"""

import argparse
from pathlib import Path

from scoreboard import herds, reindeer, stocks

from abundia.numerics.parallel.jobs import using

PARTS = {"stocks": stocks, "reindeer": reindeer, "herds": herds}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=lambda text: Path(text).resolve())
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options, missed = parser.parse_args(), []
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder.")
    # In one process, so that all the CPU time is counted.
    with using(1, None):
        for name in options.only:
            missed += PARTS[name].score(options.data)
            print()
    print("\n".join(f"MISSED  {target}" for target in missed) or "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    raise SystemExit(main())
