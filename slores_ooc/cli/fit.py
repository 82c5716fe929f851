"""The fit command, its dry run, and the summary of a model."""

from typing import Annotated, Any

import typer

import slores_ooc as so
from slores_ooc.cli.evaluate import score_lines
from slores_ooc.cli.help import CHOICE, MODEL, SUBSET
from slores_ooc.cli.options import (
    ClassWeight,
    Covariates,
    DataArgument,
    FeatureGroups,
    Intercept,
    Keep,
    L1Ratio,
    Lambdas,
    Offset,
    PenaltyFactors,
    Positive,
    Ratios,
    Remove,
    Standardize,
    Unpenalized,
    Weights,
    class_weights,
)
from slores_ooc.cli.session import NOT_CERTIFIED, Session
from slores_ooc.errors import InputError
from slores_ooc.files import redact
from slores_ooc.memory import format_size


def _file(text: str, heading: str) -> Any:
    return typer.Option(metavar="FILE", help=text, rich_help_panel=heading)


def fit(
    session: Session,
    data: DataArgument,
    out: Annotated[
        str | None, typer.Option(metavar="MODEL", help="The model file or URL to write. Required unless --dry-run.")
    ] = None,
    ratio: Ratios = None,
    lambdas: Lambdas = None,
    n_lambdas: Annotated[int, typer.Option(help="The length of the default path.")] = 100,
    min_ratio: Annotated[float, typer.Option(help="Where the default path ends, as a share of lambda_max.")] = 0.01,
    standardize: Standardize = False,
    tol: Annotated[float, typer.Option(help="The duality gap to reach, as a share of the null loss.")] = 1e-6,
    l1_ratio: L1Ratio = 1.0,
    intercept: Intercept = True,
    positive: Positive = None,
    multi_class: Annotated[
        str,
        typer.Option(
            help="For over two classes: ovr (each against the rest), multinomial, or grouped (multinomial, with the "
            "same features in every class).",
            rich_help_panel=MODEL,
        ),
    ] = "ovr",
    weights: Weights = None,
    class_weight: ClassWeight = None,
    offset: Offset = None,
    covariates: Covariates = None,
    unpenalized: Unpenalized = None,
    penalty_factors: PenaltyFactors = None,
    feature_groups: FeatureGroups = None,
    cv: Annotated[
        int | None,
        typer.Option(metavar="K", help="Choose lambda by stratified K-fold cross-validation.", rich_help_panel=CHOICE),
    ] = None,
    folds: Annotated[str | None, _file("Each sample's fold, in place of --cv.", CHOICE)] = None,
    groups: Annotated[
        str | None, _file("Each sample's group; --cv keeps a group in one fold, and --split is checked.", CHOICE)
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the folds.", rich_help_panel=CHOICE)] = 0,
    split: Annotated[
        str | None, _file("train, val or test for each sample, as FILE:COLUMN or the data's own COLUMN.", CHOICE)
    ] = None,
    patience: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Go on while the held-out score may improve, and at least N lambdas past the best.",
            rich_help_panel=CHOICE,
        ),
    ] = None,
    keep: Keep = None,
    remove: Remove = None,
    extract: Annotated[list[str] | None, _file("A list of the features to use. May be repeated.", SUBSET)] = None,
    exclude: Annotated[list[str] | None, _file("A list of the features to leave out. May be repeated.", SUBSET)] = None,
    min_maf: Annotated[
        float | None, typer.Option(help="Leave out variants with a rarer minor allele.", rich_help_panel=SUBSET)
    ] = None,
    max_missing: Annotated[
        float | None,
        typer.Option(help="Leave out features that a larger share of the samples lack.", rich_help_panel=SUBSET),
    ] = None,
    metric: Annotated[
        str, typer.Option(help="What chooses lambda: deviance, auc or accuracy.", rich_help_panel=CHOICE)
    ] = "deviance",
    choice: Annotated[
        str, typer.Option(help="best, or 1se for the sparsest model within one standard error.", rich_help_panel=CHOICE)
    ] = "best",
    max_features: Annotated[
        int | None, typer.Option(help="End the path before the model has more features than this.")
    ] = None,
    warm_start: Annotated[str | None, typer.Option(metavar="MODEL", help="Start from an earlier model.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan and stop.")] = False,
) -> None:
    """Fit a path of models, each certified by its duality gap.

    An interrupted fit resumes when the same command runs again.
    """
    from slores_ooc.model.archive import check_replaceable
    from slores_ooc.pipeline.fit import prepared, warn_if_incomplete
    from slores_ooc.pipeline.options import FitOptions, Grid
    from slores_ooc.pipeline.resume import Checkpoint
    from slores_ooc.pipeline.samples import Design
    from slores_ooc.readers import ReadOptions
    from slores_ooc.scan.resources import Resources

    if not out and not dry_run:
        raise InputError("say where to write the model with --out MODEL")
    if cv is not None and folds:
        raise InputError("give --cv or --folds, not both")
    options = FitOptions(
        grid=Grid.of(ratio or None, lambdas or None, n_lambdas, min_ratio),
        standardize=standardize,
        tol=tol,
        l1_ratio=l1_ratio,
        fit_intercept=intercept,
        max_features=max_features,
        metric=metric,
        choice=choice,
        patience=patience,
        min_maf=min_maf,
        max_missing=max_missing,
        multi_class=multi_class,
    )
    design = Design(
        positive=positive,
        sample_weight=weights,
        class_weight=class_weights(class_weight),
        offset=offset,
        covariates=covariates,
        unpenalized=unpenalized,
        penalty_factor=penalty_factors,
        feature_groups=feature_groups,
        cv=folds or cv,
        groups=groups,
        seed=seed,
        split=split,
        keep=keep,
        remove=remove,
        extract=extract,
        exclude=exclude,
        reading=ReadOptions(**session.reading),
    )
    if out and not dry_run:
        check_replaceable(out, None)
        session.default_record = f"{out.rstrip('/')}.run.json"
    earlier = None if warm_start is None else so.load_model(warm_start)
    resources = Resources.of(**session.resources)
    with prepared(data, None, design, options, resources) as job:
        if dry_run or not out:
            facts, lines = _describe_plan(job)
            return session.report(facts, *lines)
        checkpoint = Checkpoint(f"{out.rstrip('/')}.checkpoint", None)
        path = job.run(earlier, checkpoint)
    # An empty path must not take the place of last night's model.
    if len(path.lambdas):
        path.save(out)
    if not path.record["out_of_memory"]:
        checkpoint.discard()
    warn_if_incomplete(path, tol)
    if path.record["out_of_memory"] or not len(path.lambdas) or not path.converged.all():
        session.exit_code = NOT_CERTIFIED
    facts, lines = describe_model(path)
    saved = redact(out) if len(path.lambdas) else None
    session.report({**facts, "model": saved}, *lines, f"saved to     {saved}" if saved else "nothing was saved")


