"""The commands that use a model."""

import sys
from typing import Annotated, Any

import typer

import slores_ooc as so
from slores_ooc.cli.options import Covariates, DataArgument, ModelArgument, Offset
from slores_ooc.cli.session import Session
from slores_ooc.files import locate, redact

INDEX_HELP = "A position on the path from 0, or best or 1se. Default: the chosen one, else the last."


def as_index(text: str | None) -> int | str | None:
    return int(text) if text and text.removeprefix("-").isdecimal() else text


def predict(
    session: Session,
    model: ModelArgument,
    data: DataArgument,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="The CSV file to write. Default: standard output.")
    ] = None,
    index: Annotated[str | None, typer.Option(help=INDEX_HELP)] = None,
    covariates: Covariates = None,
    offset: Offset = None,
) -> None:
    """Write each sample's probability, likeliest label and linear predictor."""
    from slores_ooc.model.export import check_csv_name, write_csv
    from slores_ooc.model.fitted import likeliest, position_of
    from slores_ooc.model.predict import linear_predictors, probabilities

    out = None if out == "-" else out
    if out:
        check_csv_name(out)
    path = so.load_model(model)
    at = position_of(path, as_index(index))
    values, ids, about = linear_predictors(
        path, data, [at], covariates=covariates, offset=offset, **session.resources, **session.reading
    )
    values = values[:, 0]
    suffixes = [""] if values.shape[1] == 1 else [f"_{label}" for label in path.classes.tolist()]
    chances = probabilities(values.copy(), path.multinomial)
    table: dict[str, Any] = {
        "sample": range(len(values)) if ids is None else ids,
        **dict(zip((f"probability{suffix}" for suffix in suffixes), chances.T, strict=True)),
        "prediction": likeliest(path, values),
        **dict(zip((f"linear_predictor{suffix}" for suffix in suffixes), values.T, strict=True)),
    }
    facts = {"n_samples": len(values), "index": at, "lambda": path.lambdas[at], "classes": path.classes, **about}
    rows = zip(*table.values(), strict=True)
    if out:
        folder, key = locate(out)
        with folder.replacing(key) as file:
            write_csv(file, list(table), rows)
        session.report(
            {**facts, "out": redact(out)},
            f"wrote {len(values):,} predictions at lambda {path.lambdas[at]:.4g} to {redact(out)}",
        )
    elif session.as_json:
        session.report({**facts, **{name: list(column) for name, column in table.items()}})
    else:
        session.report(facts)
        write_csv(sys.stdout.buffer, list(table), rows)


def export(
    session: Session,
    model: ModelArgument,
    out: Annotated[str, typer.Option(metavar="FILE", help="The file to write.")],
    index: Annotated[str | None, typer.Option(help=f"{INDEX_HELP} Or all.")] = None,
    format: Annotated[
        str | None,
        typer.Option(help="csv, parquet, plink, pgs or onnx. Default: from the suffix, with .score for plink."),
    ] = None,
    genome_build: Annotated[str | None, typer.Option(help="For pgs: GRCh37 or GRCh38.")] = None,
) -> None:
    """Write the model for other tools: as a table, a polygenic score, or ONNX."""
    path = so.load_model(model)
    path.export(out, as_index(index), format=format, genome_build=genome_build)
    positive = path.classes.tolist()[1] if len(path.classes) == 2 else None
    whose = "" if positive is None else f"; the positive class is {positive}"
    session.report({"out": redact(out), "positive": positive}, f"wrote {redact(out)}{whose}")
