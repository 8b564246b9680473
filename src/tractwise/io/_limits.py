"""What a header may claim, and which files it may name."""

from pathlib import Path, PureWindowsPath

from tractwise._runtime.errors import FileError

MAX_VALUES = 16_000_000_000  # in one image; a 1.25 mm scan of 288 volumes has 1,050,000,000
MAX_VOLUMES = 100_000
MAX_STREAMLINES = 500_000_000
MAX_POINTS = 20_000_000_000
MAX_HEADER = 32_000_000  # bytes of text
MAX_MEMBERS = 200_000  # of an archive
MAX_UNPACKED = 20_000_000_000  # bytes


def unpacked_limit(packed: int) -> int:
    """Return the bytes that an archive may unpack to. Measured images shrink some five times."""
    return min(max(100 * packed, 250_000_000), MAX_UNPACKED)


def check_limit(path: Path, count: int, limit: int, what: str) -> None:
    """Refuse a count that is negative or over its limit."""
    if count < 0:
        raise FileError(f"{path} is damaged: its header claims {count:,} {what}.")
    if count > limit:
        raise FileError(f"{path} claims {count:,} {what}, which is over the limit of {limit:,}.")


def check_streamline_count(path: Path, promised: int, size: int, least_bytes: int) -> None:
    """Refuse at once a count that `size` bytes cannot hold. A small file can be read to tell."""
    check_limit(path, promised, MAX_STREAMLINES, "streamlines")
    if size > 50_000_000 and promised > size // least_bytes:
        raise truncated_tracts(path, promised, f"at most {size // least_bytes}")


def truncated_tracts(path: Path, promised: int, found: int | str) -> FileError:
    """Return the error for a tractogram that ends early."""
    return FileError(
        f"{path} is truncated: its header promises {promised or 'more'} streamlines, but it ends "
        f"after {found}."
    )


def named_file(header: Path, name: str, allow_outside: bool) -> Path:
    """Return the data file that a header names, which must lie in or under the header's folder."""
    path = header.parent / name
    if not path.exists():  # it may be a path on the computer that wrote the header
        beside = header.parent / PureWindowsPath(name).name
        path = beside if beside.is_file() else path
    if not (allow_outside or path.resolve().is_relative_to(header.parent.resolve())):
        raise FileError(
            f"{header} names the data file {name!r}, which lies outside its own folder. Put the "
            "two side by side or, if you trust it, give `allow_outside`. With that, convert makes "
            "a copy that every command reads."
        )
    if not path.is_file():
        raise FileError(f"{header} names the data file {name!r}, but there is no such file.")
    return path
