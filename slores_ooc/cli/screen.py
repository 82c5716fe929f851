"""The screen command."""

from typing import Annotated

import typer

import slores_ooc as so
from slores_ooc import events
from slores_ooc.cli.options import (
    ClassWeight,
    Covariates,
    DataArgument,
    FeatureGroups,
    Intercept,
    L1Ratio,
    Lambdas,
    Offset,
    PenaltyFactors,
    Positive,
    Ratios,
    Standardize,
    Unpenalized,
    Weights,
    class_weights,
)
from slores_ooc.cli.session import Session
from slores_ooc.memory import format_size

_RULE_HELP = (
    "tight, slores (the paper's), gap, safe (SAFE), or strong, which is UNSAFE and may discard a needed column."
)


def screen(
    session: Session,
    data: DataArgument,
    ratio: Ratios = None,
    lambdas: Lambdas = None,
    rule: Annotated[str, typer.Option(help=_RULE_HELP)] = "tight",
    standardize: Standardize = False,
    positive: Positive = None,
    l1_ratio: L1Ratio = 1.0,
    intercept: Intercept = True,
    weights: Weights = None,
    class_weight: ClassWeight = None,
    offset: Offset = None,
    covariates: Covariates = None,
    unpenalized: Unpenalized = None,
    penalty_factors: PenaltyFactors = None,
    feature_groups: FeatureGroups = None,
    start: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Screen sequentially from this model's last lambda.")
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Write the columns kept at the smallest lambda as .npz or .svm, or list them as .csv."
        ),
    ] = None,
) -> None:
    """Find the columns that can be non-zero, in one scan."""
    found = so.screen(
        data,
        ratios=ratio or None,
        lambdas=lambdas or None,
        rule=rule,
        standardize=standardize,
        positive=positive,
        l1_ratio=l1_ratio,
        fit_intercept=intercept,
        sample_weight=weights,
        class_weight=class_weights(class_weight),
        offset=offset,
        covariates=covariates,
        unpenalized=unpenalized,
        penalty_factor=penalty_factors,
        feature_groups=feature_groups,
        start=None if start is None else so.load_model(start),
        **session.resources,
        **session.reading,
    )
    if not found.safe:
        events.emit(events.Note("warning: the strong rule is unsafe; it may discard a column that the model needs"))
    if out:
        found.export(out)
    ratios = ratio or found.lambdas / (found.lambda_max or 1)
    facts = {
        name: getattr(found, name)
        for name in ("rule", "safe", "lambda_max", "lambdas", "n_kept", "n_features", "scans", "bytes_read")
    }
    session.report(
        {**facts, "ratios": ratios},
        f"rule {rule}{'' if found.safe else ' (unsafe)'}, lambda_max {found.lambda_max:.10g}, "
        f"{found.scans} scan(s), {format_size(found.bytes_read)} read",
        f"{'ratio':>8} {'lambda':>12} {'kept':>12}   of {found.n_features:,} columns",
        *(
            f"{share:8.4g} {lam:12.6g} {kept:12,}   {kept / found.n_features:.2%}"
            for share, lam, kept in zip(ratios, found.lambdas, found.n_kept, strict=True)
        ),
    )
