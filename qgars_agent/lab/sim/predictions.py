"""The backlog on which Hedge scores its experts.

Scored on the backlog that it ranked, the prior would win however wrong the predictions were. So a
node checks each prediction when its task ends. The worse they have been, the more it scores on a
backlog that uses none: the same formula with every task counted as equally long.
"""

import numpy as np

from qgars_agent.policy.arrays import Floats, Ints

# The newest task's part in a node's average error.
_NEWEST = 0.25
# An error counts as a factor of e³ = 20 at most, so that one wild prediction is soon forgotten.
_LARGEST_LOG_ERROR = 3.0


class PredictionRecord:
    def __init__(self, nodes: int) -> None:
        self._squared_error = np.zeros(nodes)

    def check(self, node: Ints, predicted: Floats, actual: Floats) -> None:
        """Takes tasks that have just finished."""
        error = np.minimum(np.abs(np.log(actual / predicted)), _LARGEST_LOG_ERROR)
        self._squared_error[node] += _NEWEST * (error**2 - self._squared_error[node])

    def backlog(self, node: Ints, predicted: Floats, counted: Floats) -> Floats:
        """A geometric mean of the backlog from predictions and the one from counting tasks."""
        credit = np.exp(-self._squared_error[node])
        return np.asarray(predicted**credit * counted ** (1 - credit))
