"""How a data set was read. Stores and models keep it, so that later data is read alike."""

from dataclasses import dataclass, field, replace
from typing import Any

from slores_ooc.option import flag
from slores_ooc.read_options import ReadOptions
from slores_ooc.schema.description import Description

#: The options that describe one kind of file, and would misread another.
_LAYOUT = (
    "format",
    "orientation",
    "delimiter",
    "decimal",
    "encoding",
    "header_row",
    "id_column",
    "sheet",
    "feature_type",
    "dosage",
    "half_call",
)


@dataclass(frozen=True)
class Reading:
    #: What a missing value stands for: "error" (there is none), "mean" or "zero".
    missing: str = "error"
    #: For LIBSVM, the index of the first feature, and whether it is 1 only because index 0 never occurred.
    index_base: int | None = None
    base_guessed: bool = False
    #: Index 0 came with an append, so every earlier column has moved up by one.
    zero_came_later: bool = False
    #: The source left trailing empty features unsaid.
    open_ended: bool = False
    #: The source's column that held the labels, and its layer that was read.
    label_name: str | None = None
    layer: str | None = None
    #: What the labels were called, if they came from beside the source.
    label_title: str | None = None
    #: A file format, "pandas", "anndata object", or None for anything else.
    kind: str | None = None
    #: Reading options, given or settled by the reader, for data of that kind.
    layout: dict[str, Any] = field(default_factory=dict)
    #: The source's other columns that are not features.
    ignored: tuple[str, ...] = ()
    #: The source's samples that were left out for want of a label; None if that was not recorded.
    left_out: int | None = 0
    #: The source's columns that are kept beside the features, and those that are encoded by their levels.
    annotations: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    normalize: str | None = None
    #: The name of the --labels file, without its folder. Since format 3.
    label_file: str | None = None

    @staticmethod
    def of(description: Description, options: ReadOptions, kind: str | None) -> "Reading":
        given = {name: getattr(options, name) for name in _LAYOUT if getattr(options, name) is not None}
        return Reading(
            missing=options.missing or description.default_missing,
            index_base=description.index_base,
            base_guessed=description.index_base == 1 and options.index_base is None,
            open_ended=description.open_ended,
            label_name=options.own_label,
            label_title=description.label_title,
            layer=options.layer or options.usual_layer,
            kind=kind,
            layout={**description.settled, **given},
            ignored=tuple(dict.fromkeys((*options.drop, *options.ignore, *description.annotations))),
            annotations=tuple(description.annotations),
            categorical=tuple(description.categories),
            normalize=options.normalization,
            label_file=options.label_file,
        )

    @staticmethod
    def from_json(content: dict[str, Any]) -> "Reading":
        tuples: dict[str, Any] = {name: tuple(value) for name, value in content.items() if isinstance(value, list)}
        return Reading(**content | tuples)

    @staticmethod
    def from_format_1(content: dict[str, Any]) -> "Reading":
        """Format 1 did not say whether a base of 1 was given, so it counts as a guess."""
        kept = {name: content[name] for name in ("missing", "index_base", "open_ended", "label_name", "layer")}
        return Reading(**kept, base_guessed=content["index_base"] == 1, left_out=None)

    @property
    def label(self) -> str | None:
        """The name of the labels' column, if it had one."""
        return self.label_title or self.label_name

    def other_label(self, new: "Reading", has_variants: bool) -> str | None:
        """A sentence, if the labels of new data seem to be another trait than these. None if nothing shows that."""
        is_from_fam = has_variants and new.label is None and new.label_file is None
        own = self.label or (None if (self.label_file or ".fam").endswith(".fam") else self.label_file)
        is_renamed = self.label is not None and new.label is not None and self.label.casefold() != new.label.casefold()
        if own is None or not (is_from_fam or is_renamed):
            return None
        theirs = "the phenotype of the .fam file" if is_from_fam else repr(new.label)
        return f"{theirs}, and not {own!r}. Name the labels with --labels FILE --label COLUMN."

    @property
    def anndata_layer(self) -> str | None:
        """None if the source is not known to be AnnData. The arrays of an .npz file are not layers of one matrix."""
        return (
            None if self.kind == "npz" else self.layer or ("X" if self.kind in ("anndata", "anndata object") else None)
        )

    def with_left_out(self, count: int) -> "Reading":
        return self if self.left_out is None else replace(self, left_out=self.left_out + count)

    def layouts_for(self, options: ReadOptions, kind: str | None) -> list[dict[str, Any]]:
        """The remembered options to try on new data, likeliest first. The last is always none at all."""
        unstated = {name: value for name, value in self.layout.items() if getattr(options, name) is None}
        if kind != self.kind and "format" not in unstated:
            unstated = {name: value for name, value in unstated.items() if name == "usual_id"}
            if "id_column" in self.layout and options.id_column is None:
                unstated["usual_id"] = self.layout["id_column"]
        # A single-byte encoding decodes anything, so UTF-8 gets its turn first.
        as_utf8 = {name: value for name, value in unstated.items() if name != "encoding"}
        layouts = [as_utf8, unstated, {}]
        return [layout for at, layout in enumerate(layouts) if layout not in layouts[:at]]


def as_flags(layout: dict[str, Any]) -> str:
    """The options that a user could have typed."""
    return " ".join(f"{flag(name)} {value!r}" for name, value in layout.items() if name in _LAYOUT)