def _describe_plan(job: Any) -> tuple[dict[str, Any], list[str]]:
    from slores_ooc.model.summary import what_was_fitted
    from slores_ooc.scan.data import whole_of
    from slores_ooc.scan.scanner import split_ranges

    plan = job.plan
    data = job.data
    budget = job.resources.budget
    sizes = plan.sizes
    ranges = split_ranges(data, plan.range_bytes)[1]
    column = plan.column_bytes + sizes.data_bytes / sizes.n_features
    summary = job.study.summary()
    subject = what_was_fitted(job.study.targets.classes.tolist(), summary)
    facts = {
        **summary,
        **{
            name: value
            for name, value in sizes._asdict().items()
            if name not in ("stored", "resident", "n_joint", "n_groups")
        },
        "n_features": whole_of(data).shape[1],
        "layout": "sparse" if data.sparse else "dense",
        "dtype": data.dtype.name,
        "chunks": len(ranges),
        "largest_chunk_bytes": int(ranges.max()),
        "threads": plan.threads,
        "in_memory": job.in_memory,
        "memory_budget": budget.total,
        "fixed_bytes": plan.fixed_bytes,
        "working_set_bytes": plan.shelf_bytes,
        "working_set_columns": min(sizes.n_features, int(plan.shelf_bytes / column)),
        "projected_memory": budget.total - budget.usable + plan.projected_bytes,
    }
    held_as = "genotypes in 2 bits" if data.packed else f"{facts['layout']} {data.dtype}"
    return facts, [
        f"data         {sizes.n_samples:,} samples x {facts['n_features']:,} features, {held_as}, "
        f"{format_size(sizes.data_bytes)}",
        *(f"{title:12} {text}" for title, text in subject.items()),
        f"problems     {sizes.n_objectives} (models x (1 + folds)), each with "
        f"{'up to ' * bool(job.options.patience)}{sizes.n_lambdas} lambdas",
        f"chunks       {len(ranges):,} per scan, up to {format_size(ranges.max())} each, in {plan.threads} thread(s)",
        f"method       {'read once and solve in memory' if job.in_memory else 'gather, solve and certify in rounds'}",
        f"memory       projected peak at most {format_size(facts['projected_memory'])} of a budget of "
        f"{format_size(budget.total)}",
        f"  program      {format_size(budget.total - budget.usable)}",
        f"  fixed        {format_size(plan.fixed_bytes)} for vectors over samples and features",
        "  working set  on the workers, within their own limits"
        if job.resources.client is not None and data.portable
        else f"  working set  up to {format_size(plan.shelf_bytes)}: room for {facts['working_set_columns']:,} "
        "average columns",
    ]


