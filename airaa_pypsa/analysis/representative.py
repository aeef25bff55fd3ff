"""The few weather scenarios whose mean is nearest that of them all (methodology 5.2.2, step 1)."""

import math
from itertools import chain, combinations

import numpy as np
import pandas as pd

from airaa_pypsa.errors import InputError, whole_number
from airaa_pypsa.network.case import Label

MOST_COMBINATIONS = 2_000_000
"""Enough for six scenarios of 36."""


def representative_scenarios(
    metrics: pd.Series | pd.DataFrame, size: int, weights: pd.Series | None = None
) -> list[Label]:
    """The labels of the subset whose mean is nearest the mean of all scenarios, out of every combination.

    `metrics` has a row for each scenario. With several columns the distance is Euclidean. Both means follow `weights`,
    and of equally near subsets the first is taken.
    """
    weights = pd.Series(1.0, metrics.index) if weights is None else weights[metrics.index]
    labels = metrics.index[weights > 0]
    values, weight = pd.DataFrame(metrics).loc[labels].to_numpy(float), weights[labels].to_numpy(float)
    if whole_number("subset", size, 1) > len(labels):
        raise InputError(f"subset: {size} is more than the {len(labels)} weather scenarios that there are.")
    if (count := math.comb(len(labels), size)) > MOST_COMBINATIONS:
        raise InputError(
            f"subset: {size} of {len(labels)} scenarios make {count:,} combinations, and at most "
            f"{MOST_COMBINATIONS:,} are tried. Choose fewer, or use every scenario with method='pooled'."
        )
    if not np.isfinite(values).all():
        raise InputError(f"weather: scenario {labels[~np.isfinite(values).all(axis=1)][0]} has no finite metric.")
    subsets = np.fromiter(chain.from_iterable(combinations(range(len(labels)), size)), np.int32).reshape(count, size)
    offsets = weight[:, None] * (values - weight @ values / weight.sum())
    distance = np.linalg.norm(sum(offsets[member] for member in subsets.T), axis=1) / weight[subsets].sum(axis=1)
    is_nearest = distance <= distance.min() + 1e-12 * np.abs(values).max()
    return labels[subsets[is_nearest.argmax()]].tolist()
