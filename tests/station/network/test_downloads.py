import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from givd.station.network import transfers
from givd.station.network.downloads import DownloadError, Downloads, NotThereError
from givd.station.network.plan import Network, NetworkStation
from givd.station.network.span import Span
from tests.support.archives import PASSWORD, USER, ftp_server, make_certificate, nginx, s3_server
from tests.support.processes import eventually, reserved_port

CONTENT = random.Random(0).randbytes(300_000)
SCHEMES = "http", "https", "ftp", "ftps", "s3"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    root, work = tmp_path_factory.mktemp("archive"), tmp_path_factory.mktemp("servers")
    certificate = make_certificate(work)
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SSL_CERT_FILE", str(certificate))
        patch.setenv("NETRC", str(work / "none"))
        for cached in (transfers._web_trust, transfers.s3_client):
            cached.cache_clear()
            stack.callback(cached.cache_clear)
        http, https = stack.enter_context(nginx(root, work, certificate))
        ftp = stack.enter_context(ftp_server(root))
        ftps = stack.enter_context(ftp_server(root, certificate))
        s3 = stack.enter_context(s3_server(patch, work))
        s3.create_bucket(Bucket="gnss")

        def put(name, content):
            (root / name).write_bytes(content)
            s3.put_object(Bucket="gnss", Key=name, Body=content)

        put("day.bin", CONTENT)
        yield SimpleNamespace(
            **dict(zip(SCHEMES, (http, https, ftp, logged_in(ftps), "s3://gnss"))),
            put=put,
            log=lambda: (work / "access.log").read_text(),
        )


def logged_in(address, login=f"{USER}:{PASSWORD}"):
    return address.replace("://", f"://{login}@")


@pytest.fixture
def waits():
    return []


@pytest.fixture
def downloads(tmp_path, waits):
    return Downloads(tmp_path / "held", sleep=waits.append, clock=lambda: sum(waits))