def _top_features(path: Any) -> list[dict[str, Any]]:
    from slores_ooc.model.fitted import allele_of, largest_effects

    labels = path.classes.tolist()
    top = []
    for effect in largest_effects(path, path.chosen_index, 10):
        one = {"feature": effect.name, "coefficient": effect.coefficient}
        if len(labels) > 2:
            one["class"] = labels[effect.model]
        if allele := allele_of(path, effect.place):
            one["allele"] = allele
        top.append(one)
    return top


def describe_model(path: Any) -> tuple[dict[str, Any], list[str]]:
    from slores_ooc.model.summary import what_was_fitted

    names = (
        "lambda_max",
        "lambdas",
        "gap",
        "converged",
        "kept",
        "n_nonzero",
        "n_features",
        "classes",
        "stopped",
        "scans",
        "bytes_read",
        "validation_scores",
        "test_scores",
    )
    facts = {"kind": "model", **{name: getattr(path, name) for name in names}, **path.record}
    count = len(path.lambdas)
    subject = [f"{title:12} {text}" for title, text in what_was_fitted(path.classes.tolist(), path.record).items()]
    if not count:
        return facts, [*subject, f"stopped      {path.stopped}"]
    at = path.chosen_index
    cv = path.cv
    top = _top_features(path)
    facts |= {"chosen_index": at, "top_features": top}
    lines = [
        *subject,
        f"lambdas      {count} from {path.lambdas[0]:.4g} to {path.lambdas[-1]:.4g}; {path.converged.sum()} certified",
        *([f"stopped      {path.stopped}"] if path.stopped else []),
        f"gap          at most {path.gap.max():.2g} of the null loss, over all columns",
        f"scans        {path.scans}; {format_size(path.bytes_read)} read, "
        f"{path.bytes_read / max(path.record['data_bytes'], 1):.2f} times the data",
        f"{'chosen' if path.held_out else 'last':12} lambda {path.lambdas[at]:.4g} (index {at})",
        f"columns      {path.kept[at]:,} of {path.n_features:,} kept by screening, {path.n_nonzero[at]:,} non-zero",
    ]
    if cv:
        curves = {
            name: {"mean": cv.mean(name), "standard_error": cv.standard_error(name)}
            for name in ("deviance", "auc", "accuracy")
        }
        facts["cv"] = {
            "folds": cv.gap.shape[1],
            "metric": cv.metric,
            "best_index": cv.best_index,
            "one_se_index": cv.one_se_index,
            **curves,
        }
        scores = (
            f"{name} {curve['mean'][at]:.4f} (SE {curve['standard_error'][at]:.4f})" for name, curve in curves.items()
        )
        lines.append(f"held out     {', '.join(scores)}")
    if path.validation:
        curves = {name: path.validation.mean(name) for name in ("deviance", "auc", "accuracy")}
        facts["validation"] = {"metric": path.validation.metric, "best_index": at, **curves}
        lines.append(f"val          {', '.join(f'{name} {curve[at]:.4f}' for name, curve in curves.items())}")
    if path.test_scores:
        lines += score_lines(path.test_scores, "test")
    for rank, one in enumerate(top):
        whose = "".join(f"  ({key} {one[key]})" for key in ("allele", "class") if key in one)
        lines.append(f"{'' if rank else 'top features':12} {one['coefficient']:+11.4g}  {one['feature']}{whose}")
    return facts, lines
