"""Which label is which: across two spellings, two sources, or a flag and the data."""

import unicodedata
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.schema.labels import as_labels, canonical_labels
from slores_ooc.schema.names import TEXT, factorised, listed, shown


def _meaning(label: Any) -> Any:
    """What a label would be if it stood in a file: "+1", "1.0" and 1 mean the same."""
    try:
        return as_labels([label], "the label").tolist()[0]
    except InputError:
        return label


def find_class(classes: list[Any], label: Any) -> int | None:
    """The class that is `label`, or else the only one that means the same."""
    for at, own in enumerate(classes):
        if own == label:
            return at
    alike = [at for at, own in enumerate(classes) if _meaning(own) == _meaning(label)]
    return alike[0] if len(alike) == 1 else None


def class_codes(classes: np.ndarray, labels: np.ndarray, against_rest: bool) -> np.ndarray:
    """For each label, its place among a model's classes. Any other is -1, or 0 for one class `against_rest`."""
    known = classes.tolist()
    distinct, codes = np.unique(labels, return_inverse=True)
    found = [find_class(known, label) for label in distinct.tolist()]
    return np.array([(0 if against_rest else -1) if at is None else at for at in found], np.int16)[codes]


def _canonical(word: str) -> str:
    return unicodedata.normalize("NFC", word)


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().strip(" .")


def _first_lookalikes(words: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    for word in words:
        if (other := seen.setdefault(_folded(word), word)) != word:
            return [other, word]
    return []


def _refusal(pair: list[str], name: str, kinds: str = "classes") -> InputError:
    return InputError(
        f"{name}: the labels {listed(pair)} would be different {kinds}. Respell one, or say what you mean with "
        "--similar-labels merge or --similar-labels keep."
    )


def settle_spellings(
    labels: np.ndarray, choice: str | None, in_file: bool, name: str, kinds: str = "classes"
) -> tuple[np.ndarray, list[str]]:
    """Deal with classes or groups that are probably one, typed in two ways. Returns the labels and lines for the user.

    Merged labels take their commonest spelling. In a file, two Unicode forms of the same text are merged unasked.
    """
    if labels.dtype.kind != "T" or choice == "keep":
        return labels, []
    distinct, codes = factorised(labels)
    words = distinct.tolist()
    notes = []
    if in_file or choice == "merge":
        key = _folded if choice == "merge" else _canonical
        usual: dict[str, str] = {}
        for _, word in sorted(zip((-np.bincount(codes)).tolist(), words, strict=True)):
            if (spelling := usual.setdefault(key(word), word)) != word:
                notes.append(f"{name}: took the label {shown(word)} as another spelling of {shown(spelling)}")
        if notes:
            labels = np.array([usual[key(word)] for word in words], TEXT)[codes]
            words = list(usual.values())
    if pair := _first_lookalikes(words):
        if in_file and (len(words) > 2 or kinds != "classes"):
            raise _refusal(pair, name, kinds)
        notes.append(f"the labels {listed(pair)} are different {kinds}; respell one if they should not be")
    return labels, notes


def in_known_terms(
    labels: np.ndarray, known: np.ndarray, choice: str | None, name: str
) -> tuple[np.ndarray, list[Any]]:
    """New labels, spelled and typed as the `known` classes are; and the classes among them that are new."""
    distinct, codes = np.unique(labels, return_inverse=True)
    classes = known.tolist()
    is_text = known.dtype.kind == "T"
    spelled = [_known_spelling(label, classes, choice, name) for label in distinct.tolist()]
    spelled = [label if label in classes else str(label) if is_text else _meaning(label) for label in spelled]
    if not is_text and (words := [label for label in spelled if isinstance(label, str)]):
        raise InputError(f"{name} has labels such as {words[0]!r}, but the store's are numbers. Use the same coding.")
    novel = [label for label in spelled if label not in classes]
    return np.array(spelled, known.dtype if is_text or not novel else None)[codes], novel


def spelled_alike(parts: list[np.ndarray], name: str) -> list[np.ndarray]:
    """The labels of stacked files. A file of "01" and "02" was read as numbers, and one of "01" and "x" as text."""
    is_text = [part.dtype.kind == "T" for part in parts]
    if all(is_text) or not any(is_text):
        return parts
    words = factorised(np.concatenate([part for part in parts if part.dtype.kind == "T"]))[0]
    numbers = np.unique(np.concatenate([part for part in parts if part.dtype.kind != "T"]))
    if len(words) == len(numbers) == 2 and all(find_class(words.tolist(), one) is None for one in numbers.tolist()):
        raise InputError(
            f"{name}: some files have the labels {numbers.tolist()} and others {listed(words)}. Use the same coding."
        )
    return [part if part.dtype.kind == "T" else in_known_terms(part, words, None, name)[0] for part in parts]


def _known_spelling(label: Any, classes: list[Any], choice: str | None, name: str) -> Any:
    if (at := find_class(classes, label)) is not None:
        return classes[at]
    for own in classes if isinstance(label, str) and choice != "keep" else ():
        if isinstance(own, str) and _folded(own) == _folded(label):
            if choice != "merge" and _canonical(own) != _canonical(label):
                raise _refusal([own, label], f"{name} and the store")
            return own
    return label


def same_labels(one: np.ndarray, other: np.ndarray) -> bool:
    return canonical_labels(one).tolist() == canonical_labels(other).tolist()
