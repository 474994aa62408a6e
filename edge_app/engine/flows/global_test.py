"""The global test: χ² of the balances on a window's means, against noise and calibration."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from edge_app.engine.arrays import Z95
from edge_app.engine.estimates import Imbalance
from edge_app.engine.flows.blocks import Samples, comparable_means
from edge_app.engine.flows.meters import Meters

FALSE_ALARMS = 0.003  # on a healthy skid


class GlobalTest(NamedTuple):
    chi_square: float | None
    dof: int
    imbalances: tuple[Imbalance, ...]

    @property
    def failed(self) -> bool:
        return bool(self.dof and chdtrc(self.dof, self.chi_square) < FALSE_ALARMS)


def global_test(meters: Meters, samples: Samples) -> GlobalTest:
    mean, variance = comparable_means(meters, samples, np.arange(len(samples.times)))
    read, mean = ~np.isnan(mean), np.nan_to_num(mean)
    reduced, covariance = meters.balances.reduced(read), meters.covariance(mean, variance)
    misfit = reduced.misfit(mean)
    chi_square = float(misfit @ reduced.information(covariance) @ misfit) if reduced.dof else None
    imbalances = tuple(
        Imbalance(equation, float(row @ mean), Z95 * abs(float(row @ covariance @ row)) ** 0.5)
        for equation, row in zip(meters.network.balances, meters.balances.matrix, strict=True)
        if read[row != 0].all()
    )
    return GlobalTest(chi_square, reduced.dof, imbalances)
