"""The model file: a ZIP archive of one JSON header and some .npy arrays. Nothing in it is pickled."""

import io
import json
import zipfile
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.checks.overlap import TrainingRows
from slores_ooc.checks.totals import Totals
from slores_ooc.errors import FileError
from slores_ooc.files import Location, locate
from slores_ooc.model.fitted import Features, Fitted, Terms
from slores_ooc.model.validation import CrossValidation
from slores_ooc.schema.covariates import Coding
from slores_ooc.schema.features import FEATURE_VECTORS, FeatureNames
from slores_ooc.schema.reading import Reading

FORMAT = 3
_HEADER = "model.json"
#: What identifies a feature is text, but for these.
_VECTOR_TYPES = {"positions": int, "references": bool}


def save(path: Fitted, location: Location, storage_options: dict[str, Any] | None) -> None:
    features = path.features
    header = {
        "kind": "slores model",
        "format": FORMAT,
        "lambda_max": path.lambda_max,
        "classes": path.classes.tolist(),
        "classes_dtype": path.classes.dtype.name,
        "n_features": path.n_features,
        **{name: values.tolist() for name, values in features.identities().vectors().items()},
        "covariate_names": path.covariate_names,
        "reading": asdict(path.reading),
        "has_offset": path.terms.has_offset,
        "cv": _rule(path.cv),
        "validation": _rule(path.validation),
        "validation_scores": _replaced(path.validation_scores, None),
        "test_scores": _replaced(path.test_scores, None),
        "coding": path.coding and asdict(path.coding),
        "levels": path.levels,
        "multinomial": path.multinomial,
        "against_rest": path.against_rest,
        "feature_groups": None if features.groups is None else features.groups.tolist(),
        "stopped": path.stopped,
        "scans": path.scans,
        "bytes_read": path.bytes_read,
        "record": path.record,
        "problem": path.problem,
    }
    arrays = {
        "lambdas": path.lambdas,
        **_arrays_of(path.terms, ""),
        **(_arrays_of(path.baseline, "baseline_") if path.baseline else {}),
        "gap": path.gap,
        "converged": path.converged,
        "kept": path.kept,
        "feature_indices": features.indices,
        "feature_mean": features.mean,
        "feature_deviation": features.deviation,
        "runners_up": path.runners_up,
        **_held_out_arrays("cv_", path.cv),
        **_held_out_arrays("validation_", path.validation),
        **({} if features.usual is None else {"feature_usual": features.usual}),
        **({} if features.uncalled is None else {"feature_uncalled": features.uncalled}),
        **_prefixed("rows_", path.training_rows),
        **_prefixed("totals_", path.totals),
    }
    folder, key = locate(location, storage_options)
    check_replaceable(location, storage_options)
    with folder.replacing(key) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def _prefixed(prefix: str, arrays: TrainingRows | Totals | None) -> dict[str, np.ndarray]:
    return {} if arrays is None else {prefix + name: values for name, values in arrays._asdict().items()}


