"""Sketches of how often keys occur."""

from __future__ import annotations

from collections.abc import Iterator, Sized
from itertools import islice
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from .. import _core
from .._arrays import Array
from .._scalars import as_fraction, as_int
from .._seeds import Seed, resolve_seed
from ._base import Sketch, state_of
from ._keys import as_batch, is_one_key
from ._weights import as_weights, require_pairing

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

_F = TypeVar("_F", bound="FrequencySketch")
_T = TypeVar("_T", bound="CounterTable")

_CHUNK = 2**16


class FrequencySketch(Sketch):
    """What the sketches of keys share."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the counts."""
        is_float = isinstance(self._state, _core.FloatCountMin | _core.FloatCountSketch)
        return np.dtype(np.float64 if is_float else np.int64)

    @property
    def total(self) -> Any:
        """The sum of all weights."""
        return self._state.total()

    def update(self: _F, keys: Any, weights: Any = None) -> _F:
        """Add a batch of keys.

        Parameters
        ----------
        keys : int, str, bytes, or a list, iterator, array, Series or Arrow array of them
            A lone string is one key. An integer is the same key whatever its type, and a str is
            the same key as its UTF-8 bytes. Floats and missing values are refused. A batch goes
            in whole or not at all, but an iterator is taken 65,536 keys at a time, and an error
            then says how many were taken.
        weights : number or array_like, optional
            One for each key, or one for all. By default, 1.

        Returns
        -------
        self

        Raises
        ------
        OverflowError
            If a count or the total would not fit.

        Examples
        --------
        >>> sketch = jl.stream.CountMin(1024, 5).update(["a", "b", "a"]).update(7, 10)
        >>> sketch.estimate(["a", "b", 7, "7"])
        array([ 2,  1, 10,  0])
        """
        if _core.plain_update(self._state, keys, weights):
            return self
        require_pairing(keys, weights)
        if isinstance(keys, Sized) or is_one_key(keys):
            self._update(keys, weights)
        else:
            self._update_in_chunks(iter(keys), weights)
        return self

    def _update(self, keys: Any, weights: Any, taken: Array | None = None) -> None:
        """Add one batch, and its length to ``taken[0]``, from which errors count positions."""
        first = 0 if taken is None else int(taken[0])
        batch, shape = as_batch(keys, first)
        self._state.update(batch, as_weights(weights, shape, self.dtype, first), taken)

    def _update_in_chunks(self, keys: Iterator[Any], weights: Any) -> None:
        each = None if is_one_key(weights) else iter(weights)
        taken = np.zeros(1, np.intp)
        try:
            while True:
                chunk = list(islice(keys, _CHUNK))
                self._update(chunk, weights if each is None else list(islice(each, _CHUNK)), taken)
                if not chunk:
                    return
        except BaseException as error:
            _annotate(
                error,
                f"The first {taken[0]} keys of the iterator were taken, and the rest were not.",
            )
            raise

    def estimate(self, keys: Any) -> Any:
        """Estimate the count of each key.

        Parameters
        ----------
        keys
            As in `update`.

        Returns
        -------
        number or ndarray
            A number for a lone key.

        Examples
        --------
        >>> jl.stream.CountSketch(1024, 5).update([3, 3, 4]).estimate(3)
        2
        """
        counts = _core.plain_estimate(self._state, keys)
        if counts is not None:
            return counts
        batch, shape = as_batch(keys)
        return _shaped(self._state.estimate(batch), shape)

    def bounds(self, keys: Any) -> tuple[Any, Any]:
        """Return an interval for the count of each key.

        That of `FrequentItems` is certain. Each of the others fails with probability ``delta``
        at most; that of `CountMin` holds only while no key's count is negative.

        Parameters
        ----------
        keys
            As in `update`.

        Returns
        -------
        lower, upper : number or ndarray

        Examples
        --------
        >>> jl.stream.CountMin(1024, 5).update("a", 1000).bounds("a")
        (998, 1000)
        """
        batch, shape = as_batch(keys)
        lower, upper = self._state.bounds(batch)
        return _shaped(lower, shape), _shaped(upper, shape)


def _annotate(error: BaseException, note: str) -> None:
    """Extend a plain message. Other arguments, such as a KeyError's, are data and must stay."""
    message = error.args[0] if len(error.args) == 1 else None
    if isinstance(error, Exception) and isinstance(message, str) and message == str(error):
        error.args = (f"{message} {note}",)
    else:
        error.__notes__ = [*getattr(error, "__notes__", []), note]


def _shaped(counts: Array, shape: tuple[int, ...]) -> Any:
    return counts.reshape(shape) if shape else counts.item()


