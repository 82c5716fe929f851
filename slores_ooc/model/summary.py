"""What a fit was about, in words, for the command line and the report."""

from typing import Any

#: Longer lists are cut; the record has them whole.
_MOST_LISTED = 20


def _some(items: list[str]) -> str:
    rest = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + rest


def what_was_fitted(classes: list[Any], record: dict[str, Any]) -> dict[str, str]:
    """Text by title. A model of format 1 did not record any of it."""
    if "class_counts" not in record:
        return {}
    counts = _some([f"{label}: {count:,}" for label, count in zip(classes, record["class_counts"], strict=True)])
    sides = f"the positive class is {record['positive']}" if len(classes) == 2 else "each against the rest"
    reasons = {"without a label": record["samples_without_label"], "with zero weight": record["samples_without_weight"]}
    left_out = " and ".join(f"{count:,} {reason}" for reason, count in reasons.items() if count)
    if not left_out:
        left_out = "none since ingest" if record["samples_without_label"] is None else "none"
    return {
        "classes": f"{counts}; {sides}",
        "samples": f"{record['samples_used']:,} used; left out {left_out}",
        "covariates": _some(record["covariates"]) or "none",
    }
