"""The result of diagnosing a fit."""

from dataclasses import dataclass, field

import pandas as pd

from abundia.diagnostics.hindcast import HINDCAST
from abundia.results.base import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagnosis(Result):
    """A fit's own checks, joined by what its diagnostics found. The table of a part not run is empty.

    Each part's table has area, which is "" unless areas were fitted separately, and ends with
    failure, which is "" unless that refit failed. `change` is the relative change in abundance, and `z` is
    that change in units of what chance would give.
    """

    kind = "diagnosis"

    parts: pd.DataFrame
    """For each part that was asked for: its trials, how many of them failed, and its verdict."""
    statistics: pd.DataFrame
    """By area and name: mohn_rho, and self_test_bias, _rad and _coverage with their Monte Carlo errors.

    For each data set: hindcast_mase, _coverage, _rmse and _naive_rmse, as in "hindcast_mase[index]".
    """
    abundance: pd.DataFrame
    """That of the fit."""
    residuals: pd.DataFrame
    """Those of the fit."""
    retrospective: pd.DataFrame
    """Abundance by year, when the last `peel` years are left off."""
    leave_out: pd.DataFrame
    """Without each data set and each year. se_ratio is how much less well the level is then known."""
    jitter: pd.DataFrame
    """Each search's gain in log-likelihood over the fit."""
    sensitivity: pd.DataFrame
    """Each prior's centre, fixed value or bound, before and after it was moved."""
    self_test: pd.DataFrame
    """For each simulated data set: the median and mean absolute relative error, and the years covered."""
    residual_tests: pd.DataFrame
    """Chi-square tests, by data set and pattern."""
    hindcast: pd.DataFrame = field(default_factory=lambda: HINDCAST.table([]))
    """Each value left out after `origin`, its 95% prediction interval, and `naive`, the last value seen.

    Here area is that of the value, in a joint fit too. `z` is above zero if it was more than predicted.
    """

    def _headline(self) -> pd.DataFrame:
        return self.parts
