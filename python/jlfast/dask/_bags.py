"""Plans the tasks of bags, whose partitions may be iterators.

Generators give those, and so does Dask's optimiser. One can neither travel nor be read twice.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import dask
import dask.threaded
from dask.core import get_dependencies

from .._arrays import is_instance


def is_bag(value: Any) -> bool:
    """Tell whether this is a Dask bag."""
    return is_instance(value, "dask.bag", "Bag")


def with_lists_where_needed(graph: Any, outputs: Sequence[Sequence[Any]]) -> dict[Any, Any]:
    """Have optimised tasks give a list for each partition that may travel, or has several uses."""
    tasks = dict(graph)
    uses = Counter(chain(*outputs, *(get_dependencies(tasks, key) for key in tasks)))
    may_travel = dask.base.get_scheduler() not in (None, dask.get, dask.threaded.get)
    for key, task in tasks.items():
        is_shared = uses[key] > 1
        if not isinstance(key, tuple):
            # This is a delayed value. Other iterators, such as open files, must stay what they are.
            kinds: tuple[type, ...] = (Generator,) if may_travel else ()
        elif may_travel and is_shared:
            # The copy of a set may have another order.
            kinds = (Iterator, set, frozenset)
        else:
            kinds = (Iterator,) if may_travel or is_shared else ()
        # A future cannot wait for itself.
        if kinds and not is_instance(task, "distributed", "Future"):
            tasks[key] = _followed_by(partial(_listed, kinds), key, task)
    return tasks


def _followed_by(function: Callable[[Any], Any], key: Any, task: Any) -> Any:
    # Newer Dask has classes for tasks, and its schedulers lose track of one inside a tuple.
    if is_instance(task, "dask._task_spec", "GraphNode"):
        return sys.modules["dask._task_spec"].Task(key, function, task)
    return function, task


def _listed(kinds: tuple[type[Any], ...], value: Any) -> Any:
    return list(value) if isinstance(value, kinds) else value
