"""Block-diagonal Markov models of burst errors. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from edgeplc._errors import Error, InputError

if TYPE_CHECKING:
    from edgeplc.formats.model_file import read_model
    from edgeplc.formats.reader import read_errors
    from edgeplc.model.fitting import fit
    from edgeplc.model.markov import Model
    from edgeplc.model.results import Change, Fit, Validation
    from edgeplc.model.sequence import ErrorSequence
    from edgeplc.model.tracker import Tracker

__all__ = [
    "Change",
    "Error",
    "ErrorSequence",
    "Fit",
    "InputError",
    "Model",
    "Tracker",
    "Validation",
    "fit",
    "read_errors",
    "read_model",
]

# Loaded on first use, so that `edgeplc --help` does not wait for numpy.
_HOMES = {
    "Change": "model.results",
    "ErrorSequence": "model.sequence",
    "Fit": "model.results",
    "Model": "model.markov",
    "Tracker": "model.tracker",
    "Validation": "model.results",
    "fit": "model.fitting",
    "read_errors": "formats.reader",
    "read_model": "formats.model_file",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'edgeplc' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"edgeplc.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return sorted({*globals(), *__all__})
