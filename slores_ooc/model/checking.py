"""What a model keeps of its training data for the checks of `checks/`, and the checks that need more than features."""

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import filled
from slores_ooc.checks import overlap
from slores_ooc.checks.comparison import Comparison, Reference
from slores_ooc.checks.totals import report_totals
from slores_ooc.errors import InputError
from slores_ooc.intake.drift import totals_of
from slores_ooc.model.alignment import Alignment, align
from slores_ooc.model.fitted import Fitted, coding_of, feature_titles
from slores_ooc.read_options import ReadOptions
from slores_ooc.scan.data import Data
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.levels import are_levels
from slores_ooc.schema.names import TEXT

_TITLE = "the training data"
#: Dense cells that are read at a time. Each read of sparse columns reads an index too, so those come together.
_CELLS = 1 << 20


def _n_trained(path: Fitted) -> int:
    return int(path.record.get("samples_used") or path.record.get("n_samples") or 1)


def feature_reference(path: Fitted, used: np.ndarray) -> Reference:
    """For these places in `path.features`."""
    features = path.features
    names = features.identities() if features.names is not None else FeatureNames(np.array(feature_titles(path), TEXT))
    names = names.take(used)
    return Reference(
        title=_TITLE,
        n_samples=_n_trained(path),
        names=names,
        mean=features.mean[used],
        deviation=features.deviation[used],
        usual=None if features.usual is None else features.usual[used],
        is_level=are_levels(names.names, path.reading.categorical),
        uncalled=0.0 if features.uncalled is None else features.uncalled[used],
    )


def covariate_reference(path: Fitted) -> Reference | None:
    """None without covariates, and for a model of format 1 or 2, which does not know their scale."""
    coding = coding_of(path)
    if not coding.deviations:
        return None
    terms = np.array(coding.terms, TEXT)
    return Reference(
        title=_TITLE,
        n_samples=_n_trained(path),
        names=FeatureNames(terms),
        mean=np.array(coding.means),
        deviation=np.array(coding.deviations),
        usual=np.array(coding.usual, float),
        is_level=are_levels(terms, list(coding.levels)),
    )


def check_covariates(path: Fitted, table: np.ndarray, name: str) -> None:
    """`table` is terms x samples, with NaN for a missing value."""
    if reference := covariate_reference(path):
        comparison = Comparison(reference, name, np.ones(table.shape[1], bool), "covariate")
        comparison.observe(np.arange(len(table)), Block.dense(table), has_gaps=True)
        comparison.report(gaps_are_usual=True)  # gaps are reported where they are filled


def check_totals(path: Fitted, data: Data) -> None:
    if path.totals is not None and (found := totals_of(data)) is not None:
        report_totals(path.totals, found, data.name, _TITLE)


def check_training_rows(
    path: Fitted,
    data: Data,
    used: np.ndarray,
    found: Alignment,
    codes: np.ndarray,
    among: np.ndarray,
    options: ReadOptions,
) -> None:
    """`found` is where the data has the features `used`, and `among` a mask of the rows that are scored."""
    if path.training_rows is None:
        return
    witnesses = path.features.indices.searchsorted(path.training_rows.witnesses)
    if not np.isin(witnesses, used).all():
        used = np.sort(witnesses)
        try:
            found = align(path, data, used, options, quietly=True)
        except InputError:  # the model that is scored does not need them
            return
    places = used.searchsorted(witnesses)
    if found.absent[places].any():
        return
    columns = found.match.columns[places]
    swapped = found.match.swapped[places]
    fills = path.features.mean[witnesses] * (path.reading.missing != "zero")
    fills = np.where(swapped, 2 - fills, fills)
    checksums = overlap.of_classes(codes)
    # A witness without a column is zero throughout, and adds nothing.
    by_column = np.argsort(columns)[np.count_nonzero(columns < 0) :]
    step = len(witnesses) if data.sparse else max(1, _CELLS // data.shape[0])
    for start in range(0, len(by_column), step):
        numbers = by_column[start : start + step]
        block = data.take_raw(columns[numbers])
        block = filled(block, fills[numbers]) if data.has_gaps or block.dtype.kind == "f" else block
        for at, number in enumerate(numbers.tolist()):
            column = block.slice(at, at + 1)
            overlap.add_witness(checksums, number, column, path.features.alleles is not None, swapped[number])
    path.training_rows.report(checksums[among], data.name)
