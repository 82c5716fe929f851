"""What a fit was about, in words, for the command line and the report."""

from typing import Any

#: Longer lists are cut; the record has them whole.
_MOST_LISTED = 20
_REASONS = {
    "samples_without_label": "without a label",
    "samples_removed": "by --keep or --remove",
    "samples_without_split": "without a part in the split",
    "samples_without_covariate": "without a covariate",
    "samples_without_weight": "with zero weight",
}
_MULTI_CLASS = {
    "ovr": "each against the rest",
    "multinomial": "one multinomial model",
    "grouped": "one multinomial model whose classes share their features",
}
_FILTERS = {
    "features_excluded": "by --extract or --exclude",
    "features_missing": "by --max-missing",
    "features_rare": "by --min-maf",
}


def _some(items: list[str]) -> str:
    rest = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + rest


def how_classes_meet(record: dict[str, Any]) -> str:
    return _MULTI_CLASS[record.get("multi_class", "ovr")]


def what_was_fitted(classes: list[Any], record: dict[str, Any]) -> dict[str, str]:
    """Text by title. A model of format 1 did not record any of it."""
    if "class_counts" not in record:
        return {}
    counts = _some([f"{label}: {count:,}" for label, count in zip(classes, record["class_counts"], strict=True)])
    sides = f"the positive class is {record['positive']}" if len(classes) == 2 else how_classes_meet(record)
    counted = ((record.get(key), reason) for key, reason in _REASONS.items())
    left_out = " and ".join(f"{count:,} {reason}" for count, reason in counted if count)
    if not left_out:
        left_out = "none since ingest" if record["samples_without_label"] is None else "none"
    held_out = "".join(f", {count:,} {part}" for part in ("val", "test") if (count := record.get(f"samples_{part}")))
    counted = ((record.get(key), reason) for key, reason in _FILTERS.items())
    filtered = " and ".join(f"{count:,} {reason}" for count, reason in counted if count is not None)
    return {
        "classes": f"{counts}; {sides}",
        "samples": f"{record['samples_used']:,} {'train' if held_out else 'used'}{held_out}; left out {left_out}",
        **({"features": f"left out {filtered}"} if filtered else {}),
        **({"groups": f"{count:,} groups of features"} if (count := record.get("feature_groups")) else {}),
        "covariates": _some(record["covariates"]) or "none",
    }


def what_was_scored(scores: dict[str, Any]) -> str:
    """From the mapping of `evaluate`."""
    weights = "unweighted" if scores["weights"] is None else f"weighted by {scores['weights']}"
    found = scores["features_used"] - scores["features_absent"]
    features = f"{found:,} of the model's {scores['features_used']:,} features found"
    return f"{scores['data']}; labels: {scores['label']}; {weights}; {features}"


def with_interval(scores: dict[str, Any], key: str, sign: str = "") -> str:
    low, high = scores[f"{key}_interval"]
    return f"{scores[key]:{sign}.4f} (95% interval {low:{sign}.4f} to {high:{sign}.4f})"
