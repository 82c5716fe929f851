"""Labels as arrays of one plain dtype."""

import numbers
import re
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.schema.names import (
    NUMBER,
    TEXT,
    TRUTH_WORDS,
    absent_values,
    as_text,
    factorised,
    is_absent,
    listed,
    null_values,
)

_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_COMMA_ZERO = re.compile(r"(?<=\d),00?$")
_WHOLE = re.compile(r"[+-]?\d{1,18}", re.ASCII)


def as_vector(values: Any, name: str) -> np.ndarray:
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    try:
        # As objects, so that NumPy does not turn the NaN in a list of strings into "nan".
        array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a list or array with one label per sample") from error
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        found = f"has shape {array.shape}" if array.ndim else f"is a {type(values).__name__}"
        raise InputError(f"{name} must hold one label per sample, but it {found}")
    return array


def given_labels(values: Any, name: str) -> np.ndarray:
    """Labels from Python, as they are: numbers and booleans keep their dtype, and text stays text."""
    array = as_vector(values, name)
    if array.dtype.kind == "O":
        array = _from_objects(array, name)
    if array.dtype.kind in "SUT":
        return as_text(array)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: labels must be numbers, text or booleans, not {array.dtype}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        at = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{name}: the label at position {at} is {array[at]}; remove that sample or label it")
    # Zarr has no dtype for extended precision.
    return array.astype(np.float64 if array.dtype.itemsize > 8 else array.dtype.newbyteorder("="), copy=False)


def as_labels(values: Any, name: str) -> np.ndarray:
    """Labels from a file, as bool, int64, float64 or TEXT. Text that is all numbers or truth values is converted."""
    array = given_labels(values, name)
    if array.dtype.kind == "T":
        array = given_labels(_from_text(array), name)
    kind = array.dtype.kind
    if kind == "f":
        whole = (array == np.rint(array)).all() and float(np.abs(array).max(initial=0)) <= 2**53
        return array.astype(np.int64 if whole else np.float64)
    if kind == "u" and int(array.max(initial=0)) >= 2**63:
        return array.astype(TEXT)
    return array.astype(np.int64, copy=False) if kind in "iu" else array


def canonical_labels(labels: np.ndarray) -> np.ndarray:
    """For digests, which must not depend on whether the same labels came from Python or from a file."""
    try:
        return as_labels(labels, "labels")
    except InputError:  # the text "inf" is a fine label in Python
        return labels


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    items = array.tolist()
    for at, item in enumerate(items):
        if is_absent(item):
            raise InputError(f"{name}: the label at position {at} is {item}; remove that sample or label it")
        if not isinstance(item, str | bytes | numbers.Real | np.bool_):
            raise InputError(f"{name}: the label at position {at} is a {type(item).__name__}, not a number or text")
    if not any(isinstance(item, str | bytes) for item in items):
        array = np.array(items)
    return as_text(array) if array.dtype.kind == "O" else array


def _from_text(text: np.ndarray) -> np.ndarray:
    distinct, codes = factorised(text)
    words = [_COMMA_ZERO.sub("", word.strip().replace("\N{MINUS SIGN}", "-")) for word in distinct.tolist()]
    if all(_WHOLE.fullmatch(word) for word in words):
        return np.array([int(word) for word in words], np.int64)[codes]
    if all(NUMBER.fullmatch(word) or _INFINITY.fullmatch(word) for word in words):
        return np.array([float(word) for word in words])[codes]
    if all(word.lower() in TRUTH_WORDS for word in words):
        return np.array([TRUTH_WORDS[word.lower()] for word in words])[codes]
    return text


def spelled_gaps_note(values: np.ndarray, name: str) -> list[str]:
    """For labels from a source with a null of its own, where a word such as NA may be meant as a class."""
    if values.dtype.kind not in "OT" or not (absent := absent_values(values)).any():
        return []
    words = factorised(as_text(values[absent][~null_values(values[absent])]))[0]
    note = f"{name}: the label {listed(words)} counts as missing; if it is a class, rename it or pass the labels as y"
    return [note] if len(words) else []


def partial_labels(values: np.ndarray, name: str, in_file: bool = True) -> tuple[np.ndarray, np.ndarray | None]:
    """Labels from a column that may have gaps: (labels with a placeholder in each gap, the gaps or None)."""
    convert = as_labels if in_file else given_labels
    absent = absent_values(values)
    if not absent.any():
        return convert(values, name), None
    if absent.all():
        return np.zeros(len(values), np.int64), absent
    values = values.copy()
    values[absent] = values[np.argmin(absent)]
    return convert(values, name), absent
