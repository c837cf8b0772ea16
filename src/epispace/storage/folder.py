"""An output folder. Its manifest lists what epispace wrote, and nothing else is ever replaced."""

import json
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError
from epispace.storage.files import PARTIAL, write_whole, writing
from epispace.storage.results import FORMAT

MANIFEST = ".epispace.json"


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Check that the folder may be written. It is made when first needed."""
        self.path = Path(path)
        self.manifest: dict[str, Any] = {"format": FORMAT, "files": []}
        nearest = next(each for each in (self.path, *self.path.absolute().parents) if each.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise EpispaceError(
                f"{self.path}: {nearest} is not a folder that can be written. Choose another."
            )
        if (self.path / MANIFEST).exists():
            self.manifest = self._read_manifest()
        elif any(not each.name.startswith(PARTIAL) for each in self.path.glob("*")):
            raise EpispaceError(
                f"{self.path}: this folder holds files that epispace did not write. "
                "Choose a new or empty folder."
            )

    def note(self, **entries: Any) -> None:
        """Add to the manifest."""
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        self.manifest |= entries
        write_whole(self.path / MANIFEST, json.dumps(self.manifest, indent=1).encode())

    def publish(self, files: Mapping[str, bytes]) -> None:
        """Replace the earlier output. Nothing changes unless every file could be written."""
        earlier = set(self.manifest["files"])
        for name in files:
            if name not in earlier and (self.path / name).exists():
                raise EpispaceError(
                    f"{self.path / name}: epispace did not write this file, and will not replace "
                    "it. Move it away, and run the same command again."
                )
        self.note()
        staging = self.path / f"{PARTIAL}{uuid.uuid4().hex}"
        try:
            with writing(self.path):
                staging.mkdir()
                for name, content in files.items():
                    (staging / name).write_bytes(content)
                self.note(files=sorted(earlier | set(files)))
                for name in files:
                    (staging / name).replace(self.path / name)
                for name in earlier - set(files):
                    (self.path / name).unlink(missing_ok=True)
                self.note(files=sorted(files))
        finally:
            for leftover in self.path.glob(f"{PARTIAL}*"):
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads((self.path / MANIFEST).read_text())
            is_newer = manifest["format"] > FORMAT
            if any(Path(name).name != name for name in manifest["files"]):
                raise ValueError("it names files outside the folder")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise EpispaceError(
                f"{self.path / MANIFEST}: this file is damaged ({error}). Choose another folder."
            ) from None
        if is_newer:
            raise EpispaceError(
                f"{self.path}: a newer epispace wrote this folder. Upgrade epispace."
            )
        return manifest
