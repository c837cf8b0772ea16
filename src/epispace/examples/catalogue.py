"""Lists the bundled scenarios, and copies one out."""

import os
from importlib import resources
from pathlib import Path

from epispace.errors import EpispaceError, one_of


def catalogue() -> dict[str, str]:
    """Each example's name, and the first line of its file."""
    files = [f for f in resources.files("epispace.examples").iterdir() if f.name.endswith(".toml")]
    return {
        file.name.removesuffix(".toml"): file.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for file in sorted(files, key=lambda file: file.name)
    }


def example(name: str, folder: str | os.PathLike[str] = ".") -> Path:
    """Copy a bundled scenario and its data into ``folder``, and return the scenario's path.

    A file that is there already and differs is never replaced.
    """
    from epispace.examples.tables import DATA
    from epispace.storage.files import write_whole, writing

    scenario = f"{one_of('the example', name, catalogue())}.toml"
    files = {scenario: resources.files("epispace.examples").joinpath(scenario).read_bytes()}
    files |= DATA[name]() if name in DATA else {}
    target = Path(folder)
    with writing(target):
        present = [file for file in files if os.path.lexists(target / file)]
        for file in present:
            if not (target / file).is_file() or (target / file).read_bytes() != files[file]:
                raise EpispaceError(
                    f"{target / file}: a different file of this name is there already. Move it, "
                    "or copy the example to another folder with `--out`."
                )
        target.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        if file not in present:
            write_whole(target / file, content)
    return target / scenario