def files_in(downloads):
    return [path for path in downloads.folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_file_is_kept_until_it_is_refreshed_and_has_changed(archive, downloads, scheme):
    name = f"{scheme}.bin"
    address = f"{getattr(archive, scheme)}/{name}"
    with pytest.raises(NotThereError, match=f"{name}: there is no such file") as caught:
        downloads.get(address)
    assert "s3cret" not in str(caught.value)
    archive.put(name, CONTENT)
    path = downloads.get(address)
    assert (path.name, path.read_bytes()) == (name, CONTENT)
    assert path.stat().st_ino == downloads.get(address, refresh=True).stat().st_ino
    archive.put(name, b"longer" + CONTENT)
    assert downloads.get(address).read_bytes() == CONTENT
    assert downloads.get(address, refresh=True).read_bytes() == b"longer" + CONTENT
    downloads.forget(address)
    assert files_in(downloads) == []


@pytest.mark.parametrize("changes", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_stopped_download_resumes_unless_the_file_changed(
    archive, downloads, monkeypatch, scheme, changes
):
    address, write, sizes = f"{getattr(archive, scheme)}/cut.bin", transfers.Partial.write, []
    archive.put("cut.bin", CONTENT)

    def stopping(partial, chunk):
        write(partial, chunk[:100])
        raise KeyboardInterrupt

    monkeypatch.setattr(transfers.Partial, "write", stopping)
    with pytest.raises(KeyboardInterrupt):
        downloads.get(address)
    assert not downloads.path_of(address).exists()
    content = b"new" * changes + CONTENT
    if changes:
        archive.put("cut.bin", content)
    monkeypatch.setattr(
        transfers.Partial, "write", lambda p, c: (sizes.append(len(c)), write(p, c))
    )
    assert Downloads(downloads.folder, sleep=lambda _: None).get(address).read_bytes() == content
    assert sum(sizes) == len(content) - 100 * (not changes)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_file_past_the_limit_is_refused(archive, tmp_path, scheme):
    downloads = Downloads(tmp_path, max_bytes=len(CONTENT) - 1)
    with pytest.raises(DownloadError, match="limit of 299,999 bytes"):
        downloads.get(f"{getattr(archive, scheme)}/day.bin")
    assert files_in(downloads) == []


def test_logins_come_from_the_environment_or_netrc(archive, downloads, monkeypatch, tmp_path):
    address = f"{archive.https}/private/day.bin"
    for wrong in (address, archive.ftps.replace(f"{USER}:{PASSWORD}@", "") + "/day.bin"):
        with pytest.raises(DownloadError, match=r"refused access .* \.netrc") as caught:
            downloads.get(logged_in(wrong, "ann:hunter2"))
        assert "hunter2" not in str(caught.value)
    monkeypatch.setenv("GIVD_DOWNLOAD_PASSWORD", PASSWORD)
    assert downloads.get(logged_in(address, USER)).read_bytes() == CONTENT
    downloads.forget(address)
    monkeypatch.setenv("NETRC", str(saved := tmp_path / "netrc"))
    saved.write_text(f"default login {USER} password {PASSWORD}")
    with pytest.raises(DownloadError, match="401"):
        downloads.get(address)
    saved.write_text(f"machine 127.0.0.1 login {USER} password {PASSWORD}")
    assert downloads.get(address).read_bytes() == CONTENT


def test_redirects_are_followed_but_never_out_of_tls(archive, downloads):
    assert downloads.get(f"{archive.http}/moved/day.bin").read_bytes() == CONTENT
    with pytest.raises(DownloadError, match="without TLS"):
        downloads.get(f"{archive.https}/moved/day.bin")


def test_an_unknown_certificate_is_refused(archive, downloads, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE")
    with pytest.raises(DownloadError, match="certificate is not trusted"):
        downloads.get(f"{archive.ftps}/day.bin")


def test_a_login_page_is_not_taken_for_the_file(archive, downloads):
    with pytest.raises(DownloadError, match="a login page, not the file") as caught:
        downloads.get(f"{archive.http}/portal/day.bin?key=hunter2")
    assert "hunter2" not in str(caught.value)
    assert files_in(downloads) == []


def test_retry_after_is_kept_to(archive, downloads, waits):
    with pytest.raises(DownloadError, match=r"429 Too Many Requests\. Tried 4 times"):
        downloads.get(f"{archive.http}/busy/a")
    assert sum(waits) == pytest.approx(3 * 7)
    for name in "ab":
        with pytest.raises(DownloadError, match="not asked again for 900 s"):
            downloads.get(f"{archive.http}/closed/{name}")
    assert eventually(lambda: archive.log().count("/closed/")) == 1
    waits.append(901)
    assert downloads.get(f"{archive.http}/day.bin").exists()


def test_a_dead_server_is_backed_off_from_then_left_alone(downloads, waits):
    with ExitStack() as stack:
        dead = f"http://127.0.0.1:{reserved_port(stack)}"
        for name in "abc":
            with pytest.raises(DownloadError, match=r"connection failed .* Tried 4 times"):
                downloads.get(f"{dead}/{name}")
        with pytest.raises(DownloadError, match="not asked again for 60 s"):
            downloads.get(f"{dead}/d")
    assert len(waits) == 9
    assert 0.5 <= waits[0] <= 1 <= waits[1] <= 2 <= waits[2] <= 4


def test_threads_share_one_download(archive, downloads):
    archive.put("shared.bin", CONTENT)
    with ThreadPoolExecutor(8) as pool:
        paths = set(pool.map(downloads.get, [f"{archive.http}/shared.bin"] * 8))
    assert [path.read_bytes() for path in paths] == [CONTENT]
    assert eventually(lambda: archive.log().count("/shared.bin")) == 1


def test_a_stalled_server_gets_three_requests_and_holds_up_no_other(
    archive, downloads, monkeypatch
):
    release, asked = threading.Event(), []

    def stall(remote, partial):
        asked.append(remote)
        release.wait()
        raise NotThereError("gone")

    monkeypatch.setitem(transfers.TRANSFERS, "ftp", stall)
    sources = {"SLOW": f"{archive.ftp}/{{hh}}", "FAST": f"{archive.http}/day.bin"}
    network = Network((), (), {name: NetworkStation(name, at) for name, at in sources.items()})
    span = Span(network, 1.7e9, 1.7e9 + 36_000)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(span.fetch, downloads)
        try:
            eventually(lambda: downloads.path_of(sources["FAST"]).exists() and len(asked) >= 3)
            assert len(asked) == 3
        finally:
            release.set()
    assert [len(source.missing) for source in span.sources] == [11, 0]


def test_an_odd_name_stays_inside_the_folder(downloads):
    for name in ("..", "a%2F..%2F..%2Fb", "?file=1", "?file=2"):
        path = downloads.path_of(f"http://127.0.0.1/{name}")
        assert path.resolve().parent.parent == downloads.folder
