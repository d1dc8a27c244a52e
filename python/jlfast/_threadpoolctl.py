"""Shows the thread pool to threadpoolctl, without paying for its import."""

from __future__ import annotations

import sys
from typing import Any

from . import _core

_NAME = "threadpoolctl"


def register() -> None:
    """Register the controller now if threadpoolctl is loaded, and otherwise when it is."""
    if _NAME in sys.modules:
        _register_with(sys.modules[_NAME])
    else:
        sys.meta_path.insert(0, _ImportWatcher())


def _register_with(threadpoolctl: Any) -> None:
    # Custom controllers came with version 3.2.
    if not hasattr(threadpoolctl, "register"):
        return

    class Controller(threadpoolctl.LibController):  # type: ignore[misc]
        user_api = internal_api = "jlfast"
        filename_prefixes = ("_core.",)
        check_symbols = ("jlfast_version",)

        def get_num_threads(self) -> int:
            return _core.process_thread_limit()

        def set_num_threads(self, num_threads: int) -> None:
            _core.set_num_threads(min(max(num_threads, 1), _core.MAX_THREADS))

        def get_version(self) -> str:
            return _core.VERSION

    threadpoolctl.register(Controller)


class _ImportWatcher:
    """Leaves the finding and loading to the other finders, and acts once they are done."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != _NAME or self not in sys.meta_path:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = hasattr(finder, "find_spec") and finder.find_spec(name, path, target)
            if spec and spec.loader:
                spec.loader = _RegisteringLoader(spec.loader)
                return spec
        return None


class _RegisteringLoader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register_with(module)
