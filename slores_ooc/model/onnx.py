"""One model of a path as an ONNX graph. It takes and gives float32, and computes in float64."""

import json
from typing import Any

import numpy as np

from slores_ooc.errors import InputError, require
from slores_ooc.intake.normalizing import TOTAL
from slores_ooc.model.fitted import Fitted, allele_of, coding_of, feature_titles, used_weights
from slores_ooc.version import __version__

#: Those of ONNX 1.12, which every runtime since 2022 loads.
_OPSET = 17
_IR_VERSION = 8


class _Graph:
    """Each method returns the name of what it made."""

    def __init__(self) -> None:
        self.onnx = require("onnx", "onnx", "Writing ONNX")
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.inputs: list[Any] = []

    def declared(self, name: str, dtype: Any, shape: list[Any]) -> Any:
        helper = self.onnx.helper
        return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(np.dtype(dtype)), shape)

    def input(self, name: str, width: int) -> str:
        self.inputs.append(self.declared(name, np.float32, ["samples", width]))
        return name

    def constant(self, values: Any) -> str:
        self.constants.append(self.onnx.numpy_helper.from_array(np.asarray(values), f"constant_{len(self.constants)}"))
        return self.constants[-1].name

    def apply(self, operator: str, *inputs: Any, output: str | None = None, **attributes: Any) -> str:
        """An input that is not a name is a constant."""
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        output = output or f"step_{len(self.nodes)}"
        self.nodes.append(self.onnx.helper.make_node(operator, names, [output], **attributes))
        return output

    def widened(self, name: str) -> str:
        return self.apply("Cast", name, to=self.onnx.TensorProto.DOUBLE)

    def filled(self, given: str, values: str, fills: Any) -> str:
        """`values`, with `fills` where `given` is NaN. That is float32: some runtimes have no IsNaN for float64."""
        return self.apply("Where", self.apply("IsNaN", given), fills, values)


def _features(graph: _Graph, path: Fitted, used: np.ndarray) -> str:
    """Samples x the used features, as the coefficients take them."""
    matrix = graph.input("X", path.n_features)
    given = graph.apply("Gather", matrix, path.features.indices[used].astype(np.int64), axis=1)
    values = graph.widened(given)
    if path.reading.normalize:
        totals = graph.apply("ReduceSum", graph.widened(graph.filled(matrix, matrix, np.float32(0))), np.array([1]))
        shares = graph.apply("Div", values, graph.apply("Max", totals, np.finfo(float).tiny))
        values = graph.apply("Log", graph.apply("Add", graph.apply("Mul", shares, TOTAL), 1.0))
    if path.reading.missing != "error":
        values = graph.filled(given, values, path.features.mean[used] * (path.reading.missing == "mean"))
    return values


def _predictors(graph: _Graph, path: Fitted, position: int) -> tuple[str, np.ndarray]:
    """Samples x models, and the places in `path.features` that they use."""
    used, weights = used_weights(path, [position])
    unpenalised = path.terms.unpenalised[:, position]
    if len(used):
        total = graph.apply("MatMul", _features(graph, path, used), weights.T.toarray())
    else:  # zeros, one to a sample
        first = graph.apply("Gather", graph.input("X", path.n_features), np.array([0]), axis=1)
        total = graph.widened(graph.apply("Less", first, np.float32(-np.inf)))
    if path.covariate_names:
        given = graph.input("covariates", len(path.covariate_names))
        covariates = graph.widened(given)
        if coding_of(path).fills:
            covariates = graph.filled(given, covariates, np.array(coding_of(path).means))
        total = graph.apply("Add", total, graph.apply("MatMul", covariates, unpenalised[:, 1:].T))
    if path.terms.has_offset:
        total = graph.apply("Add", total, graph.widened(graph.input("offset", 1)))
    return graph.apply("Add", total, unpenalised[:, 0]), used


def onnx_file(path: Fitted, positions: list[int]) -> bytes:
    if len(positions) != 1:
        raise InputError("an ONNX file holds one lambda. Give --index a position, best or 1se.")
    graph = _Graph()
    n_classes = len(path.classes)
    predictors, used = _predictors(graph, path, positions[0])
    if n_classes == 2:
        predictors = graph.apply("Mul", predictors, np.array([-1.0, 1.0]))
    if path.multinomial:
        chances = graph.apply("Softmax", predictors, axis=1)
    else:
        chances = graph.apply("Div", 1.0, graph.apply("Add", graph.apply("Exp", graph.apply("Neg", predictors)), 1.0))
        chances = graph.apply("Div", chances, graph.apply("ReduceSum", chances, np.array([1])))
    graph.apply("Cast", chances, to=graph.onnx.TensorProto.FLOAT, output="probabilities")
    labels = path.classes.astype(
        {"i": np.int64, "u": np.int64, "f": np.float64, "b": bool}.get(path.classes.dtype.kind, object)
    )
    graph.apply("Gather", labels, graph.apply("ArgMax", predictors, axis=1, keepdims=0), output="label")
    outputs = [
        graph.declared("label", labels.dtype, ["samples"]),
        graph.declared("probabilities", np.float32, ["samples", n_classes]),
    ]
    helper = graph.onnx.helper
    model = helper.make_model(
        helper.make_graph(graph.nodes, "slores", graph.inputs, outputs, graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="slores-ooc",
        producer_version=__version__,
    )
    titles = feature_titles(path)
    facts = {
        "classes": path.classes.tolist(),
        "lambda": float(path.lambdas[positions[0]]),
        "columns": path.features.indices[used].tolist(),
        "features": [titles[at] for at in used.tolist()],
        "covariates": path.covariate_names,
        **({"positive": path.classes.tolist()[1]} if n_classes == 2 else {}),
        **({} if path.features.alleles is None else {"alleles": [allele_of(path, at) for at in used.tolist()]}),
    }
    helper.set_model_props(model, {key: json.dumps(value) for key, value in facts.items()})
    graph.onnx.checker.check_model(model)
    return model.SerializeToString()
