"""The download, against a server on this computer."""

import functools
import hashlib
import http.server
import os
import socket
import stat
import threading

import pytest
import requests

from sade.paper import case_study, download

PATIENTS = b"patients"
CHECKSUM = hashlib.sha256(PATIENTS).hexdigest()


class Handler(http.server.BaseHTTPRequestHandler):
    """Answers as the path says."""

    def do_GET(self):
        path = self.path.lstrip("/")
        self.server.asked.append(path)
        if path.isdigit():
            self.send_error(int(path))
        elif path == "busy" and len(self.server.asked) == 1:
            self.send_error(503)
        elif path == "silent":
            self.server.closing.wait()
        else:
            self.send_response(200)
            if path in ("stalled", "cut"):
                self.send_header("Content-Length", "1000")
            self.end_headers()
            self.wfile.write(b"<html>Sign in</html>" if path == "login" else PATIENTS)
            if path == "stalled":
                self.server.closing.wait()

    def do_CONNECT(self):
        """As a proxy that wants a password."""
        self.send_error(407)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.closing = [], threading.Event()
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.closing.set()
        running.shutdown()


@pytest.fixture
def sade_download(server, empty_cache, monkeypatch, sade_command):
    """Run the command against one of the server's paths."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SADE_UCEC", raising=False)
    monkeypatch.setattr(download, "PAUSE_SECONDS", 0)
    server.asked.clear()

    def run(path, scheme="http"):
        url = f"{scheme}://127.0.0.1:{server.server_port}/{path}"
        local = functools.partial(download.download, url, CHECKSUM)
        monkeypatch.setattr(case_study, "download", local)
        return sade_command("download")

    return run


def test_the_file_is_fetched_once_and_again_if_it_is_damaged(sade_download, server, empty_cache):
    file = empty_cache / download.FILE_NAME
    for _ in range(2):
        code, said = sade_download("file")
        assert code == 0
        assert str(file) in said
    assert server.asked == ["file"]
    file.write_bytes(b"pati")
    sade_download("file")
    assert list(empty_cache.iterdir()) == [file]
    assert file.read_bytes() == PATIENTS


def test_a_copy_of_ones_own_needs_no_network(sade_download, server, tmp_path, monkeypatch):
    (tmp_path / "mine.txt").write_bytes(PATIENTS)
    monkeypatch.setenv("SADE_UCEC", str(tmp_path / "mine.txt"))
    code, said = sade_download("file")
    assert (code, server.asked) == (0, [])
    assert "mine.txt" in said


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("404", "404 Not Found"),
        ("503", "503 Service Unavailable"),
        ("login", "login page"),
        ("cut", "connection failed"),
        ("silent", "did not arrive"),
        ("stalled", "did not arrive"),
    ],
)
def test_a_failure_gives_its_cause_and_the_way_out(
    sade_download, empty_cache, monkeypatch, path, cause
):
    if cause == "did not arrive":
        monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.3)
    code, said = sade_download(path)
    assert code == 2
    (line,) = said.splitlines()
    assert cause in line
    assert "SADE_UCEC" in line
    assert not list(empty_cache.iterdir())


def test_a_busy_server_gets_one_more_try(sade_download, server):
    assert sade_download("busy")[0] == 0
    assert server.asked == ["busy", "busy"]


def test_a_silent_address_is_soon_left_for_the_next(sade_download, server, monkeypatch):
    (address,) = socket.getaddrinfo("127.0.0.1", server.server_port, type=socket.SOCK_STREAM)
    connect, patience = socket.socket.connect, []

    def first_is_silent(self, address):
        patience.append(self.gettimeout())
        if len(patience) == 1:
            raise TimeoutError
        connect(self, address)

    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [address, address])
    monkeypatch.setattr(socket.socket, "connect", first_is_silent)
    assert sade_download("file")[0] == 0
    assert patience[0] <= download.TIMEOUT_SECONDS / 4


def test_a_proxy_that_wants_a_password_is_named(sade_download, server, monkeypatch):
    monkeypatch.delenv("NO_PROXY", raising=False)
    monkeypatch.delenv("no_proxy")
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{server.server_port}")
    code, said = sade_download("file", "https")
    assert code == 2
    assert "407. Set HTTPS_PROXY" in said


def test_an_unknown_certificate_names_the_variable_that_helps(sade_download, monkeypatch):
    def refuse(*_, **__):
        raise requests.exceptions.SSLError("unable to get local issuer certificate")

    monkeypatch.setattr(requests, "get", refuse)
    assert "REQUESTS_CA_BUNDLE" in sade_download("file", "https")[1]


def test_a_missing_file_of_certificates_is_named(sade_download, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "gone.pem")
    assert "gone.pem" in sade_download("file", "https")[1]


def test_an_unusable_folder_is_named(sade_download, empty_cache):
    empty_cache.write_text("a file, where the folder should be")
    code, said = sade_download("file")
    assert code == 2
    assert f"{empty_cache} is unusable" in said
    assert "SADE_CACHE" in said


@pytest.mark.skipif(os.name == "nt", reason="Windows has no umask")
def test_the_file_follows_the_umask(sade_download, empty_cache):
    umask = os.umask(0o002)
    try:
        sade_download("file")
    finally:
        os.umask(umask)
    assert stat.S_IMODE((empty_cache / download.FILE_NAME).stat().st_mode) == 0o664
