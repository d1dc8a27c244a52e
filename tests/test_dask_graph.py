"""What the tasks take and give, seen from a scheduler in this process."""

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback
from dask.sizeof import sizeof

import jlfast as jl


class GraphWatch(Callback):
    """Notes how many large values each task takes, and the shapes of those that tasks give."""

    def __init__(self):
        super().__init__()
        self.large, self.most_taken, self.shapes = set(), 0, set()

    def _start_state(self, graph, state):
        self.large = {key for key, value in state["cache"].items() if sizeof(value) > 5e5}

    def _posttask(self, key, result, graph, state, worker):
        self.most_taken = max(self.most_taken, len(self.large & state["dependencies"][key]))
        if sizeof(result) > 5e5:
            self.large.add(key)
            self.shapes.add(tuple(sorted(np.shape(result))))


def test_no_task_brings_matrices_together():
    with dask.config.set(scheduler="synchronous"):
        A = da.random.default_rng(0).normal(size=(400_000, 10), chunks=(25_000, 10))
        A, b = dask.persist(A, A.sum(axis=1))
        with GraphWatch() as watch:
            jl.dask.apply(jl.Rademacher(100, 400_000, seed=0), A).compute()
            jl.dask.lstsq(A, b)
        with GraphWatch() as control:
            A.rechunk(50_000).sum().compute()
    assert watch.most_taken == 1 < control.most_taken
    assert watch.shapes <= {(10, 25_000)}
