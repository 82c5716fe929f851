"""The commands that make and inspect stores."""

from typing import Annotated, Any

import typer

import slores_ooc as so
from slores_ooc.cli.fit import describe_model
from slores_ooc.cli.session import Session, to_json
from slores_ooc.errors import InputError
from slores_ooc.files import open_folder
from slores_ooc.memory import format_size

StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A path or URL.")]
Target = Annotated[str, typer.Argument(metavar="STORE|MODEL", help="A path or URL.")]
ChunkSize = Annotated[str | None, typer.Option(metavar="SIZE", help="The size of a chunk. Default: 8MiB.")]


def ingest(
    session: Session,
    source: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="Files, URLs or globs, read as one data set; - for standard input."),
    ],
    store: StoreArgument,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the store if it exists.")] = False,
    append: Annotated[bool, typer.Option("--append", help="Add new rows, or new columns of the same samples.")] = False,
    axis: Annotated[
        str | None, typer.Option(help="What --append adds: rows or columns. Default: told from the IDs and labels.")
    ] = None,
    allow_repeats: Annotated[
        bool, typer.Option("--allow-repeats", help="Append rows even if the store has the same ones already.")
    ] = False,
    chunk_size: ChunkSize = None,
) -> None:
    """Write data to a store, by columns."""
    from slores_ooc.store.store import reader_of

    if axis not in (None, "rows", "columns") or (axis and not append):
        raise InputError("--axis must be rows or columns, and goes with --append")
    before = so.open_store(store).fingerprint if append and open_folder(store).exists("zarr.json") else None
    how: Any = {
        "overwrite": overwrite,
        "append": axis or append,
        "allow_repeats": allow_repeats,
        "chunk_size": chunk_size,
    }
    written = so.ingest(source, store, **how, **session.resources, **session.reading)
    facts, lines = _describe_store(written)
    session.report({**facts, "changed": written.fingerprint != before}, *lines)
    if written.fingerprint != before:
        reader_of(written).save_run(to_json(session.record()))


def compact(
    session: Session,
    store: StoreArgument,
    purge: Annotated[
        bool, typer.Option("--purge", help="Delete the old segments now, rather than after a day.")
    ] = False,
    chunk_size: ChunkSize = None,
) -> None:
    """Merge the segments that appends have left, to restore the speed of scans."""
    facts, lines = _describe_store(so.compact(store, purge=purge, chunk_size=chunk_size, **session.resources))
    session.report(facts, *lines)


def info(session: Session, target: Target) -> None:
    """Describe a store or a model."""
    is_model = open_folder(target).is_file()
    facts, lines = describe_model(so.load_model(target)) if is_model else _describe_store(so.open_store(target))
    session.report(facts, *lines)


def verify(session: Session, target: Target) -> None:
    """Check every chunk of a store, or a model file, against its checksums."""
    if open_folder(target).is_file():
        so.load_model(target)
        session.report({"ok": True}, "the model is intact")
    else:
        chunks = so.verify(target)
        session.report({"ok": True, "chunks": chunks}, f"all {chunks:,} chunks are intact")


def _describe_store(store: Any) -> tuple[dict[str, Any], list[str]]:
    import numpy as np

    from slores_ooc.store.store import reader_of

    manifest = reader_of(store).manifest
    labels = store.labels
    classes = (
        {}
        if labels is None
        else dict(zip(*(part.tolist() for part in np.unique(labels, return_counts=True)), strict=True))
    )
    tiles = [tile for segment in manifest.segments for tile in segment.tiles]
    facts = {
        "kind": "store",
        "store": store.path,
        "format": manifest.format,
        "version": manifest.version,
        "shape": store.shape,
        "n_samples": store.shape[0],
        "n_features": store.shape[1],
        "layout": store.layout,
        "dtype": store.dtype.name,
        "packed": reader_of(store).packed,
        "entries": sum(tile.n_entries for tile in tiles),
        "data_bytes": store.nbytes,
        "chunks": len(tiles),
        "segments": len(manifest.segments),
        "classes": classes,
        "missing": manifest.reading.missing,
        "index_base": manifest.reading.index_base,
        "normalize": manifest.reading.normalize,
        "annotations": manifest.reading.annotations,
        "fingerprint": store.fingerprint,
    }
    counts = ", ".join(f"{label}: {count:,}" for label, count in list(classes.items())[:10]) + ", ..." * (
        len(classes) > 10
    )
    held_as = "dosages in 16 bits" if reader_of(store).dosages else f"{store.layout} {store.dtype}"
    held_as = "genotypes in 2 bits" if facts["packed"] else held_as
    return facts, [
        f"{store.path}: {store.shape[0]:,} samples x {store.shape[1]:,} features",
        f"layout       {held_as}, {facts['entries']:,} entries"
        + (f", normalised as {facts['normalize']}" if facts["normalize"] else ""),
        f"size         {format_size(store.nbytes)} in {len(tiles):,} chunk(s) and {facts['segments']} segment(s)",
        f"labels       {counts or 'none'}",
        *(f"annotations  {', '.join(names)}" for names in [facts["annotations"]] if names),
        f"fingerprint  {store.fingerprint}",
    ]
