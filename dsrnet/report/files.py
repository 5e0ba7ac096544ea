"""A folder of results."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from dsrnet.errors import InputError
from dsrnet.result import Result, dump_json


def prepare_folder(folder: Path) -> None:
    """Make sure that results can be written, before the time is spent on computing them."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write results there: {error.strerror}") from None


def write_atomically(path: Path, text: str) -> None:
    """Leave either the old file or the whole new one, whenever the process is killed."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def save(results: Result | Mapping[str, Result], folder: str | os.PathLike[str]) -> Path:
    """Write a run or a comparison to `result.json` in `folder`, and return that file."""
    prepare_folder(Path(folder))
    write_atomically(Path(folder, "result.json"), dump_json(results) + "\n")
    return Path(folder, "result.json")
