"""Progress bars."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._extras import import_extra

#: Takes the fraction of the work that is done.
Reporter = Callable[[float], None]


@contextmanager
def progress_bar(
    wanted: bool, total: int, unit: str, label: str | None = None
) -> Iterator[Reporter | None]:
    """Show a bar that counts to `total`, if one is wanted."""
    if not wanted:
        yield None
        return
    with import_extra("tqdm.auto", "progress").tqdm(total=total, unit=unit, desc=label) as bar:

        def report(fraction: float) -> None:
            bar.update(max(0, round(fraction * total) - bar.n))

        yield report
        report(1.0)