def _with_prefix(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _rule(held_out: CrossValidation | None) -> dict[str, Any] | None:
    return (
        {name: getattr(held_out, name) for name in ("metric", "choice", "breaks_ties", "repeats")} if held_out else None
    )


def _held_out_arrays(prefix: str, held_out: CrossValidation | None) -> dict[str, np.ndarray]:
    present = {name: getattr(held_out, name, None) for name in ("scores", "gap", "weights", "blocks")}
    return {prefix + name: values for name, values in present.items() if values is not None}


def _replaced(scores: Any, undefined: float | None) -> Any:
    """Scores with another mark for those that are undefined: NaN in Python, and null in JSON."""
    if isinstance(scores, dict):
        return {key: value if key == "findings" else _replaced(value, undefined) for key, value in scores.items()}
    if isinstance(scores, list):
        return [_replaced(value, undefined) for value in scores]
    return undefined if scores is None or scores != scores else scores


def _arrays_of(terms: Terms, prefix: str) -> dict[str, np.ndarray]:
    coef = sp.vstack(terms.coefs, format="csr")
    parts = {"coef_data": coef.data, "coef_indices": coef.indices, "coef_indptr": coef.indptr}
    return {prefix + name: values for name, values in (parts | {"unpenalised": terms.unpenalised}).items()}


def _terms_of(arrays: dict[str, np.ndarray], prefix: str, n_features: int, has_offset: bool) -> Terms:
    unpenalised = arrays[f"{prefix}unpenalised"]
    n_models, count, _ = unpenalised.shape
    parts = tuple(arrays[f"{prefix}coef_{part}"] for part in ("data", "indices", "indptr"))
    coef = sp.csr_matrix(parts, shape=(n_models * count, n_features))
    coef.check_format()
    return Terms(tuple(coef[k * count : (k + 1) * count] for k in range(n_models)), unpenalised, has_offset)


def check_replaceable(location: Location, storage_options: dict[str, Any] | None) -> None:
    """A model may replace an older model, but not a folder or a data file named by mistake."""
    folder, key = locate(location, storage_options)
    if not folder.exists(key):
        return
    if not folder.is_file(key):
        raise FileError(f"{folder.shown(key)} is a folder, and a model is one file. Choose another path.")
    head = folder.read_ranges(key, [0], [64])[0]
    if head and _HEADER.encode() not in head:
        raise FileError(
            f"{folder.shown(key)} exists and is not a model, so it is left alone. Remove it or choose another path."
        )


def load(location: Location, storage_options: dict[str, Any] | None) -> Fitted:
    folder, key = locate(location, storage_options)
    name = folder.shown(key)
    if not folder.is_file(key):
        raise FileError(f"{name}: there is no model file here. Check the path, or run `slores fit`.")
    not_ours = FileError(f"{name} is not a slores model, or is damaged. Check the path, or fit again.")
    if not folder.read_ranges(key, [0], [2])[0].startswith(b"PK"):
        raise not_ours
    content = io.BytesIO(folder.read(key))
    try:
        with zipfile.ZipFile(content) as archive:
            header = json.loads(archive.read(_HEADER))
            version = header["format"]
            if version in range(1, FORMAT + 1):
                members = [member for member in archive.namelist() if member.endswith(".npy")]
                arrays = {
                    member[:-4]: np.load(io.BytesIO(archive.read(member)), allow_pickle=False) for member in members
                }
                return _assemble(header, arrays)
    except Exception:  # damage can surface as nearly anything in zipfile, json or NumPy
        raise not_ours from None
    raise FileError(f"{name} has model format {version}; this release reads up to {FORMAT}. Upgrade slores-ooc.")


def _assemble(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fitted:
    if header["format"] == 1:
        reading = Reading.from_format_1(header["reading"])
        has_offset = header["reading"]["has_offset"]
    else:
        reading = Reading.from_json(header["reading"])
        has_offset = header["has_offset"]
    present = [name for name in FEATURE_VECTORS if header.get(name) is not None]
    named = FeatureNames(**{name: np.array(header[name], _VECTOR_TYPES.get(name, object)) for name in present})
    classes_dtype = header.get("classes_dtype", object if isinstance(header["classes"][0], str) else None)
    numbers = arrays["feature_indices"], arrays["feature_mean"], arrays["feature_deviation"]
    groups = None if header.get("feature_groups") is None else np.array(header["feature_groups"], object)
    validation = baseline = None
    if "validation_scores" in arrays:
        parts = {"gap": arrays["gap"][:, None], **_with_prefix("validation_", arrays), **header["validation"]}
        validation = CrossValidation(**parts)
    if "baseline_unpenalised" in arrays:
        baseline = _terms_of(arrays, "baseline_", header["n_features"], has_offset)
    return Fitted(
        lambdas=arrays["lambdas"],
        lambda_max=header["lambda_max"],
        classes=np.array(header["classes"], classes_dtype),
        terms=_terms_of(arrays, "", header["n_features"], has_offset),
        covariate_names=tuple(header["covariate_names"]),
        gap=arrays["gap"],
        converged=arrays["converged"],
        kept=arrays["kept"],
        features=replace(
            Features.of(*numbers, named, arrays.get("feature_usual")),
            groups=groups,
            uncalled=arrays.get("feature_uncalled"),
        ),
        reading=reading,
        runners_up=arrays["runners_up"],
        cv=header["cv"] and CrossValidation(**_with_prefix("cv_", arrays) | header["cv"]),
        stopped=header["stopped"],
        scans=header["scans"],
        bytes_read=header["bytes_read"],
        record=header["record"],
        validation=validation,
        validation_scores=header.get("validation_scores") and _replaced(header["validation_scores"], np.nan),
        test_scores=header.get("test_scores") and _replaced(header["test_scores"], np.nan),
        baseline=baseline,
        coding=Coding.from_json(header["coding"]) if header.get("coding") else None,
        levels=header.get("levels"),
        problem=header.get("problem"),
        multinomial=header.get("multinomial", False),
        against_rest=header.get("against_rest"),
        training_rows=TrainingRows(**rows) if (rows := _with_prefix("rows_", arrays)) else None,
        totals=Totals(**totals) if (totals := _with_prefix("totals_", arrays)) else None,
    )
