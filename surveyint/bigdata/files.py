"""The files that a path, a folder or a pattern stands for."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path
from urllib.parse import unquote

from surveyint.errors import InputError, listing
from surveyint.tables.formats.compression import SUFFIXES
from surveyint.tables.formats.identify import DELIMITED, PARQUET, Format, identify

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def find_files(name: str) -> dict[Path, dict[str, object]]:
    """Each file, in natural order, with the columns that folders such as `year=2024` give it.

    Names that start with a dot or an underscore are the bookkeeping of other tools.
    """
    path = Path(os.path.expanduser(name)).absolute()  # noqa: PTH111
    if path.is_file():
        return {path: {}}
    if path.is_dir():
        root, matches = path, [path]
    elif re.search(r"[*?\[]", name):
        root = next(parent for parent in path.parents if parent.is_dir())
        matches = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    else:
        raise InputError(f'"{name}" does not exist. Name a file, a folder or a pattern with *.')
    files = {
        file
        for match in matches
        for file in (_walk(match) if match.is_dir() else [match])
        if not any(part[0] in "._" and "=" not in part for part in file.relative_to(root).parts)
    }
    if not files:
        raise InputError(f'"{name}" holds no file. Check the path.')
    return _folder_columns(sorted(files, key=_natural), root)


def common_format(files: list[Path]) -> Format | None:
    """Parquet or delimited text; or None for one file that cannot be streamed."""
    formats = {file: _format(file) for file in files}
    if len(files) == 1:
        return formats[files[0]]
    streamed = [each for each in formats.values() if each is not None]
    usual = max((PARQUET, DELIMITED), key=streamed.count)
    if others := [file for file, each in formats.items() if each is not usual]:
        raise InputError(
            f"the files of a folder must be all Parquet or all CSV, but it also holds "
            f'{listing(others, 3)}. Move those, or choose files with a pattern such as "*.parquet".'
        )
    return usual


def _walk(folder: Path) -> list[Path]:
    """Every file below a folder. One that cannot be listed would leave its rows out unseen."""

    def refuse(error: OSError) -> None:
        raise InputError(f'"{error.filename}" cannot be read: {error.strerror}.')

    tree = os.walk(folder, onerror=refuse, followlinks=True)
    return [Path(parent, name) for parent, _, names in tree for name in names]


def _format(file: Path) -> Format | None:
    is_packed = file.suffix.lower() in SUFFIXES
    found = identify(file, name=str(file))
    return found if found is DELIMITED or (found is PARQUET and not is_packed) else None


def _natural(path: Path) -> list[tuple[int, str]]:
    parts = re.findall(r"[0-9]+|[^0-9]+", str(path))
    return [(int(part) if part.isdecimal() else -1, part) for part in parts]


def _folder_columns(files: list[Path], root: Path) -> dict[Path, dict[str, object]]:
    texts = {
        file: {
            unquote(key): unquote(text)
            for key, sign, text in (p.partition("=") for p in file.relative_to(root).parts[:-1])
            if sign
        }
        for file in files
    }
    not_numbers = {
        key
        for values in texts.values()
        for key, text in values.items()
        if not re.fullmatch(rf"-?(0|[1-9][0-9]*)(\.[0-9]+)?|{_HIVE_NULL}", text)
    }

    def typed(key: str, text: str) -> object:
        return None if text == _HIVE_NULL else text if key in not_numbers else float(text)

    return {
        file: {key: typed(key, text) for key, text in values.items()}
        for file, values in texts.items()
    }
