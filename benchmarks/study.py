"""Time Berg's design with the default estimator on one core and on two, and watch the memory.

Run: python benchmarks/study.py [REPLICATES [CHECKS]]

CHECKS is "none" (estimates and intervals, the default here) or "fit" (each replicate's verdict too).
It needs psutil, which comes with the cluster extra.
"""

import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import psutil
import tomli_w


def measure(study: Path, jobs: int) -> float:
    command = ["study", study, "-o", study.with_name(f"jobs-{jobs}"), "--jobs", str(jobs), "--quiet"]
    began, memory, cpu = time.perf_counter(), [], {}
    process = psutil.Popen([sys.executable, "-m", "abundia", *command], stdin=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            memory.append(sum(each.memory_info().rss for each in family) / 1e6)
            cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
        time.sleep(0.25)
    if process.returncode:
        sys.exit("The study failed.")
    seconds = time.perf_counter() - began
    along = ", ".join(f"{memory[int(share * len(memory))]:.0f}" for share in (0.25, 0.5, 0.75))
    print(
        f"{jobs} core(s): {seconds:.0f} s, {sum(cpu.values()):.0f} CPU s. All processes held {along} MB "
        f"at the quarters, and at most {max(memory):.0f}."
    )
    return seconds


def main(replicates: str = "10000", checks: str = "none") -> None:
    berg = tomllib.loads((files("abundia") / "examples/study-berg/study.toml").read_text(encoding="utf-8"))
    estimators = {"default": berg["estimators"]["default"] | {"checks": checks}}
    content = berg | {"replicates": int(replicates), "scenarios": {}, "estimators": estimators}
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder) / "study.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
        two, one = measure(study, 2), measure(study, 1)
    print(f"Two cores are {one / two:.2f} times as fast as one.")


if __name__ == "__main__":
    main(*sys.argv[1:])
