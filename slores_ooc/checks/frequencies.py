"""Variants whose allele frequency is the mirror image of what it was, so that the other allele is likely counted.

Frequencies are compared as arcsin √p, whose sampling variance does not depend on p. A mirror image is then π/2 less it.
"""

import numpy as np

#: True cohorts differ by more than sampling does: by this deviation between parts of one continent, or between
#: cases and controls. Variants that cannot be reversed show whether they differ by more.
_LEAST_DRIFT = 0.05
#: The median of a χ² variable with one degree of freedom.
_MEDIAN_SQUARE = 0.455
#: A variant counts as reversed at odds of e¹² to 1, or 160,000, times the number of variants that could be.
_LOG_ODDS = 12.0


def reversed_variants(
    earlier: np.ndarray, n_earlier: int, found: np.ndarray, n_found: np.ndarray, may_be_reversed: np.ndarray
) -> np.ndarray:
    """A mask. `earlier` and `found` are mean allele counts, over this many samples with a call."""
    before, now = (np.arcsin(np.sqrt(np.clip(mean / 2, 0, 1))) for mean in (earlier, found))
    straight = np.square(now - before)
    mirrored = np.square(now - (np.pi / 2 - before))
    is_called = n_found > 0
    # One allele of each sample counts, not two: that allows for haploid calls and for relatives.
    sampling = (1 / n_earlier + 1 / np.maximum(n_found, 1)) / 4
    nearer = np.minimum(straight, mirrored)[is_called]
    variance = np.maximum(sampling + _LEAST_DRIFT**2, np.median(nearer) / _MEDIAN_SQUARE if len(nearer) else 0)
    log_odds = np.where(is_called, (straight - mirrored) / (2 * variance), 0)

    singly = may_be_reversed & (log_odds > _LOG_ODDS + np.log(max(int(may_be_reversed.sum()), 1)))
    # A whole file on the other strand, or with its alleles misnamed, shows even where no one variant would.
    for group in (np.ones(len(log_odds), bool), may_be_reversed):
        if log_odds[group].sum() > _LOG_ODDS:
            singly |= group & (log_odds > 0)
    return singly
