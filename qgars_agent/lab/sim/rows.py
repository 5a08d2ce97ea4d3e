"""Ragged per-node lists as the padded rows that the policy takes."""

from collections.abc import Iterator

import numpy as np

from qgars_agent.policy.arrays import Bools, Ints

# One long queue would otherwise widen every row.
_BANDS = np.array([6, 20, 64])


def padded_rows(node: Ints) -> Iterator[tuple[Ints, Ints, Bools]]:
    """For each band of queue lengths: its nodes, their places in `node`, and which are real.

    Equal values in `node` must be adjacent.
    """
    if not len(node):
        return
    bounds = np.concatenate([[0], 1 + (node[1:] != node[:-1]).nonzero()[0], [len(node)]])
    starts, lengths = bounds[:-1], bounds[1:] - bounds[:-1]
    band = np.searchsorted(_BANDS, lengths)
    for chosen in np.flatnonzero(np.bincount(band)):
        start, length = starts[band == chosen], lengths[band == chosen]
        column = np.arange(length.max())
        present = column < length[:, None]
        yield node[start], start[:, None] + column * present, present
