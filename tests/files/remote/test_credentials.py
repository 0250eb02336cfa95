"""Made-up tokens and certificates, against servers on loopback."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import assert_same, net_config
from web import FILE, no_credentials, web_server  # noqa: F401

import effcorr
from effcorr.files.remote import download
from effcorr.files.remote.link import Network

needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")


def assert_served(url):
    assert download(f"{url}/events.root", Network(retries=0)) == FILE.read_bytes()


def assert_refused(url, message):
    with pytest.raises(effcorr.DataError, match=message) as caught:
        assert_served(url)
    assert "SECRET" not in str(caught.value)


def make_certificate(name):
    """Writes name.crt, name.key, and both as name.pem."""
    request = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN={name}"
    request += f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
    subprocess.run(request.split(), check=True, capture_output=True)
    Path(f"{name}.pem").write_text(Path(f"{name}.crt").read_text() + Path(f"{name}.key").read_text())
    return f"{name}.pem"


def test_the_order_in_which_tokens_are_found(monkeypatch):
    seen = []
    with web_server(seen=seen) as url:
        assert_served(url)
        Path(f"bt_u{os.geteuid()}").write_text("runtime\n")
        assert_served(url)
        Path("token").write_text(" file\n")
        monkeypatch.setenv("BEARER_TOKEN_FILE", "token")
        assert_served(url)
        monkeypatch.setenv("BEARER_TOKEN", "variable")
        assert_served(url)
        assert_served(url.replace("//", "//me:pw@"))
    assert seen == [None, "Bearer runtime", "Bearer file", "Bearer variable", "Basic bWU6cHc="]


def test_refusals_say_what_became_of_the_token(monkeypatch):
    with web_server(admits=["Bearer good"]) as url:
        assert_refused(url, "401.*set BEARER_TOKEN")
        monkeypatch.setenv("BEARER_TOKEN_FILE", "absent")
        assert_refused(url, "BEARER_TOKEN_FILE cannot be read")
        monkeypatch.setenv("BEARER_TOKEN", "two\nSECRET lines")
        assert_refused(url, "BEARER_TOKEN holds spaces")
        monkeypatch.setenv("BEARER_TOKEN", "SECRET")
        assert_refused(url, "may have expired")


def test_a_public_server_that_dislikes_the_token(monkeypatch):
    monkeypatch.setenv("BEARER_TOKEN", "foreign")
    with web_server(admits=[None]) as url:
        assert_served(url)


def test_the_token_does_not_follow_a_redirect_to_another_server(monkeypatch):
    monkeypatch.setenv("BEARER_TOKEN", "good")
    first, second = [], []
    with web_server(seen=second) as pool, web_server(seen=first, redirect=f"{pool}/events.root") as door:
        assert_served(door)
    assert (first, second) == (["Bearer good"], [None])


def test_the_token_is_not_sent_in_the_clear_through_a_proxy(monkeypatch):
    monkeypatch.setenv("BEARER_TOKEN", "SECRET")
    seen = []
    with web_server(seen=seen, admits=[]) as url:
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.delenv("NO_PROXY", raising=False)
        monkeypatch.setenv("http_proxy", url)
        assert_refused(url, "not sent over plain http")
    assert seen == [None]


@needs_openssl
def test_https_with_a_token_and_a_folder_of_authorities(monkeypatch):
    monkeypatch.setenv("BEARER_TOKEN", "good")
    with web_server(certificate=make_certificate("server"), admits=["Bearer good"]) as url:
        assert_refused(url, "certificate verify failed.*X509_CERT_DIR")
        os.mkdir("authorities")
        shutil.copy("server.crt", "authorities")
        subprocess.run(["openssl", "rehash", "authorities"], check=True)
        monkeypatch.setenv("X509_CERT_DIR", "authorities")
        assert_same(effcorr.run(net_config(f"{url}/events.root:events")), effcorr.run(net_config(FILE)))


@needs_openssl
@pytest.mark.parametrize("variables", [{"PROXY": "me.pem"}, {"CERT": "me.crt", "KEY": "me.key"}])
def test_client_certificates(monkeypatch, variables):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "server.crt")
    monkeypatch.setenv("X509_CERT_DIR", ".")  # adds to the bundle
    with web_server(certificate=make_certificate("server"), trusts=make_certificate("me")) as url:
        assert_refused(url, "cannot read")
        for name, path in variables.items():
            monkeypatch.setenv(f"X509_USER_{name}", path)
        assert_served(url)


@needs_openssl
@pytest.mark.parametrize(("content", "remark"), [("-----BEGIN ENCRYPTED PRIVATE KEY-----", "pass phrase"), ("x", "")])
def test_an_unusable_certificate_matters_only_where_one_is_needed(monkeypatch, content, remark):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "server.crt")
    monkeypatch.setenv("X509_USER_CERT", "me.pem")
    Path("me.pem").write_text(content)
    with web_server(certificate=make_certificate("server")) as url:
        assert_served(url)
    with web_server(certificate="server.pem", admits=[]) as url:
        assert_refused(url, remark or "X509_USER_PROXY")
