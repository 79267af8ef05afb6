"""No command's output may replace one of its inputs, or anything in a call store."""

import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from modem.errors import EcallError

IMAGES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp", ".tif", ".tiff", ".eps", ".ps")
# Parameters that may name a file, although they are plain text.
_NAMED_INPUTS = ("tables_path", "fading", "expect")
# A store says itself which of its folder's files are its own.
_STORE = "data"


class Output(click.Path):
    """A file that may have one of `suffixes`, or none; or a folder, which gets files with these `names`.

    Without `suffixes` any will do, and `usual` are those that its kind of content has.
    """

    def __init__(self, *suffixes: str, names: tuple[str, ...] = (), usual: tuple[str, ...] = (".json",)) -> None:
        super().__init__(path_type=Path, readable=False, allow_dash=True)
        self.suffixes = suffixes
        self.names = names
        self.own_suffixes = suffixes or usual


def check_suffix(path: Path, suffixes: Iterable[str]) -> None:
    if path.suffix and path.suffix.lower() not in suffixes and not path.is_dir():
        raise EcallError(f"{path}: {path.suffix} is no format that can be written here; use {', '.join(suffixes)}")


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    from psap.store.schema import owner_of

    if store := owner_of(Path(os.path.realpath(output))):
        raise EcallError(f"{output} is part of the call store in {store}; write somewhere else")
    for source in inputs:
        if os.path.isfile(output) and os.path.exists(source) and os.path.samefile(output, source):
            raise EcallError(f"{output} would replace the input {source}; write somewhere else")


def _check_folders(output: Path, own_suffixes: Iterable[str], inputs: Iterable[Path]) -> None:
    """What an input folder holds is an input too, unless it can be an earlier run's output."""
    target = Path(os.path.realpath(output))
    if os.path.isfile(target) and target.suffix.lower() not in own_suffixes:
        for folder in filter(os.path.isdir, inputs):
            if any(os.path.samefile(parent, folder) for parent in (*target.parents, output.parent)):
                raise EcallError(f"{output} would replace the input {target.name} in {folder}; write somewhere else")


def guarded(command: click.Command) -> click.Command:
    for child in getattr(command, "commands", {}).values():
        guarded(child)
    if command.callback and not hasattr(command.callback, "is_guarded"):
        command.callback = _after_checks(command.callback, command.params)
    return command


def _after_checks(callback: Callable[..., Any], parameters: list[click.Parameter]) -> Callable[..., Any]:
    kinds = {each.name: each.type for each in parameters if isinstance(each.type, Output)}

    @functools.wraps(callback)
    def checked(**values: Any) -> Any:
        given = (
            (name, each) for name, value in values.items() for each in (value if isinstance(value, tuple) else [value])
        )
        inputs = [
            Path(each)
            for name, each in given
            if name not in (*kinds, _STORE) and (isinstance(each, Path) or (each and name in _NAMED_INPUTS))
        ]
        for name, kind in kinds.items():
            if name and (path := values[name]):
                for output in (path, *(path / each for each in kind.names)):
                    check_output(output, inputs)
                _check_folders(path, kind.own_suffixes, inputs)
                if kind.suffixes:
                    check_suffix(path, kind.suffixes)
        return callback(**values)

    checked.is_guarded = True  # type: ignore[attr-defined]
    return checked
