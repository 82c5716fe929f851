"""The demo command."""

from itertools import zip_longest
from typing import Annotated

import typer

from slores_ooc.cli.fit import describe_model
from slores_ooc.cli.session import NOT_CERTIFIED, Session
from slores_ooc.memory import format_size


def demo(
    session: Session,
    out: Annotated[
        str, typer.Option(metavar="FOLDER", help="For the store, the model and the report.")
    ] = "slores-demo",
    reviews: Annotated[int | None, typer.Option(metavar="N", help="Use only this many reviews.")] = None,
) -> None:
    """Try it all on 25,000 film reviews, in about a minute."""
    from slores_ooc.demo import CREDIT, FOLDS, run_demo

    done = run_demo(out, reviews)
    path = done.path
    n_samples, n_features = done.store.shape
    at = done.path.chosen_index
    if path.stopped or not path.converged.all():
        session.exit_code = NOT_CERTIFIED
    facts = {
        **describe_model(path)[0],
        "kind": "demo",
        "credit": CREDIT,
        "screening": [{"ratio": ratio, "kept": kept} for ratio, kept in done.kept.items()],
        "n_held_out": done.n_held_out,
        "accuracy": done.accuracy,
        "phrases": done.phrases,
        **done.files,
    }
    sides = ([f"{value:+6.2f}  {name}" for name, value in pairs] for pairs in done.phrases.values())
    session.report(
        facts,
        f"data         {CREDIT}",
        f"store        {n_samples:,} reviews x {n_features:,} words and word pairs, {format_size(done.store.nbytes)}",
        f"screening    {done.screening_scans} scan(s) proved all other columns zero:",
        *(f"{kept:20,} kept at {ratio:g} x lambda_max" for ratio, kept in done.kept.items()),
        f"path         {path.converged.sum()} of {len(path.lambdas)} lambdas certified, in {path.scans} scan(s) shared "
        f"with {FOLDS} folds; gap at most {path.gap.max():.2g} over all columns",
        f"model        {path.lambdas[at] / path.lambda_max:.3g} x lambda_max, chosen by cross-validation: "
        f"{path.kept[at]:,} columns kept by screening, {path.n_nonzero[at]:,} non-zero",
        f"accuracy     {done.accuracy:.1%} on {done.n_held_out:,} held-out reviews",
        "",
        f"{'most telling for a good film':36}most telling for a bad film",
        *(f"{good:36}{bad}" for good, bad in zip_longest(*sides, fillvalue="")),
        "",
        f"Done in {done.seconds:.0f} s. Open {done.files['report']} in a browser, or try:",
        f"  slores info {done.files['model']}",
    )
