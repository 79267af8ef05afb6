"""SigMF 1.2: a recording's metadata and its dataset, as two files or in an archive."""

import contextlib
import itertools
import json
import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from modem.errors import EcallError
from modem.host.files import MAX_TEXT_BYTES, decode_text, read_text

MAX_ARCHIVE_MEMBERS = 500
_ARCHIVE = re.compile(r"(?i)\.sigmf(\.tar)?(\.(gz|xz|bz2|zip))?$")
_META = ".sigmf-meta"


@dataclass(frozen=True)
class Dataset:
    stream: IO[bytes]
    size_bytes: int
    metadata: dict[str, Any]

    @property
    def layout(self) -> tuple[str, float | None]:
        """numpy's type of one component, and the rate."""
        datatype, rate_hz = (self.metadata["global"].get(f"core:{key}") for key in ("datatype", "sample_rate"))
        match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(_le|_be)?", str(datatype))
        if not match or self.metadata["global"].get("core:num_channels", 1) != 1:
            raise EcallError(f"the SigMF datatype is {datatype!r}; one channel of complex samples is needed")
        dtype = f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"
        return dtype, float(rate_hz) if isinstance(rate_hz, int | float) and 0 < rate_hz < 1e12 else None

    @property
    def captures(self) -> list[tuple[int, dict[str, Any]]]:
        """Each with its first sample's place in this dataset. The first is at 0."""
        listed = self.metadata.get("captures") or []
        if not (isinstance(listed, list) and all(isinstance(each, dict) for each in listed)):
            raise EcallError("the SigMF captures are not a list of objects")
        starts = [count(each, "sample_start") for each in listed]
        offset = count(self.metadata["global"], "offset")
        if starts != sorted(starts):
            raise EcallError("the SigMF captures are not in the order of core:sample_start")
        placed = [
            (start - (offset if starts[0] >= offset else 0), each) for start, each in zip(starts, listed, strict=True)
        ]
        return placed if placed and placed[0][0] == 0 else [(0, {}), *placed]

    def stretches(self, sample_bytes: int) -> list[tuple[int, int]]:
        """For each capture, the bytes to skip and the bytes of samples."""
        captures = self.captures
        headers = [count(each, "header_bytes") for _, each in captures]
        total = self.size_bytes - sum(headers) - count(self.metadata["global"], "trailing_bytes")
        edges = [*(start * sample_bytes for start, _ in captures), total]
        return [
            (header, max(0, min(end, total) - start))
            for header, (start, end) in zip(headers, itertools.pairwise(edges), strict=True)
        ]


def count(table: dict[str, Any], name: str) -> int:
    value = table.get(f"core:{name}", 0)
    if type(value) is not int or not 0 <= value < 1 << 63:
        raise EcallError(f"SigMF's core:{name} is {value!r}; it must be a whole number")
    return value


def _members(path: Path, stack: contextlib.ExitStack) -> tuple[dict[str, int], Callable[[str], IO[bytes]]]:
    """Their sizes by name, and how to open one."""
    if zipfile.is_zipfile(path) and not tarfile.is_tarfile(path):
        zipped = stack.enter_context(zipfile.ZipFile(path))
        sizes = {each.filename: each.file_size for each in zipped.infolist()}
        open_member = zipped.open
    else:
        archive = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        sizes = {each.name: each.size for each in itertools.islice(archive, 4 * MAX_ARCHIVE_MEMBERS) if each.isfile()}
        open_member = archive.extractfile  # type: ignore[assignment]
    if len(sizes) > MAX_ARCHIVE_MEMBERS:
        raise EcallError(f"the archive has more than {MAX_ARCHIVE_MEMBERS} members")
    return sizes, open_member


def _recordings(sizes: dict[str, int]) -> dict[str, str]:
    """The members that are metadata, by their recording's name."""
    metas = [
        PurePosixPath(name) for name in sizes if name.endswith(_META) and not PurePosixPath(name).name.startswith("._")
    ]
    if len({meta.stem for meta in metas}) < len(metas):
        raise EcallError("the archive has two recordings of one name; unpack it")
    return {PurePosixPath(name).stem: name for name in sizes if PurePosixPath(name) in metas}


def _is_archive(path: Path) -> bool:
    return bool(_ARCHIVE.search(path.name)) and path.is_file()


def recordings_in(path: Path) -> list[Path]:
    """A file itself, or ARCHIVE/NAME for each recording of an archive that has several."""
    with contextlib.ExitStack() as stack, contextlib.suppress(Exception):  # opening it will say what is wrong
        names = list(_recordings(_members(path, stack)[0])) if _is_archive(path) else []
        if len(names) > 1:
            return [path / name for name in names]
    return [path]


def name_of(path: Path) -> str:
    return (
        path.name
        if _is_archive(path.parent)
        else _ARCHIVE.sub("", path.name)
        if _ARCHIVE.search(path.name)
        else path.stem
    )


def open_dataset(path: Path, stack: contextlib.ExitStack) -> Dataset | None:
    """None if this is no SigMF."""
    if _is_archive(path) or _is_archive(path.parent):
        return _from_archive(path, None, stack) if _is_archive(path) else _from_archive(path.parent, path.name, stack)
    base = re.sub(r"\.sigmf(-meta|-data)?$", "", str(path))
    if base == str(path) and (path.exists() or not Path(base + _META).exists()):
        return None
    metadata = _metadata(read_text(Path(base + _META)))
    data = path.with_name(_dataset_name(metadata, Path(base).name))
    return Dataset(stack.enter_context(data.open("rb")), data.stat().st_size, metadata)


def _from_archive(path: Path, name: str | None, stack: contextlib.ExitStack) -> Dataset:
    sizes, open_member = _members(path, stack)
    recordings = _recordings(sizes)
    if len(recordings) > 1 and name not in recordings:
        raise EcallError(f"it holds the recordings {', '.join(recordings)}; name one as {path / min(recordings)}")
    for stem, meta in recordings.items():
        if name in (None, stem):
            metadata = _metadata(decode_text(open_member(meta).read(MAX_TEXT_BYTES), path))
            if (data := meta.removesuffix(stem + _META) + _dataset_name(metadata, stem)) in sizes:
                return Dataset(open_member(data), sizes[data], metadata)
    raise EcallError("the archive lacks its .sigmf-meta or its .sigmf-data")


def _dataset_name(metadata: dict[str, Any], stem: str) -> str:
    name = metadata["global"].get("core:dataset", f"{stem}.sigmf-data")
    if not isinstance(name, str) or not re.fullmatch(r"[^/\\\0]*[^/\\\0.]", name):
        raise EcallError(f"core:dataset is {name!r}; it must name a file beside the metadata")
    return name


def _metadata(text: str) -> dict[str, Any]:
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise EcallError(f"the SigMF metadata is not JSON ({error})") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise EcallError('the SigMF metadata has no "global" object')
    return metadata
