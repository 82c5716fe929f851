"""The narrowest dtype that holds values exactly."""

from collections.abc import Iterable

import numpy as np

_INTEGERS = tuple(map(np.dtype, ("int8", "uint8", "int16", "uint16", "int32")))


def narrowest(values: np.ndarray) -> np.dtype:
    if not values.size:
        return _INTEGERS[0]
    low = float(values.min())
    high = float(values.max())
    fitting = [dtype for dtype in _INTEGERS if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max]
    for dtype in (*fitting[:1], np.dtype("float32")):
        if _exact(values.flat[:256], dtype) and _exact(values, dtype):  # real-valued data fails on the first few
            return dtype
    return np.dtype("float64")


def _exact(values: np.ndarray, dtype: np.dtype) -> bool:
    with np.errstate(over="ignore"):
        return bool(((values.astype(dtype) == values) | (values != values)).all())


def common(dtypes: Iterable[np.dtype]) -> np.dtype:
    """The narrowest block dtype that holds all of these."""
    return np.result_type(*(set(dtypes) or {_INTEGERS[0]}))
