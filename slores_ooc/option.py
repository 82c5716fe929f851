"""How an option is declared: as a field of a dataclass, with its default, its check, its help and its flag.

`ReadOptions` and `FitOptions` are such classes. The command line, the docstrings and the messages follow from them.
"""

import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from slores_ooc.errors import InputError
from slores_ooc.spelling import KEYWORDS, Keyword

T = TypeVar("T")


class Check(Protocol):
    """Which values an option takes."""

    def __call__(self, value: Any, name: str) -> None:
        """Raise an `InputError` that calls the option `name`, unless it takes this value."""


class Number(NamedTuple):
    """A number above `low` and up to `high`."""

    low: float
    high: float = math.inf
    whole: bool = False
    #: `low` itself is allowed too.
    closed: bool = False

    def __call__(self, value: Any, name: str) -> None:
        if isinstance(value, numbers.Integral if self.whole else numbers.Real):
            is_high_enough = float(value) >= self.low if self.closed else float(value) > self.low
            if is_high_enough and float(value) <= self.high:
                return
        kind = "whole number" if self.whole else "number"
        raise InputError(f"{name} must be a {kind} {self._limits()}, not {value!r}")

    def _limits(self) -> str:
        high = f"{self.high:,}" if isinstance(self.high, int) else f"{self.high:g}"
        if self.closed:
            return f"from {self.low:g} to {high}"
        is_only_a_guard = self.high > 1e100  # against overflow, which nobody needs to be told of
        return f"above {self.low:g}" if is_only_a_guard else f"above {self.low:g} and at most {high}"


class OneOf(NamedTuple):
    """One of a few words."""

    choices: tuple[str, ...]

    def __call__(self, value: Any, name: str) -> None:
        if not isinstance(value, str) or value not in self.choices:
            raise InputError(f"{name} must be one of {', '.join(map(repr, self.choices))}, not {value!r}")


def is_switch(value: Any, name: str) -> None:
    """The check for True or False, which may be NumPy's."""
    if not (isinstance(value, numbers.Integral) or type(value).__name__ in ("bool", "bool_")):
        raise InputError(f"{name} must be True or False, not {value!r}")


@dataclass(frozen=True)
class Option:
    """All that is known of an option, but for its name, its type and its default, which are those of its field."""

    help: str
    check: Check | None = None
    #: Its description for Python, where `help` does not serve.
    python_help: str | None = None
    #: Its flag, if that is not its name with hyphens.
    flag: str | None = None
    #: What `--help` shows for its value, and under which heading.
    metavar: str | None = None
    heading: str | None = None
    #: If the flag may be repeated, the type of one value.
    repeats: type | None = None
    #: Whether a fit that differs in it can have other models. If so, it is recorded in the model, and a checkpoint
    #: is only resumed with the same value.
    changes_answer: bool = True
    #: For an array or a file: the digest of the model's `problem` that is recorded in the place of its value.
    digest: str | None = None


def option(default: Any, help: str, check: Check | None = None, **more: Any) -> Any:
    """The field of an option. `more` are the other attributes of `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(help, check, **more)})


class Declaration(NamedTuple):
    """An option together with its field."""

    name: str
    type: Any
    default: Any
    option: Option

    @property
    def flag(self) -> str:
        return self.option.flag or "--" + self.name.replace("_", "-")


def declarations(options: Any) -> list[Declaration]:
    """The options of a class or of its instance, in their order."""
    return [
        Declaration(field.name, field.type, field.default, field.metadata["option"])
        for field in dataclasses.fields(options)
        if "option" in field.metadata
    ]


def declared(options: type[T]) -> type[T]:
    """A class decorator, which lets messages name the options by their keywords."""
    for one in declarations(options):
        if one.option.check is is_switch:
            KEYWORDS[one.flag] = Keyword(one.name, switch=True)
            KEYWORDS["--no-" + one.flag.removeprefix("--")] = Keyword(one.name, switch=False)
        else:
            KEYWORDS[one.flag] = Keyword(one.name, getattr(one.option.check, "choices", ()))
    return options


def check_all(options: Any) -> None:
    """Check every option that differs from its default."""
    for one in declarations(options):
        value = getattr(options, one.name)
        if one.option.check is not None and value is not one.default:
            # A switch has no value to get wrong on the command line, so only Python callers see its message.
            one.option.check(value, one.name if one.option.check is is_switch else one.flag)


def flag(name: str) -> str:
    """The flag of a keyword."""
    usual = "--" + name.replace("_", "-")
    if usual in KEYWORDS:
        return usual
    return next((other for other, keyword in KEYWORDS.items() if keyword.name == name), usual)
