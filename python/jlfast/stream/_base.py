"""What all sketches share. Pickles name ``from_bytes`` by this module."""

from __future__ import annotations

import os
from typing import Any, TypeVar

import numpy as np

from .. import _core

_S = TypeVar("_S", bound="Sketch")
Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]

_CLASSES: dict[str, type[Sketch]] = {}


class Sketch:
    """The base of every sketch.

    Any number of threads may update one sketch. A refused call leaves it as it was, and an
    interrupted batch goes in whole or not at all. Two sketches are equal if their stored bytes
    are. Pickles and copies hold those bytes alone, so a subclass comes back as its base.

    Examples
    --------
    >>> isinstance(jl.stream.CountMin(64, 3), jl.stream.Sketch)
    True
    """

    _state: Any

    def __init_subclass__(cls) -> None:
        _CLASSES.setdefault(cls.__name__, cls)

    def merge(self: _S, other: Sketch) -> _S:
        """Add the stream of `other` to this sketch, in place.

        Parameters
        ----------
        other : Sketch
            Of the same kind, shape, dtype and seed. It is not changed, unless it is this one.

        Returns
        -------
        self

        Examples
        --------
        >>> a, b = jl.stream.CountMin(64, 3), jl.stream.CountMin(64, 3)
        >>> a.update("x").merge(b.update("x", 4)).estimate("x")
        5
        """
        self._merge(state_of(other))
        return self

    def _merge(self, other: _core.Sketch) -> None:
        self._state.merge(other)

    def to_bytes(self) -> bytes:
        """Return the sketch in its stored format, which `from_bytes` and C++ read.

        Examples
        --------
        >>> jl.stream.FrequentItems(10).to_bytes()[1:7]
        b'JLFAST'
        """
        return bytes(self._state.to_bytes())

    def save(self, path: Path) -> None:
        """Write the sketch to a file, for `load`.

        The file is replaced in one step, so a kill or a full disk leaves the old one whole.

        Parameters
        ----------
        path : str or path-like

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "words.sketch")
        ...     jl.stream.FrequentItems(10).update("x").save(path)
        ...     jl.stream.load(path).top(1)
        [('x', 1)]
        """
        self._state.save(os.fsencode(path))

    def _blank(self) -> Sketch:
        """Return a sketch that has seen nothing, and merges with this one."""
        raise NotImplementedError

    def _parameter(self, name: str) -> int:
        return int(dict(self._state.parameters())[name])

    def __reduce__(self) -> tuple[Any, ...]:
        return from_bytes, (self.to_bytes(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sketch) and self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value}" for name, value in self._state.parameters())
        return f"{type(self).__name__}({listed})"


def state_of(other: Any) -> Any:
    """Return the core's object behind another sketch."""
    if not isinstance(other, Sketch):
        raise TypeError(f"other must be a sketch, not a {type(other).__name__}.")
    return other._state


def _wrap(state: _core.Sketch) -> Any:
    sketch = object.__new__(_CLASSES[state.kind()])
    sketch._state = state
    return sketch


def from_bytes(data: bytes | bytearray | memoryview) -> Any:
    """Rebuild a sketch of any kind from what its ``to_bytes`` gave.

    Parameters
    ----------
    data : bytes-like

    Returns
    -------
    Sketch

    Raises
    ------
    ValueError
        If the bytes are truncated, altered, foreign or from a newer format.

    Examples
    --------
    >>> jl.stream.from_bytes(jl.stream.CountMin(64, 3).to_bytes())
    CountMin(width=64, depth=3, seed=0, dtype='int64')
    """
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(
            f"data must be bytes, not a {type(data).__name__}. For a file, use load."
        ) from None
    return _wrap(
        _core.sketch_from_bytes(np.frombuffer(view if view.c_contiguous else bytes(view), np.uint8))
    )


def load(path: Path) -> Any:
    """Read a sketch of any kind from a file that ``save`` wrote.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Sketch

    Raises
    ------
    ValueError
        As `from_bytes` does.

    Examples
    --------
    >>> jl.stream.load("missing.sketch")
    Traceback (most recent call last):
    FileNotFoundError: [Errno 2] No such file or directory: 'missing.sketch'
    """
    return _wrap(_core.load_sketch(os.fsencode(path)))
