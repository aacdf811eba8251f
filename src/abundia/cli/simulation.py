"""`abundia diagnose`, `abundia hindcast`, `abundia design` and `abundia study`."""

from pathlib import Path

import abundia
from abundia.cli.options import (
    DEFAULT_OUTPUT,
    DEFAULT_WORKERS,
    OutputOptions,
    WorkerOptions,
    output_folder,
    progress_and_workers,
)
from abundia.cli.results import NO_FURTHER_DATA, FurtherData, default_folder, output_result


def diagnose(
    source: Path,
    /,
    *,
    peels: int = 5,
    starts: int = 20,
    replicates: int = 100,
    years: int = 3,
    origins: int = 5,
    further: FurtherData = NO_FURTHER_DATA,
    workers: WorkerOptions = DEFAULT_WORKERS,
    options: OutputOptions = DEFAULT_OUTPUT,
) -> int:
    """Test a fit: retrospective, leave-out, jitter, prior sensitivity, self-test, residuals, hindcast.

    Args:
        source: A harvest table, an analysis file or a saved fit.
        peels: How many of the last years to leave off, one after another.
        starts: How many jittered starts to try, beside the particle swarm.
        replicates: How many data sets the self-test simulates.
        years: How many years ahead the hindcast predicts.
        origins: From how many years it does so.
    """
    with progress_and_workers("Diagnosing", options, workers):
        fit = abundia.fit(source, seed=options.seed, **further.paths())
        result = abundia.diagnose(
            fit, peels=peels, starts=starts, replicates=replicates, years=years, origins=origins
        )
    return output_result(result, options, default_folder(source, "diagnose"))


def hindcast(
    source: Path,
    /,
    *,
    years: int = 3,
    origins: int = 5,
    further: FurtherData = NO_FURTHER_DATA,
    workers: WorkerOptions = DEFAULT_WORKERS,
    options: OutputOptions = DEFAULT_OUTPUT,
) -> int:
    """Leave out the last years of the surveys, and see how well the model predicts them.

    Args:
        source: A harvest table, an analysis file or a saved fit.
        years: How many years ahead to predict. The refit has their harvest, and no later year.
        origins: How many refits to make. Each has the surveys up to another year.
    """
    with progress_and_workers("Predicting", options, workers):
        fit = abundia.fit(source, seed=options.seed, **further.paths())
        result = abundia.hindcast(fit, years=years, origins=origins)
    return output_result(result, options, default_folder(source, "hindcast"))


def design(
    source: Path,
    /,
    *,
    replicates: int = 40,
    further: FurtherData = NO_FURTHER_DATA,
    workers: WorkerOptions = DEFAULT_WORKERS,
    options: OutputOptions = DEFAULT_OUTPUT,
) -> int:
    """Rank further surveys by how much each would narrow the interval.

    Args:
        source: A harvest table, an analysis file or a saved fit. Its [surveys] are the options.
        replicates: How many times each option's data are simulated and fitted.
    """
    with progress_and_workers("Trying the options", options, workers):
        fit = abundia.fit(source, seed=options.seed, **further.paths())
        result = abundia.survey_design(fit, replicates=replicates)
    return output_result(result, options, default_folder(source, "design"))


def study(
    file: Path,
    /,
    *,
    replicates: int | None = None,
    journal: Path | None = None,
    workers: WorkerOptions = DEFAULT_WORKERS,
    options: OutputOptions = DEFAULT_OUTPUT,
) -> int:
    """Try estimators on simulated populations. Run it again to resume, or with more replicates.

    Args:
        file: A study file.
        replicates: For each scenario. By default as the file says.
        journal: The file that keeps each finished fit. By default the result folder's name plus .journal.
    """
    folder = default_folder(file, "results", kind="study")
    if target := output_folder(options, folder):
        journal = journal or Path(f"{target.resolve()}.journal")
    with progress_and_workers("Simulating", options, workers):
        result = abundia.study(file, replicates=replicates, seed=options.seed, journal=journal)
    return output_result(result, options, folder)
