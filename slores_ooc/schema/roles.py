"""Which columns of a table are features, which is the label, and which holds the sample IDs."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import listed, positions, repeated, shown

#: The names that pandas, R and Arrow give a column of row names.
UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1|__index_level_0__|row\.?names", re.IGNORECASE)
ID_NAME = re.compile(
    r"[if]?id|.*[ _.-]id|(sample|patient|subject|participant|fam|family)(id|[ _]?name)?|cellid|barcode", re.IGNORECASE
)
#: The names among those that can only mean the samples' or their donors' IDs, unlike `site_id` or `family`.
SAMPLE_ID_NAME = re.compile(r"i?id|(sample|patient|subject|participant)[ _.-]?id", re.IGNORECASE)
#: In fewer rows than this, whole measurements may all differ, and all be among the labels' IDs, by chance.
_BEYOND_CHANCE = 10
TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
TEXT_REMEDY = (
    "use --label if it is the label, --id-column if it holds the IDs, --categorical to encode its levels as features, "
    "or --drop to leave it out"
)


def matching(names: np.ndarray, wanted: str) -> np.ndarray:
    """The columns of this name; if there are none, those that differ from it only in letter case."""
    exact = np.flatnonzero(names == wanted)
    if len(exact):
        return exact
    folded = wanted.strip().casefold()
    return np.array([at for at, name in enumerate(names) if name.strip().casefold() == folded], np.int64)


def no_such_column(names: np.ndarray, wanted: str, option: str, name: str) -> InputError:
    close = difflib.get_close_matches(wanted, names[:5000].tolist(), 3)
    hint = f"did you mean {listed(close)}?" if close else f"it has {listed(names, 8) or 'none'}"
    return InputError(f"{name} has no column {shown(wanted)} for {option}; {hint}")


def find_column(names: np.ndarray, wanted: str, option: str, name: str) -> int:
    found = matching(names, wanted)
    if not len(found):
        raise no_such_column(names, wanted, option, name)
    if len(found) > 1:
        raise InputError(f"{name} has {len(found)} columns that {option} {wanted} could mean; rename all but one")
    return int(found[0])


def kept_columns(names: np.ndarray, options: ReadOptions, name: str) -> np.ndarray:
    """True for the columns that are neither dropped nor ignored."""
    kept = np.ones(len(names), bool)
    for wanted in (*options.drop, *options.ignore):
        found = matching(names, wanted)
        if not len(found) and wanted in options.drop:
            raise no_such_column(names, wanted, "--drop", name)
        kept[found if wanted in options.drop else [at for at in found if names[at] not in options.needed]] = False
    return kept


def annotation_columns(names: np.ndarray, options: ReadOptions, name: str) -> dict[str, int]:
    """The columns to keep beside the features, by their own names."""
    wanted = [*options.annotation, *(title for title in options.beside if len(matching(names, title)))]
    columns = [find_column(names, title, "--annotation", name) for title in wanted]
    return {str(names[column]): column for column in columns}


def outermost(columns: np.ndarray) -> np.ndarray:
    """The columns near either end, where even a very wide table keeps whatever is not a measurement."""
    return np.union1d(columns[:50], columns[-50:])


def wants_no_ids(names: np.ndarray, options: ReadOptions) -> bool:
    return options.id_column == "none" and not (names == "none").any()


@dataclass
class Roles:
    features: np.ndarray
    label: int | None = None
    ids: int | None = None
    #: The IDs are a guess, which holds only if they turn out to be distinct.
    guessed_ids: bool = False
    notes: list[str] = field(default_factory=list)
    #: For `Description.settled`: the reading options that lead to the same roles without the labels.
    settled: dict[str, Any] = field(default_factory=dict)
    #: By name: the columns to keep beside the features, and the features to encode by their levels.
    annotations: dict[str, int] = field(default_factory=dict)
    categories: dict[str, int] = field(default_factory=dict)

    @property
    def read_whole(self) -> list[int]:
        """The columns that are not numeric features, yet are needed."""
        single = [column for column in (self.label, self.ids) if column is not None]
        return [*single, *self.annotations.values(), *self.categories.values()]

    def set_others(self, description: Description, read: Callable[[int], np.ndarray]) -> None:
        description.annotations = {title: read(column) for title, column in self.annotations.items()}
        description.categories = {title: read(column) for title, column in self.categories.items()}

    def check_ids(self, ids: np.ndarray, names: np.ndarray, name: str) -> None:
        if TOTAL.fullmatch(ids[-1]):
            raise InputError(f"{name}: the last row is called {shown(ids[-1])}, so it is not a sample; remove it")
        if self.ids is not None and self.guessed_ids and len(twice := repeated(ids)):
            raise InputError(
                f"{name}: column {shown(names[self.ids])} looked like sample IDs, but it repeats {listed(twice, 1)}; "
                f"{TEXT_REMEDY}. If it is a numeric feature use --id-column none"
            )


def are_whole(cells: np.ndarray) -> bool:
    return all(cell.isascii() and cell.isdigit() for cell in cells.tolist())


def _holds_ids(title: str, is_text: bool, cells: np.ndarray) -> bool:
    if len(repeated(cells)):
        return False
    padded = any(len(cell) > 1 and cell.startswith("0") for cell in cells.tolist())
    return is_text or (are_whole(cells) and (padded or bool(ID_NAME.fullmatch(title))))


def assign_roles(
    name: str,
    names: np.ndarray,
    is_text: np.ndarray,
    sample: Callable[[int], np.ndarray],
    options: ReadOptions,
    *,
    usable: np.ndarray | None = None,
    index: int | None = None,
    shared_id: str | None = None,
    guess_ids: bool = True,
    has_levels: Callable[[int], bool] = lambda column: False,
) -> Roles:
    """For a table with samples in rows.

    `sample` gives a column's first cells as text, `index` is a column that the format marks as row names, and
    `shared_id` is the name of the label file's ID column. A column that `has_levels` is categorical by its type.
    """
    options.refuse(name, "a table", "layer")
    free = kept_columns(names, options, name) & (True if usable is None else usable)
    roles = Roles(free)
    if options.own_label is not None:
        roles.label = find_column(names, options.own_label, "--label", name)
        free[roles.label] = False
    first = int(np.argmax(free if usable is None else usable))
    roles.annotations = annotation_columns(names, options, name)
    free[list(roles.annotations.values())] = False
    categories = [at for title in options.all_categorical for at in matching(names, title).tolist() if free[at]]
    free[categories] = False
    if index is None and free[first] and UNNAMED.fullmatch(names[first]):
        index = first
    shared = [at for at in matching(names, shared_id) if free[at]] if shared_id else []
    usual = [] if options.usual_id is None else matching(names, options.usual_id).tolist()
    if wants_no_ids(names, options):
        pass
    elif options.id_column is not None:
        roles.ids = find_column(names, options.id_column, "--id-column", name)
    elif len(usual) == 1:
        roles.ids = usual[0]
    elif len(shared) == 1:
        roles.ids = int(shared[0])
    elif guess_ids and free.sum() + len(categories) > 1 + (index is not None):
        _guess_ids(roles, names, is_text, sample, index)
    if roles.ids is None and not wants_no_ids(names, options):
        roles.ids = index
    for column in (roles.ids, index):
        if column is not None:
            free[column] = False
    if roles.ids not in (None, index) and options.id_column is None:
        roles.notes.append(f"{name}: took column {shown(names[roles.ids])} as the sample IDs")
    if roles.ids is not None and names[roles.ids]:
        roles.settled["usual_id"] = str(names[roles.ids])
    for column in _other_plink_id(names, roles.ids):
        if free[column]:
            free[column] = False
            roles.notes.append(f"{name}: left out column {shown(names[column])}, which is part of PLINK's sample IDs")
    categories += [column for column in np.flatnonzero(free).tolist() if has_levels(column)]
    free[categories] = False
    roles.categories = {str(names[column]): column for column in sorted(categories)}
    if options.needed and (free & is_text).any():  # a model passes over the text that it does not use
        is_needed = np.array([title in options.needed for title in names.tolist()])
        free &= ~is_text | is_needed | ~is_needed.any()
    roles.features = np.flatnonzero(free)
    if not len(roles.features) and not categories:
        raise InputError(f"{name} has no columns left to use as features; check --delimiter and --drop")
    _check_features(name, names, roles.features, is_text, sample)
    if guess_ids and options.id_column is None and len(usual) != 1 and len(roles.features):
        _refuse_ids_as_features(name, names, roles, sample, options)
    return roles


def _other_plink_id(names: np.ndarray, ids: int | None) -> list[int]:
    """The FID column if the IDs are the IID column after it, and the other way round."""
    for start in () if ids is None else (max(ids - 1, 0), ids):
        if [title.upper().removeprefix("#") for title in names[start : start + 2].tolist()] == ["FID", "IID"]:
            return [column for column in (start, start + 1) if column != ids]
    return []


def _refuse_ids_as_features(
    name: str, names: np.ndarray, roles: Roles, sample: Callable[[int], np.ndarray], options: ReadOptions
) -> None:
    """The user has not said where the IDs are, so a feature that may well be IDs is not fitted unasked."""
    first = int(roles.features[0])
    for column in outermost(roles.features).tolist():
        title = names[column]
        may_match = column == first and roles.ids is None and options.label_ids is not None
        if not (may_match or ID_NAME.fullmatch(title)) or not are_whole(cells := sample(column)):
            continue
        differ = len(cells) >= _BEYOND_CHANCE and not len(repeated(cells))
        if SAMPLE_ID_NAME.fullmatch(title) or (differ and ID_NAME.fullmatch(title)):
            reason = "is named like sample IDs"
        elif differ and may_match and 2 * (positions(cells, options.label_ids) >= 0).sum() > len(cells):
            reason = f"holds numbers that are IDs in {options.labels}"
        else:
            continue
        present = "none" if roles.ids is None else shown(names[roles.ids])
        raise InputError(
            f"{name}: column {shown(title)} {reason}, but would be a feature. Use --id-column {shown(title)} if it "
            f"holds the IDs, --drop {shown(title)} to leave it out, or --id-column {present} to keep it as a feature"
        )


def _guess_ids(
    roles: Roles, names: np.ndarray, is_text: np.ndarray, sample: Callable[[int], np.ndarray], index: int | None
) -> None:
    """The first free column if it plainly holds row names; else a column that is named like IDs."""
    free = np.flatnonzero(roles.features)
    free = free[free != index]
    named = [int(at) for at in outermost(free) if ID_NAME.fullmatch(names[at])]
    leading = [int(at) for at in free[:1] if index is None or ID_NAME.fullmatch(names[at])]
    for column in leading + named:
        if _holds_ids(names[column], is_text[column], sample(column)):
            roles.ids = column
            roles.guessed_ids = True
            return


def _check_features(
    name: str, names: np.ndarray, features: np.ndarray, is_text: np.ndarray, sample: Callable[[int], np.ndarray]
) -> None:
    text = features[is_text[features]]
    if len(text):
        others = f" (so do {listed(names[text[1:]], 3)})" if len(text) > 1 else ""
        raise InputError(
            f"{name}: column {shown(names[text[0]])} holds text such as {listed(sample(text[0])[:2])}, "
            f"not numbers{others}; {TEXT_REMEDY}"
        )
    twice = repeated(names[features])
    if len(twice):
        raise InputError(f"{name} has several columns named {listed(twice)}; rename them, or use --drop")
