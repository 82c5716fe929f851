"""The options of a fit, each declared once.

A declaration gives the keyword, the default, the check, the help and the flag. Unless it says otherwise, the option is
recorded in the model's `problem`, and is part of the key by which a checkpoint is recognised.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from slores_ooc.arguments import ClassWeights, FeatureValues, Folds, SampleValues, Scalar, Selection
from slores_ooc.option import Number, OneOf, check_all, declared, is_switch, option

MAX_LAMBDAS = 10_000
METRICS = ("deviance", "auc", "accuracy")
CHOICES = ("best", "1se")

#: The headings of `slores fit --help`.
MODEL = "The model"
CHOOSING = "Choosing lambda"
LEAVING_OUT = "Leaving samples and features out"


@declared
@dataclass(frozen=True, eq=False)
class FitOptions:
    """What to fit, as the user gave it. Files and arrays are read and checked later, against the data."""

    # The path.
    ratios: Sequence[float] | None = option(
        None,
        "A lambda, as a share of lambda_max.",
        python_help="The values of λ, as shares of λ_max, the smallest λ at which no feature is in the model.",
        flag="--ratio",
        repeats=float,
    )
    lambdas: Sequence[float] | None = option(
        None, "A lambda.", python_help="The values of λ themselves.", flag="--lambda", repeats=float
    )
    n_lambdas: int = option(100, "The length of the default path, which is evenly spaced in log lambda.")
    min_ratio: float = option(0.01, "Where the default path ends, as a share of lambda_max.")
    tol: float = option(1e-6, "The duality gap to reach, as a share of the null loss.", Number(0, 1))
    max_features: int | None = option(
        None,
        "End the path before the model has more features than this.",
        Number(0, whole=True),
        changes_answer=False,
    )

    # The objective.
    standardize: bool = option(False, "Penalise columns as if scaled to deviation 1.", is_switch, heading=MODEL)
    l1_ratio: float = option(
        1.0, "The L1 share of an elastic net, in (0, 1]. glmnet calls it alpha.", Number(0, 1), heading=MODEL
    )
    fit_intercept: bool = option(True, "Fit an unpenalised intercept.", is_switch, flag="--intercept", heading=MODEL)
    positive: Scalar | None = option(
        None,
        "The positive label; all others are negative. Default: the greater of two.",
        heading=MODEL,
        digest="labels",
    )
    multi_class: str = option(
        "ovr",
        "For over two classes: ovr (each against the rest), multinomial, or grouped (multinomial, with the same "
        "features in every class).",
        OneOf(("ovr", "multinomial", "grouped")),
        heading=MODEL,
    )
    sample_weight: SampleValues | None = option(
        None,
        "Sample weights; FILE:COLUMN picks a column.",
        python_help="A weight of 0 or more for each sample. The loss is the weighted mean.",
        flag="--weights",
        metavar="FILE",
        heading=MODEL,
        digest="weights",
    )
    class_weight: ClassWeights | None = option(
        None,
        "balanced, or LABEL=WEIGHT.",
        python_help='"balanced" gives every class the same total weight. A mapping multiplies the weights of a label.',
        heading=MODEL,
        repeats=str,
    )
    offset: SampleValues | None = option(
        None,
        "Offsets to the linear predictor; FILE:COLUMN picks a column.",
        python_help="A fixed term of each sample's linear predictor.",
        metavar="FILE",
        heading=MODEL,
        digest="offsets",
    )
    covariates: SampleValues | None = option(
        None,
        "A table of unpenalised covariates; FILE:A,B picks columns, and A,B alone are the data's own.",
        python_help="Columns that are fitted without a penalty: a matrix, a data frame, a table as FILE or FILE:A,B, "
        "or names of the data's own columns. A column of words is encoded by its levels.",
        metavar="FILE",
        heading=MODEL,
        repeats=str,
        digest="covariates",
    )
    unpenalized: Sequence[str | int] | None = option(
        None,
        "A column to fit without penalty.",
        python_help="The names or numbers of features to fit without a penalty.",
        metavar="NAME",
        heading=MODEL,
        repeats=str,
        digest="penalty factors",
    )
    penalty_factor: FeatureValues | None = option(
        None,
        "One factor per line, or name,factor rows.",
        python_help="What multiplies each feature's penalty: 0 leaves it unpenalised, and infinity leaves it out.",
        flag="--penalty-factors",
        metavar="FILE",
        heading=MODEL,
        digest="penalty factors",
    )
    feature_groups: FeatureValues | None = option(
        None,
        "For the group lasso: feature,group rows, or each feature's group in turn, or the word levels.",
        python_help='Each feature\'s group, for the group lasso. "levels" groups the levels of categorical columns.',
        metavar="FILE",
        heading=MODEL,
        digest="feature groups",
    )

    # Choosing λ on held-out rows.
    cv: Folds | None = option(
        None,
        "Choose lambda by stratified K-fold cross-validation.",
        python_help="Choose λ by cross-validation: a number of stratified folds, each sample's fold, a scikit-learn "
        "splitter, or pairs of training and test rows.",
        metavar="K",
        heading=CHOOSING,
        digest="held-out rows",
    )
    groups: SampleValues | None = option(
        None,
        "Each sample's group, such as a family; --cv keeps a group in one fold, and --split is checked.",
        metavar="FILE",
        heading=CHOOSING,
        digest="held-out rows",
    )
    seed: int = option(0, "Seeds the folds.", heading=CHOOSING, digest="held-out rows")
    split: SampleValues | None = option(
        None,
        "train, val or test for each sample, as FILE:COLUMN or the data's own COLUMN.",
        python_help='"train", "val" or "test" for each sample. The val rows choose λ, and the test rows score it.',
        metavar="FILE",
        heading=CHOOSING,
        digest="samples",
    )
    patience: int | None = option(
        None,
        "Go on while the held-out score may improve, and at least this many lambdas past the best.",
        Number(0, MAX_LAMBDAS, whole=True),
        metavar="N",
        heading=CHOOSING,
    )
    metric: str = option(
        "deviance", "What chooses lambda: deviance, auc or accuracy.", OneOf(METRICS), heading=CHOOSING
    )
    choice: str = option(
        "best",
        "best, or 1se for the sparsest model within one standard error of the best.",
        OneOf(CHOICES),
        heading=CHOOSING,
        changes_answer=False,
    )

    # Leaving samples and features out.
    keep: Selection | None = option(
        None,
        "A list of the sample IDs to use.",
        metavar="FILE",
        heading=LEAVING_OUT,
        repeats=str,
        digest="samples",
    )
    remove: Selection | None = option(
        None,
        "A list of the sample IDs to leave out.",
        metavar="FILE",
        heading=LEAVING_OUT,
        repeats=str,
        digest="samples",
    )
    extract: Selection | None = option(
        None,
        "A list of the features to use.",
        metavar="FILE",
        heading=LEAVING_OUT,
        repeats=str,
        digest="penalty factors",
    )
    exclude: Selection | None = option(
        None,
        "A list of the features to leave out.",
        metavar="FILE",
        heading=LEAVING_OUT,
        repeats=str,
        digest="penalty factors",
    )
    min_maf: float | None = option(
        None,
        "Leave out variants whose minor allele is rarer than this among the training samples.",
        Number(0, 0.5, closed=True),
        heading=LEAVING_OUT,
    )
    max_missing: float | None = option(
        None,
        "Leave out features that a larger share of the training samples lack.",
        Number(0, 1, closed=True),
        heading=LEAVING_OUT,
    )

    def __post_init__(self) -> None:
        check_all(self)
