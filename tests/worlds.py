"""Small simulated worlds for the tests of studies, diagnostics and survey design."""

from abundia.simulation.replicates import draw
from abundia.simulation.schema import World

POPULATION = {
    "classes": 3,
    "years": 10,
    "burn_in": 10,
    "abundance": 6000,
    "vulnerability": 0.3,
    "survival": 0.8,
    "effort": {"sd": 0.2},
}
TELEMETRY = {"years": [3, 4, 5], "animals": 60}
CONSTANT = {"vulnerability": "~ 1", "survival": "~ 1", "counts": "poisson"}


def study_of(**changes):
    estimators = {"constant": {"model": CONSTANT, "checks": "none"}}
    study = {"population": POPULATION, "sampling": {"telemetry": TELEMETRY}, "estimators": estimators}
    return study | changes


def simulated(replicate=0, sampling=None, **population):
    """The true totals, and the tables of [data]."""
    sampling = {"telemetry": TELEMETRY} | (sampling or {})
    truth, sample = draw(World(population=POPULATION | population, sampling=sampling), 1, replicate)
    return truth, sample.tables()
