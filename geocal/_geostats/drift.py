"""A mean that is linear in some covariates."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from geocal._support.messages import listing
from geocal._support.types import Floats
from geocal.errors import InputError


class Drift:
    """Covariates at the sites, centred and scaled so that their units cost no digits."""

    def __init__(self, covariates: Mapping[str, Floats]) -> None:
        self.names = tuple(covariates)
        count = len(covariates[self.names[0]])
        if count <= len(self.names):
            raise InputError(
                f"Too few sites: a drift in {listing(self.names)} needs more than "
                f"{len(self.names)}, and there are {count}. Add sites, or shorten drift=."
            )
        for name, values in covariates.items():
            if np.ptp(values) <= 1e-12 * np.abs(values).max():
                raise InputError(
                    f"The covariate {name!r} is constant ({values[0]:g}) at the sites, so its "
                    "effect cannot be told from the mean. Take it out of drift=."
                )
        self._centres = np.array([values.mean() for values in covariates.values()])
        self._spreads = np.array([values.std() for values in covariates.values()])
        self.columns = self.scaled(covariates)
        unexplained = np.abs(np.linalg.qr(self.columns).R.diagonal()) / np.sqrt(count)
        if (is_dependent := unexplained < 1e-6).any():
            index = int(is_dependent.argmax())
            raise InputError(
                f"At the sites, the covariate {self.names[index]!r} is a linear function of "
                f"{listing(self.names[:index])}, so their effects cannot be told apart. Take it "
                "out of drift=."
            )

    def scaled(self, covariates: Mapping[str, Floats]) -> Floats:
        """The same covariates anywhere, scaled as those at the sites, as (place, covariate)."""
        columns = np.column_stack([covariates[name] for name in self.names])
        return np.asarray((columns - self._centres) / self._spreads)

    def slopes(self, coefficients: Floats) -> dict[str, float]:
        """The change for one unit of each covariate, from the coefficients of `columns`."""
        return dict(zip(self.names, (coefficients / self._spreads).tolist(), strict=True))

    def removed_from(self, values: Floats) -> Floats:
        """What ordinary least squares leaves of the values, as gstat's variogram takes it."""
        anomalies = values - values.mean()
        slopes = np.linalg.lstsq(self.columns, anomalies, rcond=None)[0]
        return np.asarray(anomalies - self.columns @ slopes)
