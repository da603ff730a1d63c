"""Files by address, on this machine or in S3. Every failure is an `OSError`."""

import errno
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from givd.disk import portable_name, remove_file, replace_file
from givd.errors import InputError
from givd.station.network.addresses import scheme_of, shown
from givd.station.network.transfers import s3_client

S3_ATTEMPTS = 5


def is_s3(address: str) -> bool:
    return address.startswith("s3://")


def full_address(text: str) -> str:
    """One that means the same on a worker."""
    if not (scheme := scheme_of(text)):
        return os.path.abspath(text)  # noqa: PTH100 - links are kept, as a worker may know them
    if scheme != "s3":
        cause = "this is no path or s3:// address. Name other servers in a --network file."
        raise InputError(cause, shown(text))
    return "s3" + text[len(scheme) :].rstrip("/")


def name_of(address: str) -> str:
    return Path(address).name


def read(address: str) -> bytes:
    if not is_s3(address):
        return Path(address).read_bytes()
    with _s3(address) as (s3, place), closing(s3.get_object(**place)["Body"]) as body:
        return body.read()


def write(address: str, data: bytes, drafts: str) -> str:
    """All of it or none, by way of the folder `drafts` if on a disk. Returns its stamp."""
    if is_s3(address):
        with _s3(address) as (s3, place):
            return s3.put_object(**place, Body=data)["ETag"]
    draft, path = Path(drafts, uuid.uuid4().hex), Path(address)
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(draft, path)
    finally:
        remove_file(draft)
    return _local_stamp(path)


def remove(address: str) -> None:
    if not is_s3(address):
        return remove_file(Path(address))
    with _s3(address) as (s3, place):
        s3.delete_object(**place)
    return None


def stamp(address: str) -> str | None:
    """Text that changes whenever the file does. None if there is no such file."""
    if not is_s3(address):
        return _local_stamp(Path(address)) if Path(address).is_file() else None
    with suppress(FileNotFoundError), _s3(address) as (s3, place):
        return s3.head_object(**place)["ETag"] if place["Key"] else None
    return None


def walk(folder: str, start: str = "") -> Iterator[tuple[str, str]]:
    """The address and stamp of each file under a folder, in order. `start` narrows S3's keys."""
    if not is_s3(folder):
        for parent, folders, names in os.walk(folder):
            folders.sort()
            paths = (str(Path(parent, name)) for name in sorted(names))
            yield from ((path, own) for path in paths if (own := stamp(path)))
        return
    with _s3(f"{folder}/{start}") as (s3, place):
        bucket, pages = place["Bucket"], s3.get_paginator("list_objects_v2")
        for page in pages.paginate(Bucket=bucket, Prefix=place["Key"]):
            files = (own for own in page.get("Contents", ()) if not own["Key"].endswith("/"))
            yield from ((f"s3://{bucket}/{own['Key']}", own["ETag"]) for own in files)


@contextmanager
def on_disk(address: str, name: str = "") -> Iterator[Path]:
    """The file, or a passing copy. Some formats take their date or station from its name."""
    name = name or name_of(address)
    if not is_s3(address) and name == name_of(address):
        yield Path(address)
        return
    with tempfile.TemporaryDirectory(prefix="givd-") as folder:
        (copy := Path(folder, portable_name(name))).write_bytes(read(address))
        yield copy


def _local_stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"


@contextmanager
def _s3(address: str) -> Iterator[tuple[Any, dict[str, str]]]:
    from botocore.exceptions import BotoCoreError, ClientError

    bucket, _, key = address.removeprefix("s3://").partition("/")
    try:
        yield s3_client(S3_ATTEMPTS), {"Bucket": bucket, "Key": key}
    except ClientError as error:
        code = error.response["Error"].get("Code")
        if code in ("NoSuchKey", "404"):
            raise FileNotFoundError(errno.ENOENT, "No such file", address) from None
        hint = "Check the AWS credentials" if code in ("403", "AccessDenied") else error
        cause = "There is no such bucket" if code == "NoSuchBucket" else f"S3 refused. {hint}"
        raise OSError(errno.EIO, cause, address) from None
    except BotoCoreError as error:
        raise OSError(errno.EIO, " ".join(str(error).split())[:200], address) from None
