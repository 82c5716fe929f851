"""Check every byte of a store against its checksums, or only that the files of a segment are there."""

import json
from collections.abc import Iterator
from typing import Any

from slores_ooc import events
from slores_ooc.errors import FileError
from slores_ooc.files import Folder, Location
from slores_ooc.store.arrays import Array
from slores_ooc.store.segment import Segment
from slores_ooc.store.store import Store, open_store, reader_of


def verify(store: Store | Location, *, storage_options: dict[str, Any] | None = None) -> int:
    """Return the number of chunks checked, or raise an error that names the damaged ones."""
    reader = reader_of(store if isinstance(store, Store) else open_store(store, storage_options=storage_options))
    segments = reader.manifest.segments
    chunks = [chunk for segment in segments for chunk in _chunks(segment)]
    problems = []
    for done, (array, index) in enumerate(chunks, 1):
        for check in (_check_chunk, _check_metadata) if index == 0 else (_check_chunk,):
            try:
                check(reader.folder, array, index)
            except FileError as error:
                problems.append(str(error).partition(". The store is damaged")[0])
        events.emit(events.Progress("verify", done, len(chunks)))
    for key in ["segments/zarr.json", *(key for segment in segments for key in _groups(segment))]:
        if _metadata(reader.folder, key).get("node_type") != "group":
            problems.append(f"{reader.folder.shown(key)}: this metadata is missing or damaged")
    if problems:
        listed = "\n  ".join(problems[:20] + ["..."] * (len(problems) > 20))
        raise FileError(
            f"{reader.name} is damaged in {len(problems)} place(s). Restore it from a copy, or ingest again.\n  "
            f"{listed}"
        )
    return len(chunks)


def missing_files(folder: Folder, segment: Segment) -> Iterator[str]:
    return folder.absent(segment.path, _files(segment))


def _files(segment: Segment) -> Iterator[str]:
    yield from _groups(segment)
    for array, index in _chunks(segment):
        for part in filter(None, (array, array.pages)):
            yield part.key(index)
            if index == 0:
                yield f"{part.path}/zarr.json"


def _chunks(segment: Segment) -> Iterator[tuple[Array, int]]:
    for array in segment.vectors.values():
        yield from ((array, index) for index in range(array.n_chunks))
    for index, tile in enumerate(segment.tiles):
        arrays, chunk = segment.tile_arrays(index, tile)
        yield from ((array, chunk) for array in arrays)


def _groups(segment: Segment) -> Iterator[str]:
    stored = [f"/tiles/{index}" for index, tile in enumerate(segment.tiles) if tile.n_entries]
    yield from (f"{segment.path}{group}/zarr.json" for group in ["", *["/tiles", *stored] * segment.sparse])


def _metadata(folder: Folder, key: str) -> dict[str, Any]:
    try:
        found = json.loads(bytes(folder.read(key)))
    except (FileNotFoundError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def _check_chunk(folder: Folder, array: Array, index: int) -> None:
    array.read_chunk(folder, index)
    if array.pages:
        array.page_checksums(folder, index)


def _check_metadata(folder: Folder, array: Array, index: int) -> None:
    """We read by the manifest alone, but plain Zarr relies on these files."""
    for part in filter(None, (array, array.pages)):
        key = f"{part.path}/zarr.json"
        found = _metadata(folder, key)
        if any(found.get(name) != value for name, value in part.metadata().items()):
            raise FileError(f"{folder.shown(key)}: this metadata is missing or does not match the manifest")
