"""Maps, sketches and least squares on Dask collections. They need the ``dask`` extra.

Each task runs on one thread, since Dask shares out the cores.
"""

from .._extras import import_extra

import_extra("dask.array", "dask")

from ._lstsq import lstsq  # noqa: E402
from ._maps import apply, transform  # noqa: E402
from ._sketch import sketch  # noqa: E402

__all__ = ["apply", "lstsq", "sketch", "transform"]
