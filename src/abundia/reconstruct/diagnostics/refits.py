"""What every diagnostic shares."""

import numpy as np
from scipy import sparse

from abundia.engine.special import Array
from abundia.reconstruct.optimum import Optimum
from abundia.reconstruct.uncertainty import Normal


def yearly(optimum: Optimum) -> tuple[Array, Array, Array]:
    """The estimate, lower and upper of a fit's abundance table, without the cost of its other tables."""
    model = optimum.model
    years, size = len(model.grid.years), model.grid.size
    sums = sparse.csr_array((np.ones(years * size), np.arange(years * size), np.arange(years + 1) * size))
    with np.errstate(all="ignore"):
        found = Normal(optimum).amounts("numbers", sums)
    killed = sum(np.nansum(each.spread(), axis=1) for each in model.harvests)
    return (
        found["estimate"],
        np.maximum(found["lower"], np.minimum(killed, found["estimate"])),
        found["upper"],
    )
