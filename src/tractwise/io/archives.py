"""Archives and gzipped DICOM files, unpacked within limits into a private temporary folder."""

import logging
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

from tractwise._runtime.errors import FileError, TractwiseError
from tractwise._runtime.findings import collect_own_findings
from tractwise._runtime.messages import log
from tractwise.io._limits import MAX_MEMBERS, check_limit, unpacked_limit
from tractwise.io.atomic.output import temporary_folder, writing
from tractwise.io.files import is_hidden, open_input, reading
from tractwise.io.provenance import note_input

ARCHIVE_ENDINGS = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_PIECE = 1 << 20  # bytes


def is_archive(path: Path) -> bool:
    """Tell by its name whether a file is an archive."""
    return path.name.lower().endswith(ARCHIVE_ENDINGS) and not path.is_dir()


@contextmanager
def unpacked(archive: Path) -> Iterator[Path]:
    """Give a folder with an archive's files. Messages about it name the archive."""
    import lzma
    import tarfile
    import zipfile

    note_input(archive)
    damage = tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, RuntimeError
    with temporary_folder() as scratch:
        folder = scratch / "unpacked"
        folder.mkdir()
        with named_as(folder, archive):
            with reading(archive, *damage):
                unpack = _unzip if archive.suffix.lower() == ".zip" else _untar
                unpack(archive, folder, archive.stat().st_size)
            yield folder


@contextmanager
def gunzipped(path: Path, packed: Sequence[Path], plain: Sequence[Path]) -> Iterator[Path]:
    """Give a copy of a folder or a file with `packed` unpacked. A damaged one is left empty."""
    budget = _Budget(path, sum(file.stat().st_size for file in packed))
    check_limit(path, len(packed), MAX_MEMBERS, "gzipped files")
    with temporary_folder() as scratch, named_as(copy := scratch / "unpacked", path):
        for file in plain:
            link(file, copy / file.relative_to(path))
        for file in packed:
            target = _free((copy / file.relative_to(path)).with_suffix(""))
            try:
                with reading(file), open_input(file) as stream:
                    _copy(partial(budget.read, stream), target)
            except FileError:
                budget.spend(0)
                _copy(lambda _: b"", target)
        yield copy


def link(file: Path, target: Path) -> None:
    """Make a file appear in a temporary folder."""
    with writing(target.parent):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            target.symlink_to(file.resolve())
        except OSError:  # Windows allows links only to some users
            target.write_bytes(file.read_bytes())


@contextmanager
def named_as(temporary: Path, source: Path) -> Iterator[None]:
    """Name `source` in place of its temporary copy, in the enclosed findings and errors."""

    def renamed(text: str) -> str:
        return text.replace(str(temporary), str(source))

    def rename(record: logging.LogRecord) -> bool:
        record.msg, record.args = renamed(record.getMessage()), None
        return True

    log.filters.insert(0, rename)  # a copy of a copy is renamed from the inside out
    with collect_own_findings() as findings:
        try:
            yield
        except TractwiseError as error:
            error.args = (renamed(str(error)),)
            raise
        finally:
            log.removeFilter(rename)
            findings[:] = [one._replace(text=renamed(one.text)) for one in findings]


class _Budget:
    """The bytes that something of `size` bytes may still unpack to."""

    def __init__(self, source: Path, size: int) -> None:
        self.source, self.limit, self.spent = source, unpacked_limit(size), 0

    def spend(self, count: int) -> None:
        self.spent += max(count, 0)
        if self.spent > self.limit:
            raise FileError(
                f"{self.source} unpacks to over {self.limit:,} bytes, the limit for its size. If "
                "you trust it, unpack it yourself and give the folder."
            )

    def read(self, stream: Any, count: int) -> bytes:
        piece: bytes = stream.read(count)
        self.spend(len(piece))
        return piece


def _unzip(archive: Path, folder: Path, size: int) -> None:
    import zipfile

    with zipfile.ZipFile(archive) as opened:
        check_limit(archive, len(opened.infolist()), MAX_MEMBERS, "members")
        members = [member for member in opened.infolist() if not member.is_dir()]
        _Budget(archive, size).spend(sum(member.file_size for member in members))
        for member in members:
            # Of the methods of compression, zipfile bounds the memory only of deflate.
            if member.flag_bits & 1 or member.compress_type > zipfile.ZIP_DEFLATED:
                raise FileError(
                    f"{archive} needs a password, or is compressed by another method than deflate. "
                    "Unpack it yourself and give the folder."
                )
            is_file = stat.S_IFMT(member.external_attr >> 16) in (0, stat.S_IFREG)
            if target := _target(archive, folder, member.filename, is_file):
                # zipfile stops at the size in the header, and its checksum shows a false one.
                with opened.open(member) as stream:
                    _copy(stream.read, target)


def _untar(archive: Path, folder: Path, size: int) -> None:
    import bz2
    import gzip
    import lzma
    import tarfile
    from types import SimpleNamespace

    with archive.open("rb") as start:
        magic = start.read(6)
    openers: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
    opener = next((openers[key] for key in openers if magic.startswith(key)), open)
    budget = _Budget(archive, size)
    with opener(archive, "rb") as stream:
        # Headers may be of any length, so the stream is counted as well as the sizes they give.
        counted: Any = SimpleNamespace(read=partial(_Budget(archive, size).read, stream))
        with tarfile.open(fileobj=counted, mode="r|") as opened:
            for count, member in enumerate(opened, 1):
                check_limit(archive, count, MAX_MEMBERS, "members")
                budget.spend(member.size)
                if member.isdir():
                    continue
                if target := _target(archive, folder, member.name, member.isreg()):
                    content: Any = opened.extractfile(member)
                    _copy(content.read, target)
            # tarfile takes a cut or damaged header for the end. The true end is blocks of zeros.
            rest: Any = opened.fileobj
            if rest.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise EOFError
        while counted.read(_PIECE):  # to the checksum
            pass


def _target(archive: Path, folder: Path, name: str, is_file: bool) -> Path | None:
    """Return where a member goes, or None if it is hidden."""
    inner = PureWindowsPath(name)  # which parts at either slash, and knows drives
    if inner.anchor or ".." in inner.parts or not inner.parts:
        fault = "would lie outside its folder"
    elif any(map(is_hidden, inner.parts)):
        return None
    elif not is_file:
        fault = "is a link or a device"
    else:
        return _free(folder.joinpath(*(part.replace(":", "_") for part in inner.parts)))
    raise FileError(
        f"{archive} is not unpacked, because its member {name!r} {fault}. If you trust it, unpack "
        "it yourself and give the folder."
    )


def _free(target: Path) -> Path:
    """Keep both of two files of one name, as in a flat export of several DICOM series."""
    if os.path.lexists(target):
        return target.with_name(f"{os.urandom(4).hex()}_{target.name}")
    return target


def _copy(read: Callable[[int], bytes], target: Path) -> None:
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        stream = target.open("wb")
    try:
        while piece := read(_PIECE):
            with writing(Path("the temporary folder (TMPDIR)")):
                stream.write(piece)
    finally:
        with writing(Path("the temporary folder (TMPDIR)")):
            stream.close()
