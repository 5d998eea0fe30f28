"""Writing that leaves either the old file or the whole new one."""

import os
import shutil
import uuid
from pathlib import Path


def require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already: choose another name, or add --force")


def write_together(contents: dict[Path, bytes], overwrite: bool) -> None:
    """Write all the files beside their targets first, and only then put them in place."""
    partials = {
        path.resolve(): path.resolve().with_name(f".{uuid.uuid4().hex}") for path in contents
    }
    try:
        for (path, partial), content in zip(partials.items(), contents.values(), strict=True):
            with partial.open("xb") as file:
                if path.exists():
                    shutil.copymode(path, partial)  # a concealed allocation stays private
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path in partials:
            require_free(path, overwrite)
        for path, partial in partials.items():
            partial.replace(path)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
