"""Fast Johnson-Lindenstrauss maps and Hadamard transforms.

Examples
--------
>>> import numpy as np, jlfast as jl
>>> X = np.random.default_rng(0).normal(size=(200, 4096))
>>> Y = jl.project(X, eps=0.3, seed=0)
>>> Y.shape, jl.distortion(X, Y).eps < 0.3
((200, 534), True)
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _core, _threadpoolctl
from ._hadamard import fwht, fwhtn, ifwht, ifwhtn
from ._maps.kinds import FJLT, SRHT, Achlioptas, Gaussian, Rademacher, SparseSign
from ._maps.linear import LinearMap, RandomMap
from ._runtime import get_num_threads, set_num_threads, show_config
from ._warnings import ConvergenceWarning

if TYPE_CHECKING:
    from . import dask as dask
    from . import linalg as linalg
    from . import plot as plot
    from . import recovery as recovery
    from . import sklearn as sklearn
    from . import stream as stream
    from ._points.public import (
        Certificate,
        CertificationError,
        Distortion,
        certify,
        distortion,
        gaussian_width,
        gordon_dim,
        min_dim,
        project,
    )

# These are loaded on first use, and so are the names from _points, which keeps the import quick.
_SUBMODULES = ("dask", "linalg", "plot", "recovery", "sklearn", "stream")

__version__: str = _core.VERSION

__all__ = [
    "FJLT",
    "SRHT",
    "Achlioptas",
    "Certificate",
    "CertificationError",
    "ConvergenceWarning",
    "Distortion",
    "Gaussian",
    "LinearMap",
    "Rademacher",
    "RandomMap",
    "SparseSign",
    "certify",
    "distortion",
    "fwht",
    "fwhtn",
    "gaussian_width",
    "get_num_threads",
    "gordon_dim",
    "ifwht",
    "ifwhtn",
    "min_dim",
    "project",
    "set_num_threads",
    "show_config",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f".{name}", __name__)
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module("._points.public", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_threadpoolctl.register()
