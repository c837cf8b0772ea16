"""The options that commands share, and how their text is read."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from epispace.errors import EpispaceError, is_number, one_of

ScenarioPath = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Override a key: `beta=2`, `run.runs=50`. Repeatable."
    ),
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Write report.html, summary.json, CSV tables and result.nc here."),
]
Json = Annotated[bool, Option("--json", help="Print only the summary, as one JSON object.")]
ClusterAddress = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]

Read = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="An option of the file: `where`, `missing`, `date_order`, `encoding`, `sheet`, "
        "`values`, `length_unit` and others. Repeatable.",
    ),
]
ReadEach = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="An option of all files, `decimal=,`; or of one, after its argument's name and a "
        "dot. Repeatable.",
    ),
]
_MOST_VALUES = 100_000
_TYPES = {"header": bool, "add_up": bool, "missing": list}  # a file's other options are text


def value_of(text: str) -> Any:
    """A TOML value; anything else is text, so that words need no quotation marks."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return float(text)  # such as .5
        except ValueError:
            return text


def assignments(flag: str, items: list[str] | None, like: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        key, _, text = (part.strip() for part in item.partition("="))
        if not key or not text:
            raise EpispaceError(f'`{flag}` "{item}" needs a key and a value, like `{flag} {like}`.')
        if key in found:
            raise EpispaceError(f"`{flag}` gives `{key}` twice. Give it once.")
        found[key] = text
    return found


def changes(items: list[str] | None) -> dict[str, Any]:
    return {key: value_of(text) for key, text in assignments("--set", items, "run.runs=50").items()}


def grid(items: list[str] | None) -> dict[str, list[Any]]:
    given = assignments("--vary", items, "beta=0.1:1:10")
    return {key: values_of(key, text) for key, text in given.items()}


def values_of(key: str, text: str) -> list[Any]:
    """``LOW:HIGH:POINTS`` with both ends, the same with ``:log``, or values between commas."""
    parts = [value_of(part) for part in text.split(":")]
    if len(parts) == 1 or not is_number(parts[0]):
        listed = value_of(text if text.startswith("[") and "],[" not in text else f"[{text}]")
        if isinstance(listed, list):
            return listed
        return [value_of(each.strip()) for each in text.split(",")]
    is_log = parts[-1] == "log"
    low, high, points = [*parts, 0][:3]
    valid = len(parts) == 3 + is_log and is_number(high) and isinstance(points, int)
    if not valid or not 2 <= points <= _MOST_VALUES or (is_log and min(low, high) <= 0):
        raise EpispaceError(
            f"`--vary {key}={text}` is not LOW:HIGH:POINTS with 2 to {_MOST_VALUES:,} points. "
            f"Write `{key}=0.1:1:10`; `{key}=0.01:10:4:log` for equal ratios; or a list, "
            f"`{key}=1,2,5`."
        )
    shares = [k / (points - 1) for k in range(points)]
    values = [low * (high / low) ** s if is_log else low * (1 - s) + high * s for s in shares]
    values = [float(f"{value:.12g}") for value in values]  # so that 0.3 is not 0.30000000000000004
    whole = isinstance(low, int) and isinstance(high, int) and all(v.is_integer() for v in values)
    return [int(value) for value in values] if whole else values


def columns(flag: str, text: str | None) -> list[str] | dict[str, Any] | None:
    """``t,i,j``, or ``t=when,i=2``."""
    if text is None:
        return None
    items = [item.strip() for item in text.split(",")]
    if "=" not in text:
        return items
    named = assignments(flag, items, "t=when,i=2")
    return {key: int(value) if value.isdecimal() else value for key, value in named.items()}


def search_range(items: list[str]) -> dict[str, list[Any]]:
    if len(items) > 1:
        raise EpispaceError("`--vary` takes one parameter here. Give a second one with `--over`.")
    return ranges(items)


def ranges(items: list[str] | None) -> dict[str, list[Any]]:
    found = {}
    for key, text in assignments("--vary", items, "beta=0.1:2").items():
        found[key] = ends = [value_of(part) for part in text.split(":")]
        if len(ends) != 2 or not all(map(is_number, ends)):
            raise EpispaceError(
                f"`--vary {key}={text}` is not LOW:HIGH. Write it like `{key}=0.1:2`."
            )
    return found


def file(path: Path, items: list[str] | None) -> Path | dict[str, Any]:
    """A path, with the options of --read."""
    options: dict[str, Any] = {}
    for key, text in assignments("--read", items, "date_order=dmy").items():
        value = value_of(text)
        options[key] = value if isinstance(value, (str, _TYPES.get(key, str))) else text
    if "separator" in options:
        named = {"tab": "\t", "\\t": "\t", "space": " "}
        options["separator"] = named.get(options["separator"], options["separator"])
    return {**options, "path": path} if options else path


def files(paths: dict[str, Path | None], items: list[str] | None) -> dict[str, Any]:
    """Those that are given, each with the options of --read that name it, or name no file."""
    given = {name: path for name, path in paths.items() if path is not None}
    if items and not given:
        raise EpispaceError("`--read` is for files, and none is given. Leave it out.")
    options: dict[str, list[str]] = {name: [] for name in given}
    for item in items or ():
        name, is_named, _ = item.partition("=")[0].partition(".")
        if is_named:
            chosen = one_of("the file in `--read`", name.replace("-", "_"), given)
            options[chosen].append(item.partition(".")[2])
        else:
            for each in options.values():
                each.append(item)
    return {name: file(path, options[name]) for name, path in given.items()}


def free(items: list[str]) -> dict[str, Any]:
    """``beta``, or ``beta=LOW:HIGH``."""
    found: dict[str, Any] = {}
    for item in (part.strip() for each in items for part in each.split(",")):
        name, has_bounds, text = (part.strip() for part in item.partition("="))
        ends = [value_of(part) for part in text.split(":")]
        if name in found or (has_bounds and (len(ends) != 2 or not all(map(is_number, ends)))):
            raise EpispaceError(
                f"`--free {item}`: name each once, as `{name}` or `{name}=LOW:HIGH`."
            )
        found[name] = ends if has_bounds else None
    return found


def observed(items: list[str] | None) -> str | dict[str, str] | None:
    if not items or (len(items) == 1 and "=" not in items[0]):
        return items[0] if items else None
    named = [item if "=" in item else f"{item}={item}" for item in items]
    return assignments("--observe", named, "in_bed=I")
