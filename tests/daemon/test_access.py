import http.client
import os
import re
import shutil
import socket
import subprocess
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from photonctl import Client, HardwareError, InputError
from photonctl.daemon.http.access import MOST_BODY_BYTES, AccessControl
from photonctl.daemon.http.server import ListenAddress
from photonctl.protocol import tokens
from tests.support.daemon_process import READ_TOKEN, TOKEN, connect, ended, submit, write_chip


def test_every_route_with_no_token_a_wrong_one_and_the_read_only_one(served):
    ended(served.http, submit(served.http, "measure"))
    document = served.http.get("/openapi.json").json()
    routes = [(method.upper(), path) for path, methods in document["paths"].items() for method in methods]
    assert len(routes) >= 19
    assert document["security"] == [{"token": []}]
    for token in (None, "wrong", TOKEN[:-1], READ_TOKEN):
        with connect(served.url, token) as http:
            for method, path in [*routes, ("GET", "/openapi.json")]:
                allowed = 401 if token != READ_TOKEN else 200 if method == "GET" else 403
                answer = http.request(method, re.sub(r"\{\w+\}", "1", path))
                assert answer.status_code == (200 if path == "/healthz" else allowed), (token, method, path)
    assert (served.status.state, len(served.service.queue.newest(10))) == ("idle", 1)


def test_status_says_what_the_token_may_do(served):
    with connect(served.url, READ_TOKEN) as reader:
        found = [http.get("/api/v1/status").json()["access"] for http in (served.http, reader)]
    assert found == ["full", "read-only"]


@pytest.mark.parametrize("header", [TOKEN, f"Basic {TOKEN}", "Bearer", "Bearer é".encode()])
def test_a_malformed_authorization_is_refused(served, header):
    answer = served.http.get("/api/v1/status", headers={"Authorization": header})
    assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")


def test_only_the_pages_files_are_public_and_they_come_with_a_strict_policy(served):
    with connect(served.url, None) as http:
        page = http.get("/")
        assert page.headers["content-type"].startswith("text/html")
        assert "default-src 'none'" in page.headers["content-security-policy"]
        assert "unsafe" not in page.headers["content-security-policy"]
        assert http.get("/static/index.html").text == page.text
        assert http.get("/static/%2e%2e/app.py").status_code == 404
        assert [http.get(path).status_code for path in ("/docs", "/api/v1/status/", "/nothing")] == 3 * [401]


def test_other_origins_get_no_permission(served):
    headers = {"Origin": "http://other.example", "Access-Control-Request-Method": "POST"}
    for method in ("OPTIONS", "GET"):
        answer = served.http.request(method, "/api/v1/jobs", headers=headers)
        assert not [name for name in answer.headers if name.startswith("access-control")]


def test_the_host_header_is_checked(make_lab):
    http = make_lab().serve(ListenAddress(host_names=("Bench.example",))).http
    good = ["localhost", "LOCALHOST:1", "127.0.0.1:80", "[::1]:8642", "bench.example"]
    bad = ["other.example", "localhost.other.example", "localhost:1@other.example", "192.0.2.1", ""]
    found = [http.get("/healthz", headers={"Host": host}).status_code for host in good + bad]
    assert found == 5 * [200] + 5 * [400]


def test_a_daemon_on_the_network_takes_any_address_as_its_host_but_no_foreign_name():
    gate = AccessControl(None, tokens.Tokens(TOKEN, READ_TOKEN), (), any_address=True)
    assert [gate._allows_host(host) for host in ("192.0.2.1:8642", "other.example")] == [True, False]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "bench.example"])
def test_other_addresses_are_refused_without_tls_before_any_socket_is_made(cli, tmp_path, mocker, host):
    made = mocker.patch("socket.create_server", side_effect=AssertionError)
    status, _, said = cli("serve", write_chip(tmp_path), "--host", host)
    assert (status, made.called, (tmp_path / "runs").exists()) == (2, False, False)
    assert "--insecure" in said
    assert ListenAddress(host, insecure=True).host == host


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
def test_tls(make_lab, tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([*command.split(), *names], check=True, capture_output=True, timeout=60)
    assert ListenAddress("192.0.2.1", 0, certificate, key).host == "192.0.2.1"
    with pytest.raises(InputError, match="cannot use the certificate"):
        ListenAddress(tls_cert=certificate)
    url = make_lab().serve(ListenAddress(tls_cert=certificate, tls_key=key)).url
    with Client(url, TOKEN, ca_file=certificate) as client:
        assert client.status()["state"] == "idle"
    with Client(url, TOKEN) as client, pytest.raises(HardwareError, match="CERTIFICATE_VERIFY_FAILED"):
        client.resume()


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot listen"):
        ListenAddress(port=taken.getsockname()[1]).listen()


def test_a_large_body_is_refused_before_it_is_sent(served):
    with closing(http.client.HTTPConnection(urlsplit(served.url).netloc, timeout=20)) as connection:
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Length": str(MOST_BODY_BYTES + 1)}
        connection.request("POST", "/api/v1/jobs", headers=headers)
        with connection.getresponse() as answer:
            assert answer.status == 413


def test_a_large_body_in_chunks_is_refused(served):
    chunks = iter([b" " * MOST_BODY_BYTES, b'{"kind": "measure"}'])
    assert served.http.post("/api/v1/jobs", content=chunks).status_code == 413


@pytest.fixture
def token_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tokens, "user_config_path", lambda name, appauthor: tmp_path / name)
    for variable in (tokens.FULL_VARIABLE, tokens.READ_ONLY_VARIABLE):
        monkeypatch.delenv(variable, raising=False)
    return tmp_path / "photonctl"


def test_tokens_are_made_once_and_found_only_for_this_machine(token_folder):
    made = tokens.daemon_tokens()
    assert tokens.daemon_tokens() == made
    assert min(map(len, made)) > 40
    assert tokens.client_token("localhost") == made.full
    with pytest.raises(InputError, match="PHOTONCTL_TOKEN"):
        tokens.client_token("bench.example")


@pytest.mark.skipif(os.name != "posix", reason="Windows has no file modes")
def test_token_files_are_private(token_folder):
    tokens.daemon_tokens()
    assert [path.stat().st_mode & 0o777 for path in token_folder.iterdir()] == [0o600, 0o600]
    (token_folder / "token").chmod(0o644)
    with pytest.raises(InputError, match="other users can read"):
        tokens.daemon_tokens()


@pytest.mark.parametrize(
    ("full", "problem"), [(READ_TOKEN, "must differ"), (" ", "ASCII"), ("a\nb", "ASCII")]
)
def test_unusable_tokens_are_refused(token_folder, monkeypatch, full, problem):
    monkeypatch.setenv(tokens.FULL_VARIABLE, full)
    monkeypatch.setenv(tokens.READ_ONLY_VARIABLE, READ_TOKEN)
    with pytest.raises(InputError, match=problem):
        tokens.daemon_tokens()