class CounterTable(FrequencySketch):
    """What the two linear sketches share."""

    _states: ClassVar[dict[str, Any]]

    def __init__(
        self, width: int, depth: int, *, seed: Seed = 0, dtype: DTypeLike = "int64"
    ) -> None:
        name = np.dtype(dtype).name
        if name not in self._states:
            raise ValueError(f'dtype must be "int64" or "float64", not "{name}".')
        self._state = self._states[name](
            as_int(width, "width"), as_int(depth, "depth"), resolve_seed(seed)
        )

    def _blank(self) -> Sketch:
        return type(self)(self.width, self.depth, seed=self.seed, dtype=self.dtype)

    @classmethod
    def from_error(
        cls: type[_T],
        eps: float,
        delta: float = 0.01,
        *,
        seed: Seed = 0,
        dtype: DTypeLike = "int64",
    ) -> _T:
        """Build a sketch whose ``eps`` and ``delta`` are at most those given.

        Parameters
        ----------
        eps : float
            The error allowed in one key's count: as a share of the total for `CountMin`, and of
            the counts' ℓ2 norm for `CountSketch`.
        delta : float, default 0.01
            The chance allowed that it is exceeded.
        seed, dtype
            As in the constructor.

        Examples
        --------
        >>> jl.stream.CountMin.from_error(0.001, 0.01)
        CountMin(width=2719, depth=5, seed=0, dtype='int64')
        """
        shape = cls._states["int64"].shape_for(as_fraction(eps, "eps"), as_fraction(delta, "delta"))
        return cls(*shape, seed=seed, dtype=dtype)

    @property
    def width(self) -> int:
        """The number of counters in a row."""
        return self._parameter("width")

    @property
    def depth(self) -> int:
        """The number of rows."""
        return self._parameter("depth")

    @property
    def seed(self) -> int:
        """The seed of the hashes."""
        return self._parameter("seed")

    @property
    def eps(self) -> float:
        """The error that the width allows, as in `from_error`."""
        return float(self._state.eps())

    @property
    def delta(self) -> float:
        """The most that the chance can be that one key's bounds fail."""
        return min(1.0, float(self._state.delta()))

    @property
    def counters(self) -> Array:
        """A copy of the counters, of shape (depth, width)."""
        return np.asarray(self._state.counters())


class CountSketch(CounterTable):
    """Unbiased estimates of counts of either sign, and of their norm and inner products.

    A key's estimate is within √(8 / width) times the ℓ2 norm of all counts, except with a
    probability that falls exponentially in `depth`.

    Parameters
    ----------
    width, depth : int
        The counters in each row, and the rows: at most 255 rows and 2**30 counters.
    seed : int, default 0
        Sketches merge only if their seeds agree.
    dtype : {"int64", "float64"}, default "int64"
        Integer counts are exact.

    References
    ----------
    M. Charikar, K. Chen and M. Farach-Colton, "Finding frequent items in data streams", 2002.

    Examples
    --------
    >>> jl.stream.CountSketch(1024, 5).update(["a", "b", "a"], [5, -2, 1]).estimate(["a", "b"])
    array([ 6, -2])
    """

    _states: ClassVar[dict[str, Any]] = {
        "int64": _core.IntCountSketch,
        "float64": _core.FloatCountSketch,
    }

    def norm(self) -> float:
        """Estimate the ℓ2 norm of the counts, as Alon, Matias and Szegedy did.

        Its square is within a factor 1 ± 4 / √width, except with probability ``delta``.

        Examples
        --------
        >>> jl.stream.CountSketch(1024, 5).update(["a", "b"], [3, 4]).norm()
        5.0
        """
        return float(self._state.norm())

    def inner(self, other: CountSketch) -> float:
        """Estimate the size of the join of two streams: the inner product of their counts.

        It is within 4 / √width times the product of the norms, except with probability ``delta``.

        Parameters
        ----------
        other : CountSketch
            Of the same shape, dtype and seed.

        Examples
        --------
        >>> a, b = jl.stream.CountSketch(1024, 5), jl.stream.CountSketch(1024, 5)
        >>> a.update([1, 1, 2]).inner(b.update([1, 1, 1, 3]))
        6.0
        """
        return float(self._state.inner(state_of(other)))


class CountMin(CounterTable):
    """Estimates of counts that are never too low.

    A key's estimate is too high by more than e / width times the total with probability
    exp(-depth) at most. Weights may be negative, and both promises hold whenever no key's count
    is. If one is, neither does: use `CountSketch`.

    Parameters
    ----------
    width, depth, seed, dtype
        As in `CountSketch`.

    References
    ----------
    G. Cormode and S. Muthukrishnan, "An improved data stream summary: the count-min sketch and
    its applications", 2005.

    Examples
    --------
    >>> jl.stream.CountMin(1024, 5).update(np.arange(100) % 3).update(0, -4).estimate([0, 1])
    array([30, 33])
    """

    _states: ClassVar[dict[str, Any]] = {"int64": _core.IntCountMin, "float64": _core.FloatCountMin}


class FrequentItems(FrequencySketch):
    """The heaviest keys themselves, by the method of Misra and Gries.

    No estimate is too high, and none is too low by more than ``max_error``, which is at most
    ``total / (capacity + 1)``, after merges too. Weights are non-negative integers.

    Parameters
    ----------
    capacity : int
        At most 2**28. Up to twice as many keys are held between clean-ups.

    Examples
    --------
    >>> jl.stream.FrequentItems(10).update("to be or not to be".split()).top(2)
    [('be', 2), ('to', 2)]
    """

    def __init__(self, capacity: int) -> None:
        self._state = _core.FrequentItems(as_int(capacity, "capacity"))

    def _blank(self) -> Sketch:
        return FrequentItems(self.capacity)

    @property
    def capacity(self) -> int:
        """The capacity."""
        return self._parameter("capacity")

    @property
    def max_error(self) -> int:
        """The most by which any estimate is too low."""
        return int(self._state.max_error())

    def top(self, n: int | None = None) -> list[tuple[int | str | bytes, int]]:
        """Return the keys with the largest estimates, largest first.

        Parameters
        ----------
        n : int, optional
            How many. There are at most ``capacity``, which is the default.

        Returns
        -------
        list of (key, count)
            A string comes back as str or bytes, whichever it entered as. Ties are in key order.

        Examples
        --------
        >>> jl.stream.FrequentItems(10).update([5, b"x", 5]).top()
        [(5, 2), (b'x', 1)]
        """
        return list(self._state.top(self.capacity if n is None else as_int(n, "n", low=0)))
