"""Hedge: how far to trust the prior over the baseline.

The two are Hedge's *experts*, and the *trust* λ is the prior's part of the mix. After each epoch
λ's log-odds move by η times the difference in their losses. From λ = 0.5, with η = 4, one epoch in
which the prior loses 1 and the baseline 0 leaves λ at 1 / (1 + e⁴) = 0.018.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats, clamp
from qgars_agent.policy.settings import PolicySettings

# λ stays within 0.018…0.9997. The floor bounds recovery however long a bad spell was. The ceiling
# is high because a lowered pod keeps (1 − λ) of its baseline share.
LOG_ODDS_RANGE = (-4.0, 8.0)


class Hedge:
    """The trust λ in the prior, kept as log-odds. `shape` holds several at once."""

    def __init__(self, settings: PolicySettings, shape: tuple[int, ...] = ()) -> None:
        self.settings = settings
        self._log_odds: Floats = np.zeros(shape)

    @property
    def trust(self) -> Floats:
        if self.settings.hedge == "off":
            return np.ones_like(self._log_odds)
        return np.asarray(np.exp(-np.logaddexp(0, -self._log_odds)))

    def update(self, prior_loss: Floats, baseline_loss: Floats) -> None:
        self._log_odds = self._log_odds + self.settings.eta * (baseline_loss - prior_loss)
        if self.settings.hedge == "clamped":
            self._log_odds = clamp(self._log_odds, *LOG_ODDS_RANGE)
