"""How a model's covariates are coded, and which of those given for prediction is which of the model's."""

from dataclasses import dataclass, field, replace
from typing import Any

from slores_ooc.errors import InputError
from slores_ooc.schema.levels import level_name


@dataclass(frozen=True)
class Coding:
    """How columns of covariates become the terms of a model."""

    columns: tuple[str, ...] = ()
    #: For each categorical column, its levels. All but the first have a term.
    levels: dict[str, list[str]] = field(default_factory=dict)
    #: Of each term, over the training rows; None in a model of format 1.
    means: list[float] | None = None
    #: Missing values were filled with those means.
    fills: bool = False
    #: The covariates were columns of the data itself. So was the offset, if it is named here.
    in_data: bool = False
    offset_column: str | None = None
    #: Of each term, for the checks of new data: its deviation, and its profile with None for NaN. Since format 3.
    deviations: list[float] | None = None
    usual: list[list[float | None]] | None = None

    @staticmethod
    def from_json(content: dict[str, Any]) -> "Coding":
        return replace(Coding(**content), columns=tuple(content["columns"]))

    def terms_of(self, column: str) -> list[str]:
        return [level_name(column, level) for level in self.levels[column][1:]] if column in self.levels else [column]

    @property
    def terms(self) -> list[str]:
        return [term for column in self.columns for term in self.terms_of(column)]


def stand_in_names(count: int) -> list[str]:
    """For the columns of an array."""
    return [f"covariate {at}" for at in range(count)]


def _say_nothing(names: list[str]) -> bool:
    """The columns of an array, or of a file without a header, are only numbered."""
    return names == stand_in_names(len(names)) or all(name.isdecimal() for name in names)


def covariate_order(wanted: list[str], given: list[str]) -> tuple[list[int], str | None]:
    """For each wanted covariate, its place among the given ones; and a doubt for the user, if there is one."""
    in_order = list(range(len(wanted)))
    if len(given) != len(wanted):
        raise InputError(f"--covariates has {len(given)} columns, but the model has {len(wanted)}: {', '.join(wanted)}")
    if given == wanted:
        return in_order, None
    folded = [name.casefold() for name in wanted], [name.casefold() for name in given]
    for own, theirs in ((wanted, given), folded):
        if sorted(own) == sorted(theirs) and len(set(own)) == len(own):
            return [theirs.index(name) for name in own], None
    if _say_nothing(wanted) or _say_nothing(given):
        return in_order, None
    both = f"--covariates names {', '.join(given)}, and the model has {', '.join(wanted)}"
    if any(name != own and name in folded[0] for own, name in zip(*folded, strict=True)):
        raise InputError(f"{both}. Use the model's names, or list the columns in its order.")
    return in_order, f"{both}; they are matched in that order"
