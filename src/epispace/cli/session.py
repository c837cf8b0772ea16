"""What every command does around its one Python call."""

import functools
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import epispace as es
from epispace.cli.arguments import changes

if TYPE_CHECKING:
    import xarray as xr

# Those that store their work.
RESUMABLE = (
    "run",
    "compare",
    "sweep",
    "strategies",
    "town",
    "fit",
    "forecast",
    "likelihood",
    "sensitivity",
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Text from files may hold escape codes, which a terminal would obey."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def holding_out(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its `--out` locked throughout. A bad folder is refused before any work."""

    @functools.wraps(command)
    def held(**arguments: Any) -> None:
        with _held(command.__name__, arguments["out"]):
            command(**arguments)

    return held


@contextmanager
def _held(command: str, out: Path | None) -> Iterator[None]:
    if out is None:
        yield
        return
    from epispace.storage.lock import locked

    if command == "example":  # it adds files to any folder, and replaces none
        with locked(out):
            yield
        return
    from epispace.storage.folder import REPORT, locked_folder
    from epispace.storage.pieces import require_no_pieces

    with locked_folder(out) as folder:
        if command not in RESUMABLE:
            require_no_pieces(folder, command)
        folder.require_replaceable(REPORT)
        yield


def begin(path: Path, overrides: list[str] | None) -> "es.Scenario":
    announce_compiling()
    return es.read_scenario(path, changes(overrides))


def finish(
    result: "xr.Dataset | es.Answer", out: Path | None, as_json: bool, *, keep_pieces: bool = False
) -> "es.Answer":
    answer = es.summarize(result)
    try:
        if out is not None:
            from epispace.storage.folder import Folder
            from epispace.storage.pieces import discard_pieces

            page = es.write_report(answer, out)
            if not keep_pieces:
                discard_pieces(Folder(out))
            if not as_json:
                print(f"Wrote {printable(page)}\n", file=sys.stderr)
    finally:  # the answer is shown even if it could not be stored
        print(json.dumps(answer.summary, indent=2) if as_json else printable(answer))
    return answer


def announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                print(
                    "Compiling the engine. This happens once, and takes under a minute.",
                    file=sys.stderr,
                )

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
