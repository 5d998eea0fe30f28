"""Finished blocks on disk, one file each, under a hash of the code that produced them."""

import hashlib
import io
import os
import uuid
import warnings
import zlib
from pathlib import Path

import numpy as np
import platformdirs

from sade.kernels import say_once
from sade.simulation.blocks import Block, Setting
from sade.simulation.running_code import CHANGED, code_version


def cache_folder() -> Path:
    return Path(os.environ.get("SADE_CACHE") or platformdirs.user_cache_dir("sade")).expanduser()


class BlockCache:
    def __init__(self) -> None:
        self.version = code_version()
        self.folder = cache_folder() / "blocks" / self.version
        self.is_writable = True
        if self.version == CHANGED:
            say_once("its code has changed in this session, so the cache is off until you restart")

    def _path(self, setting: Setting, index: int) -> Path | None:
        if self.version == CHANGED or (key := setting.key()) is None:
            return None
        return self.folder / hashlib.sha256(key.encode()).hexdigest()[:24] / f"{index}.block"

    def read(self, setting: Setting, index: int) -> Block | None:
        """The block, or None if it is absent or fails zlib's checksum."""
        if (path := self._path(setting, index)) is None:
            return None
        try:
            content = io.BytesIO(zlib.decompress(path.read_bytes()))
            arms = np.load(content)
            if len(setting.ratio) == 2:
                arms = np.unpackbits(arms, axis=1, count=setting.n).view(np.int8)
            return Block(arms, fits=np.load(content), draws=np.load(content))
        except (OSError, zlib.error):
            return None

    def write(self, setting: Setting, index: int, block: Block) -> None:
        if not self.is_writable or (path := self._path(setting, index)) is None:
            return
        content = io.BytesIO()
        np.save(content, np.packbits(block.arms, axis=1) if len(setting.ratio) == 2 else block.arms)
        np.save(content, block.fits)
        np.save(content, block.draws)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{uuid.uuid4().hex}")  # runs may share the cache
            partial.write_bytes(zlib.compress(content.getvalue(), level=0))
            partial.replace(path)
        except OSError as error:
            self.is_writable = False
            warnings.warn(
                f"cannot write to the cache ({error}), so results will be recomputed when needed. "
                "Set SADE_CACHE to a writable folder",
                stacklevel=2,
            )
