"""Off Lambda, botocore finds the credentials and makes the connections, as it does for any AWS tool.

A process has one set of credentials for each profile, so that an MFA code is asked for once.
"""

import functools
import json
import os
import socket
import subprocess
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import botocore.session
from botocore import credentials
from botocore.awsrequest import AWSPreparedRequest
from botocore.exceptions import BotoCoreError
from botocore.httpsession import URLLib3Session
from botocore.utils import get_environ_proxies
from urllib3.exceptions import HTTPError

from lambda_admm.core.errors import FleetError

SIGN_IN = "Run `aws login`, `aws sso login` or `aws configure`, or name another --profile."
NETWORK_ERRORS = (BotoCoreError, HTTPError)

_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}
_KEYS = (
    "AWS_PROFILE",
    "AWS_DEFAULT_PROFILE",
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
)
_ROUTES = (
    *("AWS_CA_BUNDLE", "REQUESTS_CA_BUNDLE"),
    *("http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"),
)
_lock = threading.Lock()


class CredentialsError(FleetError):
    """No keys could be had. In the middle of a run, that leaves it to be resumed."""


class SharedCredentials(credentials.Credentials):
    """A profile's keys of the moment. botocore renews those that expire, and this rereads those replaced."""

    def __init__(self, profile: str | None) -> None:
        self.method, self.account_id = "lambda-admm", None
        self._profile = profile
        self._lock = threading.Lock()
        self._source: Any = None
        self._read_at: object = None

    def get_frozen_credentials(self) -> credentials.ReadOnlyCredentials:
        try:
            with self._lock:
                if self._source is None or self._read_at != _state(_KEYS):
                    self._source, self._read_at = _resolve(self._profile), _state(_KEYS)
                source = self._source
            keys = source and source.get_frozen_credentials()
        except Exception as error:  # Providers run programs and parse their output, and fail in every way.
            cause = str(error).strip().rstrip(".") or type(error).__name__
            raise CredentialsError(f"Could not get AWS credentials: {cause}. {SIGN_IN}") from None
        if keys is None:
            raise CredentialsError(f"No AWS credentials were found. {SIGN_IN}")
        return keys


_shared = functools.cache(SharedCredentials)


def shared_credentials(profile: str | None) -> SharedCredentials:
    with _lock:
        return _shared(profile)


def _state(variables: Iterable[str]) -> tuple[object, ...]:
    """Changes when one of the variables does, or one of AWS's two files."""
    state: list[object] = [os.environ.get(name) for name in variables]
    for variable, default in _FILES.items():
        with suppress(OSError, RuntimeError):  # no such file, or no home
            found = Path(os.environ.get(variable, default)).expanduser().stat()
            state.append((found.st_ino, found.st_size, found.st_mtime_ns if found.st_size else 0))
    return tuple(state)


def _resolve(profile: str | None) -> Any:
    session = botocore.session.Session(profile=profile)
    login = _LoginProvider(
        session.get_config_variable("profile") or "default", session.full_config["profiles"]
    )
    session.get_component("credential_provider").insert_before("assume-role", login)
    return session.get_credentials()


class _LoginProvider(credentials.CredentialProvider):
    """Asks the AWS CLI for the keys of `aws login`, which the botocore that aioboto3 pins cannot read."""

    METHOD = "aws-login"

    def __init__(self, profile: str, profiles: Mapping[str, Mapping[str, Any]]) -> None:
        self._profile, self._profiles = profile, profiles

    def load(self) -> Any:
        profile = self._profiles.get(self._profile, {})
        for _ in self._profiles:  # A role may be assumed from a login.
            if profile.get("source_profile") in self._profiles:
                profile = self._profiles[profile["source_profile"]]
        if "login_session" not in profile:
            return None
        keys = self._export()
        if keys["expiry_time"] is None:
            return credentials.Credentials(keys["access_key"], keys["secret_key"], keys["token"])
        # These keys last 15 minutes, and by default botocore would renew such keys before every request.
        return credentials.RefreshableCredentials.create_from_metadata(
            keys, self._export, self.METHOD, advisory_timeout=120, mandatory_timeout=60
        )

    def _export(self) -> dict[str, Any]:
        command = [
            "aws",
            "configure",
            "export-credentials",
            "--profile",
            self._profile,
            "--format",
            "process",
        ]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        except FileNotFoundError:
            raise OSError(f"profile {self._profile} uses `aws login`, so `aws` must be on the PATH") from None
        if done.returncode:
            raise OSError(done.stderr)
        keys = json.loads(done.stdout)
        return {
            "access_key": keys["AccessKeyId"],
            "secret_key": keys["SecretAccessKey"],
            "token": keys.get("SessionToken"),
            "expiry_time": keys.get("Expiration"),
        }


def send(
    method: str, url: str, headers: Mapping[str, str], body: Any, *, profile: str | None, timeout: float
) -> Any:
    """The answer, with its body still to be read. `timeout` limits each silence, and not the whole."""
    origin, state = "/".join(url.split("/", 3)[:3]), _state(_ROUTES)
    with _lock:
        pool = _pool(origin, profile, timeout, state)
    return pool.send(AWSPreparedRequest(method, url, headers, body, stream_output=True)).raw


@functools.lru_cache(32)
def _pool(origin: str, profile: str | None, timeout: float, _state: object) -> URLLib3Session:
    bundle = botocore.session.Session(profile=profile).get_config_variable("ca_bundle")
    return URLLib3Session(
        verify=bundle or os.environ.get("REQUESTS_CA_BUNDLE", True),
        proxies=get_environ_proxies(origin),
        timeout=timeout,
        max_pool_connections=256,
        socket_options=_socket_options(),
    )


def _socket_options() -> list[tuple[int, int, int]]:
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    # Or the kernel takes megabytes at once, and the time that it needs to send them looks like silence.
    with suppress(AttributeError, OSError), socket.socket() as probe:
        probe.setsockopt(*(option := (socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 1 << 17)))
        options.append(option)
    return options
