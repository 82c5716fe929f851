"""Compare the features of new data with what they were in earlier data, and report what differs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtrc

from slores_ooc import findings
from slores_ooc.blocks import MISSING_CODE, Block
from slores_ooc.blocks.missing import find_gaps
from slores_ooc.checks import scale
from slores_ooc.checks.frequencies import reversed_variants
from slores_ooc.checks.scale import Reason
from slores_ooc.schema.alleles import chromosome
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.variants import respelled

_OF_ALL = {
    Reason.LARGE: "most of its values are larger than any there",
    Reason.SMALL: "most of its values are smaller than those there",
    Reason.WHOLE: "its values are whole numbers, as counts are, and those were not",
    Reason.FRACTIONAL: "those were whole numbers, as counts are, and its values are not",
    Reason.NEGATIVE: "it has many negative values, and there were none",
    Reason.NEVER_NEGATIVE: "it has no negative values, and there were many",
}
_OF_ONE = {
    Reason.LARGE: "far larger",
    Reason.SMALL: "far smaller",
    Reason.NEGATIVE: "negative",
    Reason.ALL_ZERO: "zero throughout",
    Reason.NO_COUNT: "no allele count from 0 to 2",
}
#: So many features show which samples lack most of their values.
_MOST_WITNESSES = 512
#: Cells that are unpacked at a time.
_CELLS = 1 << 20
#: Genotypes that have passed quality control miss fewer calls than this, beyond those that were missing before.
_USUAL_MISSING = 0.1
#: A feature that was missing more often than this may well be missing in a whole batch.
_SPARSE = 0.75
#: Another ancestry may lack a variant of this frequency, but not this share of all such variants.
_COMMON = 0.1
#: What is expected this many times is missed by chance once in 20,000.
_SURELY_SEEN = 10
#: A few frequent features may vanish from a log overnight, but not this share of this many.
_NEARLY_ALL = 0.8
_SEVERAL = 5
#: Zero is no plausible value of a covariate whose mean is this many deviations from it.
_CLEAR_OF_ZERO = 3.0
#: Samples without values are reported if chance would give as many less often than this.
_CHANCE = 1e-3


@dataclass(frozen=True)
class Reference:
    """What some features, or some covariates, were like in earlier data."""

    #: That data in a message, such as "the training data".
    title: str
    n_samples: int
    names: FeatureNames
    mean: np.ndarray
    deviation: np.ndarray
    #: The profiles of `checks/scale.py`, if there are any.
    usual: np.ndarray | None
    #: True for the level of a categorical column, which has no scale, and which a sample may well lack.
    is_level: np.ndarray
    #: The share of values that were missing, as far as that is known.
    uncalled: np.ndarray | float = 0.0

    @cached_property
    def is_variant(self) -> np.ndarray:
        return np.zeros(len(self.mean), bool) if self.names.alleles is None else self.names.alleles != ""

    @cached_property
    def is_on_y(self) -> np.ndarray:
        """Women have no calls for these."""
        chromosomes = self.names.chromosomes
        return np.zeros(len(self.mean), bool) if chromosomes is None else respelled(chromosomes, chromosome) == "Y"

    @cached_property
    def expected(self) -> np.ndarray:
        """For `scale.note`. A level has only one scale, so nothing is expected of it."""
        table = scale.expectations(self.usual, self.mean, self.deviation, self.n_samples)
        table[self.is_level] = 0
        table[self.is_variant] = scale.OF_ALLELE_COUNTS
        return table


class Comparison:
    """Watches the columns of new data go by. `report` then says what was odd about them."""

    def __init__(self, reference: Reference, name: str, rows: np.ndarray, noun: str = "feature") -> None:
        """`rows` is a mask of the samples that count, and `noun` what the columns are called in a message."""
        self._reference = reference
        self._name = name
        self._noun = noun
        self._rows = None if rows.all() else np.flatnonzero(rows)
        self._n_rows = int(np.count_nonzero(rows))
        width = len(reference.mean)
        #: By feature. One that is never observed has no entry in a sparse matrix, so it is zero.
        self._is_present = np.ones(width, bool)
        self._n_missing = np.zeros(width)
        self._mean = np.zeros(width)
        self._counts = np.zeros((width, scale.N_COUNTS))
        #: How many of the rows `scale.sampled` looks at, in a column with few entries.
        self._n_sampled = self._n_rows
        #: By sample, how many of the witnesses it lacks.
        self._is_witness = np.zeros(width, bool)
        self._is_witness[scale.spread(width, _MOST_WITNESSES)] = True
        self._is_witness &= ~reference.is_on_y
        self._n_lacking = np.zeros(self._n_rows, np.int16)

    def leave_out(self, features: np.ndarray) -> None:
        """These are absent, which has been reported already."""
        self._is_present[features] = False

    def observe(self, features: np.ndarray, block: Block, has_gaps: bool, swapped: np.ndarray | bool = False) -> None:
        """`block` holds these features with their missing values still marked; where `swapped`, it holds 2 - x."""
        if self._rows is not None:
            block = block.take_rows(self._rows)
        reference = self._reference
        if has_gaps or reference.is_variant.any():
            gaps = find_gaps(block)
            self._n_missing[features] = gaps.missing * has_gaps
            self._mean[features] = np.where(swapped, 2 - gaps.mean, gaps.mean)
            self._count_by_sample(block, np.flatnonzero(self._is_witness[features] & (self._n_missing[features] > 0)))
        if not block.is_packed and self._n_rows >= scale.ENOUGH_ROWS:
            self._n_sampled = self._n_rows if block.is_sparse else min(self._n_rows, scale.SAMPLE)
            for start in range(0, block.width, scale.MOST_PROFILED):
                some = features[start : start + scale.MOST_PROFILED]
                values = np.ascontiguousarray(scale.sampled(block.slice(start, start + len(some))))
                self._counts[some] = scale.count_all(values, reference.expected[some])

    def _count_by_sample(self, block: Block, columns: np.ndarray) -> None:
        step = max(1, _CELLS // block.n_rows)
        for start in range(0, len(columns), step):
            grid = block.take(columns[start : start + step]).as_dense().grid
            self._n_lacking += (grid == MISSING_CODE if grid.dtype == np.int8 else np.isnan(grid)).sum(0, np.int16)

    def report(self, gaps_are_usual: bool = False) -> None:
        """Where a missing value has always stood for zero, `gaps_are_usual`."""
        if not gaps_are_usual:
            self._report_uncalled_features()
            self._report_uncalled_samples()
        if self._reference.is_variant.any():
            self._report_reversed()
            self._report_monomorphic()
        if self._counts.any() or not self._reference.is_variant.any():
            self._report_scale()

    def _counted(self, features: np.ndarray) -> str:
        """Such as "2 of 30 features"."""
        return f"{len(features):,} of {len(self._mean):,} {self._noun}s"

    def _report_uncalled_features(self) -> None:
        share = self._n_missing / self._n_rows
        before = self._reference.uncalled
        has_lost_most = self._reference.is_variant & (1 - share < (1 - before) / 2)
        is_uncalled = ((share == 1) & (before < _SPARSE)) | has_lost_most
        features = np.flatnonzero(is_uncalled & ~self._reference.is_on_y)
        if self._n_rows >= scale.ENOUGH_ROWS and len(features):
            whom = "any sample" if (share[features] == 1).all() else "most samples"
            message = (
                f"{self._name} has no value in {whom} for {self._counted(features)}: "
                f"{self._reference.names.shown(features, 3)}. They are filled in, and tell nothing."
            )
            findings.report("uncalled_features", message, len(features))

    def _report_uncalled_samples(self) -> None:
        """Those that lack half of their values, unless values that go missing at random explain them."""
        witnesses = self._is_witness & self._is_present
        n_lacking = self._n_lacking
        if self._n_rows >= scale.ENOUGH_ROWS:  # the features that nobody has are reported as such
            nobody_has = witnesses & (self._n_missing == self._n_rows)
            n_lacking = n_lacking - np.count_nonzero(nobody_has)
            witnesses &= ~nobody_has
        n_witnesses = int(np.count_nonzero(witnesses))
        half = -(-n_witnesses // 2)
        lack_half = int(np.count_nonzero(n_lacking >= half))
        lack_all = int(np.count_nonzero(n_lacking == n_witnesses))
        if not n_witnesses or not lack_half:
            return
        rate = self._n_missing[witnesses].mean() / self._n_rows
        if self._reference.is_variant.any() or self._n_rows < scale.ENOUGH_ROWS:
            before = np.broadcast_to(self._reference.uncalled, len(witnesses))[witnesses].mean()
            rate = min(rate, before + _USUAL_MISSING)
        chance_of_half = _at_least(lack_half, self._n_rows, _at_least(half, n_witnesses, rate))
        chance_of_all = _at_least(lack_all, self._n_rows, rate**n_witnesses)
        # In tables, values go missing together, as those of one blood sample do. Only a lack of all counts there.
        if chance_of_all < _CHANCE or (chance_of_half < _CHANCE and self._reference.is_variant.any()):
            message = (
                f"{lack_half:,} of the {self._n_rows:,} samples of {self._name} lack half or more of their values, "
                f"and {lack_all:,} lack all. Filled in, they look like average samples; consider leaving them out."
            )
            findings.report("uncalled_samples", message, lack_half)

    def _report_reversed(self) -> None:
        reference = self._reference
        n_called = (self._n_rows - self._n_missing) * (reference.is_variant & self._is_present)
        may_be_reversed = reference.names.as_variants().trimmed().may_be_reversed
        is_reversed = reversed_variants(reference.mean, reference.n_samples, self._mean, n_called, may_be_reversed)
        if len(features := np.flatnonzero(is_reversed)):
            first = features[np.argmax(np.abs(self._mean - reference.mean)[features])]
            message = (
                f"{self._name} seems to count the other allele of {len(features):,} variant(s): "
                f"{reference.names.shown(np.array([first]))} has the frequency {self._mean[first] / 2:.2f}, and had "
                f"{reference.mean[first] / 2:.2f} in {reference.title}. Check the strand of A/T and C/G variants and "
                "the reference allele of indels, or take such variants out of the file."
            )
            findings.report("reversed_variants", message, len(features))

    def _report_monomorphic(self) -> None:
        """A merge that writes 0/0 for untyped variants leaves common ones without their minor allele."""
        reference = self._reference
        frequency = np.minimum(reference.mean, 2 - reference.mean) / 2
        n_called = (self._n_rows - self._n_missing) * (reference.is_variant & self._is_present)
        is_common = (frequency >= _COMMON) & (frequency * n_called >= _SURELY_SEEN)
        features = np.flatnonzero(is_common & ((self._mean == 0) | (self._mean == 2)))
        if len(features) > _COMMON * np.count_nonzero(is_common):
            message = (
                f"every sample of {self._name} is homozygous for {len(features):,} variant(s) that are common in "
                f"{reference.title}: {reference.names.shown(features, 3)}. If they were not typed, make them missing."
            )
            findings.report("monomorphic_variants", message, len(features))

    def _is_nearly_empty(self) -> bool:
        """Whether the features that should have shown up are nearly all zero, as under another hash function."""
        are_due = self._is_present & (self._reference.expected[:, scale.DENSITY] * self._n_sampled >= _SURELY_SEEN)
        are_due &= self._n_missing < self._n_rows / 2
        return are_due.sum() >= _SEVERAL and bool(np.mean(self._counts[are_due, scale.NONZERO] == 0) > _NEARLY_ALL)

    def _report_scale(self) -> None:
        reference = self._reference
        if self._n_rows < scale.ENOUGH_ROWS:
            return
        if self._noun == "feature" and self._is_nearly_empty():
            message = (
                f"{self._name} is zero in nearly all the features that are frequent in {reference.title}. "
                "Check that its features are numbered or hashed alike."
            )
            findings.report("scale", message)
            return
        if self._noun == "feature" and (verdict := scale.overall(self._counts)) != scale.SAME:
            remedy = f"Give it the units and the normalisation of {reference.title}"
            if verdict in (Reason.WHOLE, Reason.LARGE):
                remedy += "; for raw counts, that may be --normalize log1p-cp10k"
            how = _OF_ALL[Reason(verdict)]
            findings.report(
                "scale", f"{self._name} looks to be on another scale than {reference.title}: {how}. {remedy}."
            )
            return
        verdicts = np.array(list(map(scale.of_feature, self._counts, reference.expected)))
        if self._noun == "covariate":  # a cohort may have one sex, and a component may be held at zero
            verdicts[
                (verdicts == Reason.ALL_ZERO) & (np.abs(reference.mean) < _CLEAR_OF_ZERO * reference.deviation)
            ] = scale.SAME
        has_values = self._is_present & (self._n_missing < self._n_rows / 2)
        if len(features := np.flatnonzero((verdicts != scale.SAME) & has_values)):
            examples = (f"{reference.names.shown(np.array([at]))} is {_OF_ONE[verdicts[at]]}" for at in features[:3])
            message = (
                f"{self._name} has {self._counted(features)} on another scale or in another range than "
                f"{reference.title}: {', '.join(examples)}. Check the units and the coding."
            )
            findings.report(f"{self._noun}_scale", message, len(features))


def _at_least(count: int, trials: int, chance: float) -> float:
    """The upper tail of a binomial distribution."""
    return float(bdtrc(count - 1, trials, chance))
