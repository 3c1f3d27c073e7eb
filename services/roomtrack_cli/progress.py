"""A progress bar over seconds of audio."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def audio_progress(label: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a `progress(done, total)` that draws on standard error, where that is a terminal."""
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} s [{remaining} left]"
    bar = tqdm(desc=label, total=1, bar_format=layout, disable=None, leave=False)

    def show(done: float, total: float) -> None:
        bar.total = max(total, done, 1e-3)
        bar.update(done - bar.n)

    with bar, logging_redirect_tqdm():
        yield show
