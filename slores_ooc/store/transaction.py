"""Changing a store: write new segments beside the old ones, then commit a manifest that names them.

The lock may fail to keep a second writer out, and a writer may stall at any point. Three rules keep the store whole:

- A commit replaces only the manifest that its transaction began with.
- A commit deletes only segments that were there before it. Their writers began with an older manifest, so by the
  first rule they can no longer commit them.
- On a file system, a writer first deletes the drafts of manifests. An earlier writer that has passed its last check
  then has nothing to rename, so its segment can be deleted at once.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from slores_ooc import events
from slores_ooc.errors import FileError, SloresError
from slores_ooc.files import ChangedError, Folder
from slores_ooc.store import lock
from slores_ooc.store import manifest as manifests
from slores_ooc.store.arrays import group_metadata
from slores_ooc.store.manifest import Manifest
from slores_ooc.store.verify import missing_files

#: How long compacted segments stay for readers that opened an older version.
RETIREMENT_SECONDS = 24 * 3600
#: The group of the segments. It also marks a folder without a manifest as ours.
_GROUP = "segments/zarr.json"
#: How the name of a manifest that is being written begins.
_DRAFT = f".{manifests.KEY}."


@dataclass
class Transaction:
    folder: Folder
    #: The version to build on; None for a new or an overwritten store.
    base: Manifest | None
    #: The name for the one segment that this transaction may write.
    segment: str
    _check_lock: lock.Check
    #: The manifest file as the transaction found it; None if there was none.
    _found: bytes | None
    #: The manifest may name the segment, even if the commit then seemed to fail.
    _committing: bool = False

    def commit(self, manifest: Manifest) -> Manifest:
        now = time.time()
        retired = {name: when for name, when in manifest.retired.items() if now - when < RETIREMENT_SECONDS}
        manifest = replace(manifest, version=self.base.version + 1 if self.base else 1, retired=retired)
        if not self.folder.exists(_GROUP):
            _write_group(self.folder)
        self.folder.sync(f"segments/{self.segment}")
        present = _segments(self.folder)
        self._check_files(manifest, present)
        try:
            self.folder.swap(manifests.KEY, self._found, manifest.encoded(), self._confirm)
        except ChangedError:
            raise lock.overtaken(self.folder) from None
        with suppress(SloresError):  # the next commit tries again
            if not manifests.was_committed(self.folder):
                _write_group(self.folder, committed=True)
        _sweep(self.folder, present, manifest)
        return manifest

    def _check_files(self, manifest: Manifest, present: set[str]) -> None:
        """Each file of the new segment, and the folder of each older one."""
        for segment in manifest.segments:
            if segment.name == self.segment:
                if key := next(missing_files(self.folder, segment), None):
                    raise FileError(
                        f"{self.folder.shown(key)} was deleted after it was written, so nothing was committed. "
                        "Check that nothing else writes or cleans up there, then run again."
                    )
            elif segment.name not in present:
                raise FileError(
                    f"{self.folder.shown(segment.path)} is missing, so nothing was committed. "
                    "The store is damaged: restore it from a copy, or ingest again."
                )

    def _confirm(self) -> None:
        self._check_lock()
        self._committing = True

    def _prepare(self) -> None:
        # Object storage cannot stop a commit that is under way, so there the leftovers wait for our own commit.
        if self.folder.is_local and (self.base or self._found is None):
            present = _segments(self.folder)
            self._check_lock()  # after the listing, which then holds no later writer's segment
            _sweep(self.folder, present, self.base)
        if not self.base and not manifests.was_committed(self.folder):
            _write_group(self.folder)

    def _abandon(self) -> None:
        self.folder.delete(f"segments/{self.segment}")
        if self._found is None and not _segments(self.folder):
            self.folder.delete(_GROUP)
            if _segments(self.folder):  # another writer has begun meanwhile
                _write_group(self.folder)
            self.folder.delete_if_empty("segments")


@contextmanager
def transaction(folder: Folder, *, extend: bool, overwrite: bool = False) -> Iterator[Transaction]:
    """With `extend` the store must exist; without, it must not, unless `overwrite` is given."""
    existed = folder.exists()
    if extend:
        manifests.load(folder)
    else:
        _check_free(folder, overwrite)
    try:
        with lock.writing(folder) as check:
            _delete_drafts(folder)
            found = folder.content(manifests.KEY)  # before anything is decided from the manifest
            if not extend:
                _check_free(folder, overwrite)  # again, now that nobody else can be committing
            base = manifests.load(folder) if extend else None
            change = Transaction(folder, base, uuid.uuid4().hex[:12], check, found)
            try:
                change._prepare()
                yield change
            except FileError:
                check()  # if another writer has taken over, that is the cause to report
                raise
            finally:
                if not change._committing:
                    with suppress(SloresError):
                        change._abandon()
    finally:
        if not existed:
            folder.delete_if_empty("")  # as a failed first ingest leaves it


def _check_free(folder: Folder, overwrite: bool) -> None:
    if folder.is_file():
        raise FileError(f"{folder.name} is a file, and a store is a folder. Choose another path.")
    if not overwrite:
        manifests.refuse_if_lost(folder)
    ours = (lock.KEY, _DRAFT)
    present = [name for name in folder.children() if not name.startswith(ours)]
    just_begun = present == ["segments"] and all(name.startswith(ours) for name in folder.children("segments"))
    if not present or just_begun or manifests.has_only_leftovers(folder):
        return
    if not manifests.is_store(folder):
        raise FileError(f"{folder.name} exists and is not a slores store, so it is left alone. Choose another path.")
    if not overwrite:
        raise FileError(f"{folder.name} already exists. Use --overwrite to replace it, or --append to add to it.")


def _write_group(folder: Folder, **more: bool) -> None:
    folder.replace(_GROUP, group_metadata({"owner": "slores", **more}))


def _segments(folder: Folder) -> set[str]:
    return set(folder.children("segments")) - {manifests.KEY}


def _delete_drafts(folder: Folder) -> None:
    for name in folder.children():
        if name.startswith(_DRAFT):
            folder.delete(name)


def _sweep(folder: Folder, present: set[str], manifest: Manifest | None) -> None:
    """Delete those of `present` that the manifest does not name: replaced segments, and those of failed writers."""
    keep = {segment.name for segment in manifest.segments} | set(manifest.retired) if manifest else set()
    try:
        for name in present - keep:
            folder.delete(f"segments/{name}")
    except SloresError as error:
        events.emit(events.Note(f"{error} It is no part of the store, and the next writer will try again."))
