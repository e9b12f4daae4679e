"""The worker's own AWS client. moto checks neither signatures nor certificates, and AWS will."""

import base64
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from urllib.parse import quote

import botocore.auth
import botocore.credentials
import pytest
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.retries import standard
from hypothesis import given, settings
from hypothesis import strategies as st
from werkzeug.serving import make_ssl_devcert

from lambda_admm.core.aws import client
from lambda_admm.core.aws.backoff import is_transient
from lambda_admm.core.aws.s3 import Bucket
from lambda_admm.core.aws.signing import Credentials, current_credentials, sign
from lambda_admm.scheduler.backends.aws.account import Account
from lambda_admm.scheduler.backends.aws.storage import bucket_in
from lambda_admm.scheduler.settings.aws import AwsSettings
from support.aws import scripted_server
from support.relay import Relay

names = st.text(min_size=1, max_size=12).filter(lambda name: "/" not in name and name.strip("."))


@pytest.mark.parametrize("service", ["s3", "lambda", "execute-api"])
@settings(max_examples=30)
@given(st.lists(names, min_size=1, max_size=3), st.binary(max_size=40), st.sampled_from([None, "to/ken+="]))
def test_signature_is_botocores(service, segments, body, token):
    path = "/" + quote("/".join(segments))
    headers = {"host": "example.test:8443", "if-match": '"abc-2"', "range": "bytes=0-9"}
    request = AWSRequest("PUT", f"https://example.test:8443{path}", headers, body)
    signer = botocore.auth.S3SigV4Auth if service == "s3" else botocore.auth.SigV4Auth
    signer(botocore.credentials.Credentials("AKID", "se/cret", token), service, "eu-west-1").add_auth(request)

    now = datetime.strptime(request.headers["x-amz-date"], "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC)
    credentials = Credentials("AKID", "se/cret", token)
    ours = sign(
        "PUT", path, headers, body, service=service, region="eu-west-1", credentials=credentials, now=now
    )
    assert ours == {name.lower(): value for name, value in request.headers.items()}


@pytest.mark.parametrize(
    ("name", "endpoint", "url"),
    [
        ("data", "https://s3.amazonaws.com", "https://data.s3.amazonaws.com"),
        ("data", "https://s3.eu-west-1.amazonaws.com", "https://data.s3.eu-west-1.amazonaws.com"),
        ("my.data", "https://s3.eu-west-1.amazonaws.com", "https://s3.eu-west-1.amazonaws.com/my.data"),
        ("data", "http://127.0.0.1:9000/", "http://127.0.0.1:9000/data"),
    ],
)
def test_bucket_url(name, endpoint, url):
    assert Bucket(name, "eu-west-1", endpoint).url == url


@pytest.mark.parametrize(
    ("region", "variable"),
    [
        ("us-east-1", None),
        ("us-east-1", "AWS_USE_FIPS_ENDPOINT"),
        ("eu-west-1", "AWS_USE_DUALSTACK_ENDPOINT"),
        ("us-gov-west-1", "AWS_USE_FIPS_ENDPOINT"),
        ("cn-north-1", None),
        ("eusc-de-east-1", None),
    ],
)
def test_a_bucket_is_where_botocore_looks_for_it(monkeypatch, region, variable):
    monkeypatch.delenv("AWS_ENDPOINT_URL")  # Only addresses are worked out. Nothing is called.
    if variable:
        monkeypatch.setenv(variable, "true")
    account = Account(AwsSettings())
    style = {"addressing_style": "virtual", "us_east_1_regional_endpoint": "regional"}
    s3 = account.session.client("s3", region, config=Config(s3=style))
    theirs = s3.generate_presigned_url("get_object", {"Bucket": "data", "Key": "key"})
    assert theirs.startswith(f"{bucket_in(account, 'data', region).url}/key?")


def test_a_profile_counts_everywhere_but_on_lambda(tmp_path, monkeypatch):
    (tmp_path / "keys").write_text("[work]\naws_access_key_id = WORK\naws_secret_access_key = hidden\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    assert current_credentials("work").access_key == "WORK"
    assert "hidden" not in repr(current_credentials("work"))
    monkeypatch.setenv("AWS_LAMBDA_FUNCTION_NAME", "worker")
    assert current_credentials("work").access_key == "test"


@pytest.fixture
def certificate(tmp_path):
    return make_ssl_devcert(str(tmp_path / "server"), host="localhost")


@pytest.fixture
def tls(certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*certificate)
    return context


@pytest.fixture(params=["scheduler", "lambda"])
def trust(request, certificate, monkeypatch):
    """Either way of sending. Call it to have the server's certificate trusted."""
    monkeypatch.setenv("no_proxy", "localhost")
    if request.param == "scheduler":
        return lambda: monkeypatch.setenv("AWS_CA_BUNDLE", certificate[0])
    monkeypatch.setenv("AWS_LAMBDA_FUNCTION_NAME", "worker")
    monkeypatch.setattr(client, "_trust", client._trust.__wrapped__)
    return lambda: monkeypatch.setenv("SSL_CERT_FILE", certificate[0])


def test_https_checks_the_certificate(tls, trust):
    with scripted_server(lambda path, headers, body: (200, path), tls) as url:
        s3 = client.Client(
            "s3", "us-east-1", url.replace("http://127.0.0.1", "https://localhost"), patience=0
        )
        with pytest.raises(client.AwsError, match="CERTIFICATE_VERIFY_FAILED"):
            s3.call("GET", "a key")
        trust()
        assert s3.call("GET", "a key") == b'"/a%20key"'


def test_an_upload_may_outlast_the_timeout_so_long_as_it_moves(tls, trust, monkeypatch):
    monkeypatch.setattr(client, "SOCKET_TIMEOUT", 1.5)
    monkeypatch.setattr(client, "_UPLOAD_PATIENCE", 1)
    trust()
    body = bytes(range(256)) * (1 << 17)
    with (
        scripted_server(lambda path, headers, sent: (200, sent == body), tls) as url,
        Relay(len(body) / 2.5, 1e9, int(url.rpartition(":")[2])) as relay,
    ):
        began = time.monotonic()
        s3 = client.Client("s3", "us-east-1", f"https://localhost:{relay.port}", patience=0)
        assert s3.call("PUT", "key", body) == b"true"
    assert time.monotonic() - began > client.SOCKET_TIMEOUT


def test_an_answer_that_is_cut_short_is_an_error(trust):
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        s3 = client.Client("s3", "us-east-1", f"http://127.0.0.1:{server.getsockname()[1]}", patience=0)
        call = pool.submit(s3.call, "GET", "key")
        with server.accept()[0] as connection:
            connection.recv(1 << 16)
            connection.sendall(b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf")
        assert isinstance(call.exception(60), client.AwsError)


def test_whatever_botocore_retries_is_retried():
    codes = standard.TransientRetryableChecker._TRANSIENT_ERROR_CODES
    assert all(
        is_transient(400, code) for code in codes + standard.ThrottledRetryableChecker._THROTTLED_ERROR_CODES
    )
    assert not any(is_transient(400, code) for code in ("AccessDenied", "ExpiredToken", "NoSuchKey"))
    answers = [(200, b"stored"), (400, b"<Error><Code>RequestTimeout</Code></Error>")]
    with scripted_server(lambda *_: answers.pop()) as url:
        assert client.Client("s3", "us-east-1", url).call("PUT", "key", b"body") == b"stored"


def test_a_proxy_is_given_its_credentials(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy, ThreadPoolExecutor() as pool:
        monkeypatch.setenv("https_proxy", f"http://ada:p%40ss@127.0.0.1:{proxy.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        call = pool.submit(
            client.Client("s3", "us-east-1", "https://localhost:1", patience=0).call, "GET", "key"
        )
        proxy.settimeout(60)
        with proxy.accept()[0] as connection, connection.makefile("rb") as lines:
            request = b"".join(iter(lines.readline, b"\r\n"))
        assert "p%40ss" not in str(call.exception(60))
    assert request.startswith(b"CONNECT localhost:1 ")
    assert b"Basic " + base64.b64encode(b"ada:p@ss") in request


def test_the_threads_of_a_function_share_one_tls_context(monkeypatch):
    made, create = [], ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", lambda: made.append(time.sleep(0.05)) or create())
    client._trust.cache_clear()
    with ThreadPoolExecutor(25) as pool:
        list(pool.map(client._pool.take, ["https"] * 25, ["localhost"] * 25))
    assert len(made) == 1
