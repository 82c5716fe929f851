"""The manifest: the attributes of the root group. Replacing that one file commits a new version of the store."""

import hashlib
import json
from dataclasses import dataclass, field, fields
from typing import Any

from slores_ooc.errors import FileError
from slores_ooc.files import Folder
from slores_ooc.schema.reading import Reading
from slores_ooc.store.arrays import Array, group_metadata
from slores_ooc.store.segment import Segment, Tile

FORMAT = 3
KEY = "zarr.json"
LAST_RUN = "last_run"


@dataclass(frozen=True)
class Manifest:
    n_samples: int
    n_features: int
    sparse: bool
    segments: tuple[Segment, ...]
    #: The label whose rows the stored statistics treat as positive; None without labels.
    flagged_label: Any = None
    reading: Reading = field(default_factory=Reading)
    #: As it was read. A manifest is always written in the newest format.
    format: int = FORMAT
    #: Counts commits.
    version: int = 1
    #: The digest of every source that was ingested, in order.
    sources: tuple[str, ...] = ()
    #: Segments that compaction replaced, with the time; kept a while for readers of older versions.
    retired: dict[str, float] = field(default_factory=dict)

    @property
    def fingerprint(self) -> str:
        """Identifies the content, whatever its chunking, and stays the same through compaction."""
        return _hash([self.sources, self.reading.missing])

    def encoded(self) -> bytes:
        content = json.loads(
            json.dumps(self, default=lambda part: {f.name: getattr(part, f.name) for f in fields(part)})
        )
        del content["format"]
        return group_metadata({"slores": {"format": FORMAT, "checksum": _hash(content), **content}})


def _hash(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()[:32]


def is_store(folder: Folder) -> bool:
    """Whether the folder is one of our stores, even a damaged or an unfinished one."""
    try:
        text = bytes(folder.read(KEY))
    except FileNotFoundError:
        text = b""
    return b'"slores"' in text or has_only_leftovers(folder, {KEY})


def has_only_leftovers(folder: Folder, besides: frozenset[str] | set[str] = frozenset()) -> bool:
    """Whether the folder holds our segments and nothing of anyone else's."""
    try:
        ours = b"slores" in bytes(folder.read("segments/zarr.json"))
    except FileNotFoundError:
        return False
    return ours and {name for name in folder.children() if not name.startswith(".")} <= {"segments", LAST_RUN, *besides}


def was_committed(folder: Folder) -> bool:
    """Whether the group of the segments says that there has been a manifest."""
    return b'"committed"' in (folder.content("segments/zarr.json") or b"")


def refuse_if_lost(folder: Folder) -> None:
    """Its segments must not be taken for the leftovers of a first ingest, and be deleted."""
    if was_committed(folder) and not folder.exists(KEY):
        raise FileError(f"{folder.shown(KEY)} is missing. Restore it from a copy, or ingest again with --overwrite.")


def load(folder: Folder) -> Manifest:
    broken = FileError(f"{folder.shown(KEY)} is damaged or was edited. Restore it from a copy, or ingest again.")
    try:
        content = json.loads(bytes(folder.read(KEY)))["attributes"]["slores"]
    except FileNotFoundError:
        refuse_if_lost(folder)
        if has_only_leftovers(folder):
            raise FileError(f"{folder.name} is an unfinished store: its ingest did not end. Ingest again.") from None
        raise FileError(f"{folder.name}: there is no store here. Check the path, or run `slores ingest`.") from None
    except (KeyError, TypeError):
        raise FileError(f"{folder.name} is Zarr data but not a slores store. Run `slores ingest` on it.") from None
    except ValueError:
        raise broken from None
    if not isinstance(content, dict) or not isinstance(version := content.pop("format", None), int):
        raise broken
    if not 1 <= version <= FORMAT:
        raise FileError(
            f"{folder.name} has store format {version}; this release reads up to {FORMAT}. Upgrade slores-ooc."
        )
    if content.pop("checksum", None) != _hash(content):
        raise broken
    reading = Reading.from_format_1(content) if version == 1 else Reading.from_json(content["reading"])
    converted = {"segments": tuple(map(_segment, content["segments"])), "sources": tuple(content["sources"])}
    kept = {one.name: content[one.name] for one in fields(Manifest) if one.name in content}
    return Manifest(**{**kept, **converted, "reading": reading, "format": version})


def _segment(content: dict[str, Any]) -> Segment:
    tiles = tuple(Tile._make([*tile[:-1], tuple(tile[-1])]) for tile in content["tiles"])
    vectors = {
        name: Array(**{**array, "shape": tuple(array["shape"]), "checksums": tuple(array["checksums"])})
        for name, array in content["vectors"].items()
    }
    return Segment(**{"column_dtype": "uint16", **content, "tiles": tiles, "vectors": vectors})
