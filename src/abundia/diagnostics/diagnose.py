"""`diagnose`, and a function for each of its diagnostics alone."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abundia.diagnostics.base import BaseFit, Diagnostic, Row
from abundia.diagnostics.hindcast import HINDCAST
from abundia.diagnostics.jitter import JITTER
from abundia.diagnostics.leave_out import LEAVE_OUT
from abundia.diagnostics.prior_sensitivity import PRIOR_SENSITIVITY
from abundia.diagnostics.residual_tests import RESIDUAL_TESTS
from abundia.diagnostics.result import Diagnosis
from abundia.diagnostics.retrospective import RETROSPECTIVE
from abundia.diagnostics.self_test import SELF_TEST
from abundia.diagnostics.source import AreaFits, FitSource, as_fit, derived_provenance, whole_number
from abundia.errors import FitError, listing
from abundia.inference.areas import join_checks
from abundia.inference.result import Fit
from abundia.model.build import assemble
from abundia.numerics.optimize.solve import one_thread
from abundia.numerics.parallel.jobs import run_all, using
from abundia.results.verdict import Check, check_table, worst

_Task = tuple[str, str, Row, int]
"""An area, the name of a diagnostic, a trial and a seed."""

DIAGNOSTICS = {
    diagnostic.name: diagnostic
    for diagnostic in (
        RETROSPECTIVE,
        LEAVE_OUT,
        JITTER,
        PRIOR_SENSITIVITY,
        SELF_TEST,
        RESIDUAL_TESTS,
        HINDCAST,
    )
}
_DEFAULT_PEELS, _DEFAULT_STARTS, _DEFAULT_REPLICATES = 5, 20, 100
_DEFAULT_YEARS, _DEFAULT_ORIGINS = 3, 5
_TOLERATED_FAILURE_SHARE = 0.1


def diagnose(
    fit: FitSource,
    *,
    peels: int = _DEFAULT_PEELS,
    starts: int = _DEFAULT_STARTS,
    replicates: int = _DEFAULT_REPLICATES,
    years: int = _DEFAULT_YEARS,
    origins: int = _DEFAULT_ORIGINS,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Diagnosis:
    """Run every diagnostic on a fit, and join the findings to its verdict.

    Args:
        fit: A fit, a saved folder, or anything that `abundia.fit` takes.
        peels: How many of the last years to leave off, one after another.
        starts: How many jittered starts to try, beside the particle swarm.
        replicates: How many data sets the self-test simulates.
        years: How many years ahead the hindcast predicts.
        origins: From how many years it does so.
        seed: By default that of the fit. The workers make no difference to the results.
        jobs: How many processes to use. By default every core, unless the job is small.
        scheduler: The address of a Dask scheduler to use instead.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> diagnosis = abundia.diagnose(fit, peels=1, starts=1, replicates=2, jobs=1)  # few, for speed
        >>> print(diagnosis.parts[["part", "verdict"]])
                     part  verdict
        0   retrospective       ok
        1       leave_out       ok
        2          jitter       ok
        3     sensitivity  caution
        4       self_test  caution
        5  residual_tests       ok
        6        hindcast  not run
    """
    counts = dict.fromkeys(DIAGNOSTICS, 0) | {
        "retrospective": whole_number("peels", peels),
        "jitter": whole_number("starts", starts),
        "self_test": whole_number("replicates", replicates),
        "hindcast": (whole_number("years", years), whole_number("origins", origins)),
    }
    return _run(fit, seed, jobs, scheduler, **counts)


def retrospective(
    fit: FitSource, *, peels: int = _DEFAULT_PEELS, jobs: int | None = None, scheduler: str | None = None
) -> Diagnosis:
    """Refit without the last 1 to `peels` years, and give Mohn's rho. Four years always remain.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> statistics = abundia.retrospective(fit, peels=2, jobs=1).statistics
        >>> print(statistics["name"][0], f"{statistics['value'][0]:z.2f}")
        mohn_rho 0.22
    """
    return _run(fit, None, jobs, scheduler, retrospective=whole_number("peels", peels))


def leave_out(fit: FitSource, *, jobs: int | None = None, scheduler: str | None = None) -> Diagnosis:
    """Refit without each data set but the harvest, and without each year.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> refits = abundia.leave_out(fit, jobs=1).leave_out
        >>> print(len(refits), f"years, which move abundance by up to {refits['change'].abs().max():.0%}")
        6 years, which move abundance by up to 16%
    """
    return _run(fit, None, jobs, scheduler, leave_out=0)


def jitter(
    fit: FitSource,
    *,
    starts: int = _DEFAULT_STARTS,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Diagnosis:
    """Look for a better optimum, from scattered starts and by particle swarm.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> searches = abundia.jitter(fit, starts=2, jobs=1).jitter
        >>> print("Better optima:", (searches["gain"] > 0.01).sum())
        Better optima: 0
    """
    return _run(fit, seed, jobs, scheduler, jitter=whole_number("starts", starts))


def prior_sensitivity(fit: FitSource, *, jobs: int | None = None, scheduler: str | None = None) -> Diagnosis:
    """Refit with each prior moved by one SD, and each fixed value and bound by a fifth.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> refits = abundia.prior_sensitivity(fit, jobs=1).sensitivity
        >>> print(f"Abundance moves by at most {refits['change'].abs().max():.0%}")
        Abundance moves by at most 50%
    """
    return _run(fit, None, jobs, scheduler, sensitivity=0)


def self_test(
    fit: FitSource,
    *,
    replicates: int = _DEFAULT_REPLICATES,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Diagnosis:
    """Simulate data from the fit and refit them, to measure bias and coverage if the model is right.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> replicates = abundia.self_test(fit, replicates=3, jobs=1).self_test  # 100 in real use
        >>> print(len(replicates), "data sets; failures:", replicates["failure"].ne("").sum())
        3 data sets; failures: 0
    """
    return _run(fit, seed, jobs, scheduler, self_test=whole_number("replicates", replicates))


def residual_tests(fit: FitSource) -> Diagnosis:
    """Test the quantile residuals for patterns by year, age and cohort, and the yearly effects for drift.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("otter/analysis.toml")  # copied by: abundia example otter
        >>> tests = abundia.residual_tests(fit).residual_tests
        >>> print(tests[["data", "pattern", "p_value"]].head(3).round(1))
              data pattern  p_value
        0  harvest   trend      0.8
        1  harvest    year      1.0
        2  harvest     age      0.9
    """
    return _run(fit, None, None, None, residual_tests=0)


def hindcast(
    fit: FitSource,
    *,
    years: int = _DEFAULT_YEARS,
    origins: int = _DEFAULT_ORIGINS,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Diagnosis:
    """Leave out the last years of every table but the harvest, refit, and predict what was left out.

    Args:
        fit: A fit, a saved folder, or anything that `abundia.fit` takes.
        years: How many years ahead to predict. The refit has their harvest, and no later year.
        origins: How many refits to make. Each has the surveys up to another year, its origin.
        seed: By default that of the fit. The workers make no difference to the results.
        jobs: How many processes to use. By default every core, unless the job is small.
        scheduler: The address of a Dask scheduler to use instead.

    Examples:
        >>> import abundia
        >>> fit = abundia.fit("herd/analysis.toml")  # copied by: abundia example herd
        >>> tested = abundia.hindcast(fit, years=2, origins=1, jobs=1)
        >>> print(tested.hindcast[["origin", "data", "field", "year", "observed", "naive"]].round(2))
           origin       data      field  year  observed  naive
        0    2023  telemetry  harvested  2024      0.18   0.08
        1    2023  telemetry  harvested  2025      0.14   0.08
        2    2023  telemetry       died  2024      0.15   0.13
        3    2023  telemetry       died  2025      0.16   0.13
    """
    counts = whole_number("years", years), whole_number("origins", origins)
    return _run(fit, seed, jobs, scheduler, hindcast=counts)


def _run(
    fit: FitSource, seed: int | None, jobs: int | None, scheduler: str | None, **counts: Any
) -> Diagnosis:
    with using(jobs, scheduler):
        return _run_diagnostics(as_fit(fit), counts, seed)


def _run_diagnostics(fit: Fit, counts: Mapping[str, Any], seed: int | None) -> Diagnosis:
    """`counts` names the diagnostics to run, each with its numbers, such as that of peels or starts."""
    provenance, area_fits = derived_provenance(fit, seed), AreaFits.of(fit)
    tasks, notes, not_run = _plan_trials(area_fits, counts, provenance.record["seed"])
    if fit.settings["fit"].get("method") not in (None, "laplace", "ml"):
        notes.append("Sampling every refit would take too long, so they use the Laplace approximation.")
    trial_rows: dict[str, list[Row]] = {name: [] for name in DIAGNOSTICS}
    fit_of_row: dict[str, list[str]] = {name: [] for name in DIAGNOSTICS}
    results = run_all(partial(_run_trial, area_fits), tasks, "Refits")
    for (area, name, _, _), result in zip(tasks, results, strict=True):
        trial_rows[name] += [row | {"area": area or row.get("area", "")} for row in result]
        fit_of_row[name] += [area] * len(result)
    tables = {name: diagnostic.table(trial_rows[name]) for name, diagnostic in DIAGNOSTICS.items()}

    checks, overview, statistics = [], [], []
    for name in counts:
        diagnostic, table = DIAGNOSTICS[name], tables[name]
        n_trials = sum(task[1] == name for task in tasks)
        ran = (table["failure"] == "").to_numpy()
        by_fit = table[ran].groupby(np.array(fit_of_row[name], dtype=object)[ran], sort=False)
        succeeded = {str(area): rows for area, rows in by_fit}
        by_area = {area: list(diagnostic.checks(rows)) for area, rows in succeeded.items()}
        its_checks = by_area[""] if "" in by_area else join_checks(by_area)
        its_checks += _failure_checks(diagnostic, table["failure"][table["failure"] != ""].tolist(), n_trials)
        verdict = worst(check.level for check in its_checks) if its_checks else "not run"
        overview.append((name, n_trials, int((table["failure"] != "").sum()), verdict))
        statistics += [
            (area, *row) for area, rows in succeeded.items() for row in diagnostic.statistics(rows)
        ]
        checks += its_checks
    if list(counts) == [HINDCAST.name] and not_run:
        # Alone, it would otherwise take the fit's "ok" for predictions that were never tested.
        checks.append(Check("hindcast", "caution", f"{' '.join(not_run)} So those predictions are untested."))
    parts = pd.DataFrame(overview, columns=["part", "trials", "failures", "verdict"])
    types = {"area": "str", "name": "str", "value": "float", "se": "float"}
    return Diagnosis(
        title=fit.title,
        summary=_summary(parts, fit),
        checks=check_table([*checks, *(Check(*row) for row in fit.checks.to_numpy())]),
        notes=[*dict.fromkeys([*not_run, *notes]), *fit.notes],
        parts=parts,
        statistics=pd.DataFrame(statistics, columns=list(types)).astype(types),
        abundance=fit.abundance,
        residuals=fit.residuals,
        **tables,
        _run=provenance,
    )


def _plan_trials(
    area_fits: AreaFits, counts: Mapping[str, Any], seed: int
) -> tuple[list[_Task], list[str], list[str]]:
    """The trials of every area and diagnostic, notes on them, and why others cannot be run."""
    tasks: list[_Task] = []
    notes: list[str] = []
    skipped: dict[tuple[str, str], list[str]] = {}
    for area, inputs in area_fits.inputs.items():
        model = assemble(*inputs, spare_priors=True)
        for name, count in counts.items():
            diagnostic = DIAGNOSTICS[name]
            possible = model.counts_animals or not diagnostic.needs_abundance
            if trials := diagnostic.trials(model, count) if possible else []:
                tasks += [(area, name, trial, seed) for trial in trials]
                notes += diagnostic.notes(model, trials)
            else:
                reason = diagnostic.why_not(model) if possible else "these data hold no count of animals"
                skipped.setdefault((diagnostic.title, reason), []).append(area)
    not_run = []
    for (title, reason), areas in skipped.items():
        where = f" in {listing(areas)}" if len(areas) < len(area_fits.inputs) else ""
        not_run.append(f'"{title}" was not run{where}: {reason}.')
    return tasks, notes, not_run


def quick_checks(base_fit: BaseFit, seed: int) -> Iterator[Check]:
    """The diagnostics that can detect a misspecified model, for a study to run on every replicate."""
    for diagnostic in (RETROSPECTIVE, LEAVE_OUT, RESIDUAL_TESTS):
        # Leaving out each year would take most of the time, and finds bad records rather than a bad model.
        trials = [
            trial
            for trial in diagnostic.trials(base_fit.optimum.model, _DEFAULT_PEELS)
            if trial.get("kind") != "year"
        ]
        table = diagnostic.table(
            [row for trial in trials for row in diagnostic.attempt(base_fit, trial, seed)]
        )
        failed = table["failure"] != ""
        if not failed.all():
            yield from diagnostic.checks(table[~failed])
        yield from _failure_checks(diagnostic, table["failure"][failed].tolist(), len(trials))


def _failure_checks(diagnostic: Diagnostic, reasons: Sequence[str], n_trials: int) -> list[Check]:
    if not reasons:
        return []
    # Random trials stand in for each other. Any other failure leaves a question unanswered.
    is_random = diagnostic.name in ("jitter", "self_test")
    is_tolerable = is_random and len(reasons) <= _TOLERATED_FAILURE_SHARE * n_trials
    finding = (
        f'In "{diagnostic.title}", {len(reasons)} of {n_trials} refits failed, and its findings leave them '
        "out."
    )
    reason = max(dict.fromkeys(reasons), key=reasons.count)
    return [Check("refits", "ok" if is_tolerable else "caution", f"{finding} {reason}")]


def _summary(parts: pd.DataFrame, fit: Fit) -> str:
    faulty = [
        DIAGNOSTICS[name].title.lower()
        for name in parts["part"][parts["verdict"].isin(["caution", "unreliable"])]
    ]
    n_run, failures = int((parts["verdict"] != "not run").sum()), parts["failures"].sum()
    if not n_run:
        finding = "None of the diagnostics asked for applies to this fit."
    elif faulty:
        finding = f"The diagnostics found a fault under {listing(f'“{name}”' for name in faulty)}."
    else:
        finding = (
            "The diagnostics found no fault."
            if fit.verdict == "ok"
            else "The diagnostics add no further fault."
        )
    fit_verdict = "" if fit.verdict == "ok" else f' The fit\'s own verdict was "{fit.verdict}".'
    return f"{finding}{fit_verdict} Of {parts['trials'].sum():,} trials, {failures or 'none'} failed."


def _run_trial(fits: AreaFits, task: _Task) -> list[Row]:
    area, name, trial, seed = task
    with one_thread():
        try:
            return DIAGNOSTICS[name].attempt(fits[area], trial, seed)
        except FitError as error:
            return [trial | {"failure": str(error)}]
