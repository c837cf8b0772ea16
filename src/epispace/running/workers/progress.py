"""Progress, on the error stream alone."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(
    label: str, total: int, *, shown: bool, unit: str = "runs"
) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number done."""
    if not (shown and sys.stderr.isatty()):
        yield lambda runs: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,.0f} " + unit),
        progress.TimeRemainingColumn(),
    )
    console = Console(file=sys.stderr)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda runs: bar.advance(task, runs)


@contextmanager
def status_line(*, shown: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to say what is under way. The words before a colon name the stage.

    A terminal shows the latest; any other stream gets a line for each stage.
    """
    if shown and sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(file=sys.stderr).status("") as status:
            yield lambda words: status.update(Text(words))
        return
    stages = set()

    def say_once(words: str) -> None:
        stage = words.partition(":")[0]
        if shown and stage not in stages:
            stages.add(stage)
            say(stage)

    yield say_once
