"""Bytes on a local disk or behind an fsspec URL."""

import os
from typing import Any

from slores_ooc.arguments import Location
from slores_ooc.errors import InputError
from slores_ooc.files.local import ChangedError, Folder, explain
from slores_ooc.files.remote import RemoteFolder
from slores_ooc.files.urls import is_url, redact

__all__ = ["ChangedError", "Folder", "Location", "RemoteFolder", "explain", "is_url", "locate", "open_folder", "redact"]


def _check(location: object) -> None:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"expected a path or a URL, not {type(location).__name__} {str(location)[:40]!r}")


def open_folder(location: Location, storage_options: dict[str, Any] | None = None) -> Folder:
    _check(location)
    return RemoteFolder(str(location), storage_options) if is_url(location) else Folder(location)


def locate(location: Location, storage_options: dict[str, Any] | None = None) -> tuple[Folder, str]:
    """A single file as its folder and its key."""
    _check(location)
    if is_url(location):
        protocol, _, path = str(location).partition("://")
        parent, _, key = path.rstrip("/").rpartition("/")
        return RemoteFolder(f"{protocol}://{parent}", storage_options), key
    parent, key = os.path.split(os.fspath(location).removeprefix("file://").rstrip("/"))
    folder = open_folder(parent or ".", storage_options)
    if not parent:
        folder.name = ""
    return folder, key
