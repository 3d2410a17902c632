"""Arrays as tables of facts."""

from __future__ import annotations

import numpy as np
import pandas as pd


def as_table(weights: np.ndarray, *axes: str) -> pd.DataFrame:
    """A row for each element: its indices, then its weight."""
    indices = np.indices(weights.shape).reshape(weights.ndim, -1)
    return pd.DataFrame({**dict(zip(axes, indices, strict=True)), "weight": weights.ravel()})
