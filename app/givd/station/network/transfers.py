"""One attempt at one file, by HTTP(S), FTP(S) or S3, going on from what is already held."""

import ftplib
import re
import ssl
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import httpx

from givd import installs
from givd.client.transport import retry_after_s
from givd.disk import remove_file
from givd.errors import GivdError
from givd.station.network.addresses import PASSWORD_VARIABLE, Remote, saved_login

TIMEOUT_S = 30.0
MAX_REDIRECTS = 10
LOGIN_HINT = f"Put the login in .netrc, or the user in the address and set {PASSWORD_VARIABLE}."
_CHUNK_BYTES = 1 << 16


class DownloadError(GivdError):
    """A file that could not be had. The message holds no password."""


class NotThereError(DownloadError):
    """The source has no such file, or not yet."""


class TransientError(DownloadError):
    """A failure that may pass, with the wait that the server asked for."""

    def __init__(self, cause: str, wait_s: float | None = None) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class Partial:
    """A download under way, and the version of the remote file that its bytes are of."""

    def __init__(self, path: Path, max_bytes: int, held_version: str = "") -> None:
        self.path, self._max_bytes, self.held_version = path, max_bytes, held_version
        self._version_path = path.with_name(f"{path.name}.version")
        self._total_bytes: int | None = None

    @property
    def version(self) -> str:
        return self._version_path.read_text("utf-8") if self._version_path.exists() else ""

    @property
    def size_bytes(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def offset(self) -> int:
        """Where to go on from. Bytes of an unknown version cannot be joined to others."""
        return self.size_bytes if self.version else 0

    def begin(self, version: str, offset: int, total_bytes: int | None) -> None:
        self._check_size(total_bytes or 0)
        self._total_bytes = total_bytes
        if not offset:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(b"")
            self._version_path.write_text(version, "utf-8")

    def write(self, chunk: bytes) -> None:
        with self.path.open("ab") as file:
            self._check_size(file.tell() + len(chunk))
            file.write(chunk)

    def check_whole(self) -> None:
        if self._total_bytes not in (None, self.size_bytes):
            raise TransientError(f"{self.size_bytes:,} of {self._total_bytes:,} bytes came.")

    def discard(self) -> None:
        remove_file(self.path)
        remove_file(self._version_path)

    def _check_size(self, size_bytes: int) -> None:
        if size_bytes > self._max_bytes:
            raise DownloadError(f"larger than the limit of {self._max_bytes:,} bytes.")


def _refusal(status: int, wait_s: float | None = None, hint: str = LOGIN_HINT) -> DownloadError:
    answer = f"{status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status in (404, 410):
        return NotThereError("there is no such file.")
    if status in (401, 403):
        return DownloadError(f"the server refused access ({answer}). {hint}")
    if status in (408, 429) or status >= 500:
        return TransientError(f"the server answered {answer}.", wait_s)
    return DownloadError(f"the server answered {answer}.")


def _broken(error: BaseException) -> DownloadError:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return DownloadError("the server's certificate is not trusted. See SSL_CERT_FILE.")
    return TransientError(f"the connection failed ({str(error)[:120] or type(error).__name__}).")


def _by_http(remote: Remote, partial: Partial) -> bool:
    headers = {"Accept-Encoding": "identity", "User-Agent": f"givd/{installs.version()}"}
    if offset := partial.offset:
        headers |= {"Range": f"bytes={offset}-", "If-Range": partial.version}
    elif held := partial.held_version:
        headers["If-None-Match" if held.startswith('"') else "If-Modified-Since"] = held
    try:
        with (
            httpx.Client(headers=headers, timeout=TIMEOUT_S, verify=_web_trust()) as client,
            closing(_follow_redirects(client, remote)) as response,
        ):
            if response.status_code == 304 and partial.held_version:
                return False
            _begin_http(response, partial)
            for chunk in response.iter_raw():
                partial.write(chunk)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise _broken(error) from None
    return True


@cache
def _web_trust() -> ssl.SSLContext:
    """Loading the authorities' certificates costs more than a small download."""
    return httpx.create_ssl_context()


def _follow_redirects(client: httpx.Client, remote: Remote) -> httpx.Response:
    """Each host gets only its own login, as single sign-on needs, and TLS is never dropped."""
    request = client.build_request("GET", remote.server + remote.path)
    first = request.url
    for _ in range(MAX_REDIRECTS):
        url = request.url
        if first.scheme == "https" != url.scheme:
            raise DownloadError("the server redirects to an address without TLS.")
        request.headers.pop("Authorization", None)
        is_first = (url.host, url.port) == (first.host, first.port)
        login = remote.login() if is_first else saved_login(url.host)
        response = client.send(request, auth=login, stream=True)
        if response.next_request is None:
            return response
        response.close()
        request = response.next_request
    raise DownloadError(f"the server redirects without end, as for a failed login. {LOGIN_HINT}")


def _begin_http(response: httpx.Response, partial: Partial) -> None:
    status, headers = response.status_code, response.headers
    if status in (206, 416):
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", headers.get("Content-Range", ""))
        if not span or int(span[1]) != partial.offset:
            partial.discard()
            raise TransientError("the server could not resume the file.")
        return partial.begin(partial.version, int(span[1]), int(span[2]))
    if status != 200:
        raise _refusal(status, retry_after_s(response))
    tag, length = headers.get("ETag", ""), headers.get("Content-Length", "")
    validator = tag if tag.startswith('"') else headers.get("Last-Modified", "")
    validator = validator if validator.isascii() else ""
    return partial.begin(validator, 0, int(length) if length.isdecimal() else None)


class _Ftps(ftplib.FTP_TLS):
    """Resumes the control connection's TLS session for the data, as most servers demand."""

    def ntransfercmd(self, cmd: str, rest: int | str | None = None) -> tuple[Any, int | None]:
        data, size = ftplib.FTP.ntransfercmd(self, cmd, rest)
        assert isinstance(self.sock, ssl.SSLSocket)
        secured = self.context.wrap_socket(
            data, server_hostname=self.host, session=self.sock.session
        )
        return secured, size


def _by_ftp(remote: Remote, partial: Partial) -> bool:
    ftp = _Ftps(context=ssl.create_default_context()) if remote.scheme == "ftps" else ftplib.FTP()
    if not (path := unquote(remote.path[1:])).isprintable():
        raise DownloadError("the path holds a control character.")
    with closing(ftp):
        try:
            ftp.connect(remote.host.strip("[]"), remote.port or 21, TIMEOUT_S)
            ftp.login(*(remote.login() or ()))
            if isinstance(ftp, _Ftps):
                ftp.prot_p()
            return _retrieve(ftp, path, partial)
        except ftplib.error_perm as error:
            code = str(error)[:3]
            if code == "550" and not re.search("(?i)permission|privilege|denied", str(error)):
                raise _refusal(404) from None
            raise DownloadError(f"the server refused access ({code}). {LOGIN_HINT}") from None
        except ftplib.all_errors as error:
            raise _broken(error) from None


def _retrieve(ftp: ftplib.FTP, path: str, partial: Partial) -> bool:
    ftp.voidcmd("TYPE I")
    size_bytes, stamp = None, ""
    with suppress(ftplib.error_perm):  # both commands are optional
        size_bytes = ftp.size(path)
        stamp = f"{size_bytes} {ftp.voidcmd(f'MDTM {path}')[4:]}"
    if stamp and stamp == partial.held_version:
        return False
    offset = partial.offset if stamp == partial.version else 0
    partial.begin(stamp, offset, size_bytes)
    try:
        ftp.retrbinary(f"RETR {path}", partial.write, _CHUNK_BYTES, offset or None)
    except ftplib.error_perm:
        if not offset:
            raise
        partial.discard()
        raise TransientError("the server could not resume the file.") from None
    return True


@cache
def s3_client(attempts: int = 1) -> Any:
    """Configured as AWS's own tools are. Without credentials, requests are anonymous."""
    from botocore import UNSIGNED, config, session

    aws = session.get_session()
    settings = config.Config(
        signature_version=None if aws.get_credentials() else UNSIGNED,
        retries={"total_max_attempts": attempts},
        connect_timeout=TIMEOUT_S,
        read_timeout=TIMEOUT_S,
    )
    return aws.create_client("s3", config=settings)


def _by_s3(remote: Remote, partial: Partial) -> bool:
    try:
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        name = next(iter(installs.installed()), "givd")
        raise DownloadError(f"S3 needs the package botocore: install {name}[s3].") from None
    asked = {"Bucket": remote.host, "Key": remote.path[1:]}
    if offset := partial.offset:
        asked |= {"Range": f"bytes={offset}-", "IfMatch": partial.version}
    elif partial.held_version:
        asked["IfNoneMatch"] = partial.held_version
    try:
        answer = s3_client().get_object(**asked)
        with closing(answer["Body"]) as body:
            partial.begin(answer.get("ETag", ""), offset, offset + answer["ContentLength"])
            for chunk in body.iter_chunks(_CHUNK_BYTES):
                partial.write(chunk)
    except ClientError as error:
        status = error.response["ResponseMetadata"]["HTTPStatusCode"]
        if status == 304:
            return False
        if status in (412, 416):
            partial.discard()
            raise TransientError("the server could not resume the file.") from None
        if error.response["Error"].get("Code") == "NoSuchBucket":
            raise DownloadError("there is no such bucket.") from None
        raise _refusal(status, hint="Check the AWS credentials.") from None
    except BotoCoreError as error:
        raise _broken(error) from None
    return True


# Each fills the partial file, or returns False if the version already held is the newest.
TRANSFERS: dict[str, Callable[[Remote, Partial], bool]] = {
    "http": _by_http,
    "https": _by_http,
    "ftp": _by_ftp,
    "ftps": _by_ftp,
    "s3": _by_s3,
}
