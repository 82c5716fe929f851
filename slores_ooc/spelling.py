"""How a message names an option: by its flag on the command line, and by its keyword in Python.

Every message is written with flags, as in "use --missing mean". A Python caller reads 'use missing="mean"'.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Keyword(NamedTuple):
    """What a flag is called in Python."""

    name: str
    #: The words that it may be set to, if it takes one of a few.
    choices: tuple[str, ...] = ()
    #: The value that the flag alone stands for, if it is a switch.
    switch: bool | None = None


#: By flag. These are the flags of single commands; `option.declared` adds those of the fit and of the readers.
KEYWORDS = {
    "--allow-repeats": Keyword("allow_repeats", switch=True),
    "--append": Keyword("append", switch=True),
    "--axis": Keyword("append", ("rows", "columns")),
    "--chunk-size": Keyword("chunk_size"),
    "--folds": Keyword("cv"),
    "--genome-build": Keyword("genome_build"),
    "--index": Keyword("index"),
    "--memory": Keyword("memory"),
    "--overwrite": Keyword("overwrite", switch=True),
    "--rule": Keyword("rule"),
    "--threads": Keyword("threads"),
    "--warm-start": Keyword("warm_start"),
}

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*"|`[^`]*`)"""
_OF_ANOTHER_PROGRAM = r"(?:plink2?|bcftools) --[\w-]+"
_FLAG = r"(?<![^\s(])(?P<flag>--[a-z][a-z0-9-]*)(?!\w|\.\w)"
_MENTION = re.compile(f"{_QUOTED}|{_OF_ANOTHER_PROGRAM}|{_FLAG}")
#: What may follow a flag as its value. A full stop or a comma after it belongs to the sentence.
_VALUE = re.compile(r" ('[^']*'|[\w+-]+(?:\.\d[\w+-]*)?)")
_NUMBER = re.compile(r"\d[\d.e+-]*")
_SIZE = re.compile(r"\d[\d.]*[kMGT]?i?B")
#: Capitals that stand for a value. Any other word in capitals is one, such as the column IID.
_PLACEHOLDERS = ("FILE", "COLUMN", "NAME", "K", "N")

#: How many commands are running in this process. A counter serves all threads, as a context variable would not.
_commands = 0


@contextmanager
def on_the_command_line() -> Iterator[None]:
    """Messages keep their flags while the block runs."""
    global _commands
    _commands += 1
    try:
        yield
    finally:
        _commands -= 1


def for_the_caller(message: str) -> str:
    """A message as whoever called should read it."""
    return message if _commands else with_keywords(message)


def with_keywords(message: str) -> str:
    """A message with each of our flags as a keyword. Quoted text is the user's own, and stays as it is."""
    parts = []
    done = 0
    for mention in _MENTION.finditer(message):
        keyword = KEYWORDS.get(mention["flag"])
        if keyword is None or mention.start() < done:
            continue
        parts.append(message[done : mention.start()])
        following = _VALUE.match(message, mention.end())
        value = _python_value(following[1], keyword) if following else None
        parts.append(_spelled(keyword, value, is_subject=mention.start() == 0 and message.count("--") == 1))
        done = following.end() if following and value else mention.end()
    return "".join(parts) + message[done:]


def _python_value(word: str, keyword: Keyword) -> str | None:
    """The word after a flag as Python writes it; None if it is only the next word of the sentence."""
    if keyword.switch is not None:
        return None
    if word in keyword.choices or word == "none" or _SIZE.fullmatch(word):
        return f'"{word}"'
    if word in _PLACEHOLDERS or word.startswith("'") or _NUMBER.fullmatch(word):
        return word
    return f'"{word}"' if word.isupper() else None


def _spelled(keyword: Keyword, value: str | None, is_subject: bool) -> str:
    if keyword.switch is not None:
        return f"{keyword.name}={keyword.switch}"
    if value is not None:
        return f"{keyword.name}={value}"
    reads_as_a_name = is_subject or "_" in keyword.name
    return keyword.name if reads_as_a_name else f"`{keyword.name}`"
