"""Certified L1-regularised logistic regression for data that does not fit in memory.

The names in `__all__` are the public API. Each is imported on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from slores_ooc import docstrings  # noqa: F401 (it declares every option, so that any message can name its keyword)
from slores_ooc.errors import SloresError, SloresWarning
from slores_ooc.version import __version__

if TYPE_CHECKING:
    from slores_ooc.estimator import SloresClassifier, SloresClassifierCV, SloresScreener
    from slores_ooc.intake.ingest import compact, ingest
    from slores_ooc.model.path import FittedPath, load_model
    from slores_ooc.pipeline.fit import fit_path
    from slores_ooc.pipeline.screening.screen import screen
    from slores_ooc.pipeline.screening.screened import Screening
    from slores_ooc.report.page import write_report
    from slores_ooc.report.plots import plot
    from slores_ooc.store.store import Store, open_store
    from slores_ooc.store.verify import verify

_HOMES = {
    "FittedPath": "model.path",
    "Screening": "pipeline.screening.screened",
    "SloresClassifier": "estimator",
    "SloresClassifierCV": "estimator",
    "SloresScreener": "estimator",
    "Store": "store.store",
    "compact": "intake.ingest",
    "fit_path": "pipeline.fit",
    "ingest": "intake.ingest",
    "load_model": "model.path",
    "open_store": "store.store",
    "plot": "report.plots",
    "screen": "pipeline.screening.screen",
    "verify": "store.verify",
    "write_report": "report.page",
}

__all__ = [
    "FittedPath",
    "Screening",
    "SloresClassifier",
    "SloresClassifierCV",
    "SloresError",
    "SloresScreener",
    "SloresWarning",
    "Store",
    "__version__",
    "compact",
    "fit_path",
    "ingest",
    "load_model",
    "open_store",
    "plot",
    "screen",
    "verify",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
