"""Genotype dosages in 16 bits, at PLINK 2's own precision. float32 holds each of them exactly."""

import numpy as np

#: Per allele.
STEPS = 1 << 14
_MISSING = np.iinfo(np.uint16).max


def rounded(dosages: np.ndarray) -> np.ndarray:
    """In place."""
    dosages *= STEPS
    np.rint(dosages, out=dosages)
    dosages /= STEPS
    return dosages


def encoded(dosages: np.ndarray) -> np.ndarray:
    return np.fmin(dosages * np.float32(STEPS), np.float32(_MISSING)).astype(np.uint16)  # fmin passes NaN over


def decoded(steps: np.ndarray, has_missing: bool) -> np.ndarray:
    dosages = np.multiply(steps, np.float32(1 / STEPS), dtype=np.float32)
    if has_missing:
        dosages[steps == _MISSING] = np.nan
    return dosages
