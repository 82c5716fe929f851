"""What a local path means. A name that exists is that file or folder, whatever characters it has."""

import glob
import os


def absolute(path: str) -> str:
    """Like `os.path.abspath`, except that `link/..` is the parent of the link's target, as it is for the system."""
    before, step_up, after = f"{path}/".rpartition("/../")
    return os.path.abspath(os.path.realpath(before + step_up) + "/" + after if step_up else path)


def is_pattern(text: str) -> bool:
    return glob.escape(text) != text


def matches(pattern: str) -> list[str]:
    """The paths that `pattern` stands for. Each of its parts is a pattern only where nothing has that very name."""
    found = ["/" if pattern.startswith("/") else ""]
    *folders, last = pattern.lstrip("/").split("/")
    for part in folders:
        found = [path for folder in found for path in _folders_in(folder, part)]
    return [path for folder in found for path in _entries_in(folder, last)]


def _entries_in(folder: str, part: str) -> list[str]:
    literal = os.path.join(folder, part)
    if os.path.lexists(literal):
        return [literal]
    return glob.glob(os.path.join(glob.escape(folder), part), recursive=True)


def _folders_in(folder: str, part: str) -> list[str]:
    literal = os.path.join(folder, part)
    if os.path.isdir(literal):
        return [literal]
    found = glob.glob(os.path.join(glob.escape(folder), part, ""), recursive=True)
    if part == "**" and not folder:  # it stands for the working folder too, which glob leaves out
        found.append("")
    return found
