"""The parameters that several public functions share are described once, and written into each docstring."""

import inspect
import re
import textwrap
from typing import Any, TypeVar

from slores_ooc import arguments
from slores_ooc.option import declarations
from slores_ooc.problem.spec import FitOptions
from slores_ooc.read_options import ReadOptions
from slores_ooc.spelling import with_keywords

T = TypeVar("T")

_WIDTH = 100
#: numpydoc's words for the types.
_TYPES: dict[Any, str] = {
    arguments.ClassWeights: '"balanced" or mapping',
    arguments.FeatureValues: "array-like, mapping or path",
    arguments.Folds: "int, array-like, splitter or path",
    arguments.SampleValues: "array-like, path or column name",
    arguments.Scalar: "str or number",
    arguments.Selection: "array-like or path",
    tuple[str, ...]: "str or sequence of str",
    bool: "bool",
    float: "float",
    int: "int",
    str: "str",
}
#: The type and the description of what is neither a fit option nor a reading option.
_OTHERS = {
    "data": (
        "Store, path, array-like, sparse matrix, data frame or AnnData",
        "Samples x features. A path names a store, or any file that `ingest` reads, and a list of paths is read as "
        "one data set.",
    ),
    "y": ("array-like", "A label for each sample. By default, the labels that the data has."),
    "memory": (
        "int or str",
        'The most memory that this call may add to the process, in bytes or as text such as "2GB". By default, half '
        "of what is free.",
    ),
    "client": ("dask.distributed.Client", "The cluster that reads a store and solves. By default, this process does."),
    "threads": ("int", "How many threads to use. By default one for each core, as far as the memory allows."),
    "storage_options": ("dict", "Passed to fsspec for every URL, such as the keys and the endpoint of S3."),
}


def documented(public: T) -> T:
    """Complete the numpydoc docstring of a function, a method or a class.

    The line `{shared}` becomes an entry for each parameter of the signature that the docstring does not describe
    itself. The line `{reading}` becomes an entry for each reading option.
    """
    text = inspect.cleandoc(public.__doc__ or "")  # `python -OO` strips docstrings
    if "{shared}" in text:
        described = re.findall(r"^(\w+) :", text.partition("{shared}")[0] + _rest_of_section(text), re.MULTILINE)
        parameters = inspect.signature(public).parameters.values()  # type: ignore[arg-type]
        wanted = [one for one in parameters if one.name not in (*described, "self") and one.kind != one.VAR_KEYWORD]
        text = text.replace("{shared}", "\n".join(_entry(one.name, one.default) for one in wanted))
    reading = (_entry(one.name, None) for one in declarations(ReadOptions))
    public.__doc__ = text.replace("{reading}", "\n".join(reading))
    return public


def _rest_of_section(text: str) -> str:
    """From `{shared}` up to the next underlined heading."""
    return re.split(r"\n-{3,}\n", text.partition("{shared}")[2])[0]


def _entry(name: str, default: Any) -> str:
    kind, description = _OTHERS.get(name) or _of_option(name)
    if default is None:
        kind += ", optional"
    elif default is not inspect.Parameter.empty:
        kind += f", default {default!r}"
    lines = textwrap.fill(description, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return f"{name} : {kind}\n{lines}"


def _of_option(name: str) -> tuple[str, str]:
    [found] = [one for one in (*declarations(FitOptions), *declarations(ReadOptions)) if one.name == name]
    kind = next((words for known, words in _TYPES.items() if found.type in (known, known | None)), "sequence")
    return kind, found.option.python_help or with_keywords(found.option.help)
