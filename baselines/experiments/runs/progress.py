"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

_LOG_EVERY_S = 15.0


@contextlib.contextmanager
def progress_of(unit: str, done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to call with the number done so far."""
    console = Console(stderr=True, markup=False, highlight=False, quiet=not shown, soft_wrap=True)
    if done >= total:
        console.print("This run had already finished: its results are kept.")
    elif done:
        console.print(f"Resuming after {done:,} of {total:,} {unit}.")
    if done < total and shown and console.is_terminal:
        parts = (bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn())
        with bars.Progress(*parts, console=console, redirect_stdout=False) as bar:
            task = bar.add_task(unit, total=total, completed=done)
            yield lambda count: bar.update(task, completed=count)
        return
    started = said = time.monotonic()

    def log(count: int) -> None:
        nonlocal said
        if count >= total or time.monotonic() - said > _LOG_EVERY_S:
            said = time.monotonic()
            console.print(f"{count:,} of {total:,} {unit} after {said - started:.0f} s")

    yield log
