"""Credentials, and Signature Version 4."""

import hashlib
import hmac
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from urllib.parse import quote


@dataclass(frozen=True)
class Credentials:
    access_key: str
    secret_key: str = field(repr=False)
    token: str | None = field(default=None, repr=False)


def on_lambda() -> bool:
    return "AWS_LAMBDA_FUNCTION_NAME" in os.environ


def current_credentials(profile: str | None) -> Credentials:
    """The function's role on Lambda; elsewhere, what any AWS tool would use. Expired ones are renewed."""
    if on_lambda():
        return Credentials(
            os.environ["AWS_ACCESS_KEY_ID"],
            os.environ["AWS_SECRET_ACCESS_KEY"],
            os.environ.get("AWS_SESSION_TOKEN"),
        )
    from lambda_admm.core.aws.session import shared_credentials

    found = shared_credentials(profile).get_frozen_credentials()
    return Credentials(found.access_key, found.secret_key, found.token)


def sign(
    method: str,
    path: str,
    headers: Mapping[str, str],
    body: bytes,
    *,
    service: str,
    region: str,
    credentials: Credentials,
    now: datetime,
) -> dict[str, str]:
    """The headers with their signature. `path` is percent-encoded, with no query; `now` is in UTC."""
    stamp = now.strftime("%Y%m%dT%H%M%SZ")
    digest = hashlib.sha256(body).hexdigest()
    signed = {name.lower(): value for name, value in headers.items()} | {"x-amz-date": stamp}
    if credentials.token:
        signed["x-amz-security-token"] = credentials.token
    if service == "s3":
        signed["x-amz-content-sha256"] = digest
    else:
        path = quote(path)  # Every service but S3 signs the path encoded twice.

    names = sorted(signed)
    request = [method, path, "", *(f"{name}:{signed[name]}" for name in names), "", ";".join(names), digest]
    scope = [stamp[:8], region, service, "aws4_request"]
    text = [
        "AWS4-HMAC-SHA256",
        stamp,
        "/".join(scope),
        hashlib.sha256("\n".join(request).encode()).hexdigest(),
    ]
    key = f"AWS4{credentials.secret_key}".encode()
    for part in [*scope, "\n".join(text)]:
        key = hmac.digest(key, part.encode(), "sha256")
    signed["authorization"] = (
        f"AWS4-HMAC-SHA256 Credential={credentials.access_key}/{'/'.join(scope)}, "
        f"SignedHeaders={';'.join(names)}, Signature={key.hex()}"
    )
    return signed
