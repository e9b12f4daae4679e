"""The user's AWS account, reached as by any AWS tool, with its refusals put into words."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from lambda_admm.core.errors import FleetError, InputError, LambdaAdmmError
from lambda_admm.scheduler.settings.aws import INSTALL_EXTRA, AwsSettings

try:
    import boto3
    import botocore.session
    from botocore import exceptions, loaders
    from botocore.config import Config

    from lambda_admm.core.aws.session import SIGN_IN, CredentialsError, shared_credentials
except ImportError as error:
    raise InputError(f"Using AWS needs the packages of the aws extra. Run: {INSTALL_EXTRA}") from error

# A call that gets no answer gives up within a minute.
CALLS = Config(
    connect_timeout=5,
    read_timeout=15,
    retries={"mode": "standard", "total_max_attempts": 3},
    max_pool_connections=32,
)

_MODELS = loaders.create_loader()  # Shared, or each session would parse the services' descriptions again.
_BAD_CREDENTIALS = {
    "ExpiredToken",
    "ExpiredTokenException",
    "InvalidAccessKeyId",
    "InvalidClientTokenId",
    "InvalidSignatureException",
    "InvalidToken",
    "SignatureDoesNotMatch",
    "UnrecognizedClientException",
}
_DENIED = {"403", "AccessDenied", "AccessDeniedException"}
ATTACH_POLICY = "Attach the policy in the stack's SchedulerPolicyArn output to your user or role."


class Account:
    """Its clients, like every other of this process, sign with the profile's shared credentials."""

    def __init__(self, settings: AwsSettings) -> None:
        self.profile = settings.profile
        self.credentials = shared_credentials(settings.profile)
        try:
            self.credentials.get_frozen_credentials()
        except CredentialsError as error:
            raise InputError(str(error)) from None
        with explained("read the AWS configuration"):
            inner = botocore.session.Session()
            inner.register_component("data_loader", _MODELS)
            inner.register_component(
                "credential_provider", SimpleNamespace(load_credentials=lambda: self.credentials)
            )
            self.session = boto3.Session(
                botocore_session=inner, profile_name=settings.profile, region_name=settings.region
            )
        self._clients: dict[tuple[str, str | None], Any] = {}

    @property
    def region(self) -> str:
        if not self.session.region_name:
            raise InputError("No AWS region is set. Give the stack's with --region, or run `aws configure`.")
        return self.session.region_name

    def client(self, service: str, region: str | None = None) -> Any:
        if (service, region) not in self._clients:
            config = _for_s3() if service == "s3" else CALLS
            self._clients[service, region] = self.session.client(service, region, config=config)
        return self._clients[service, region]


def _for_s3() -> Config:
    """A new one each time, since botocore writes into its `s3` options."""
    own = Config(
        connect_timeout=20,  # It limits each wait to send as well, and uploads share the uplink.
        read_timeout=60,
        s3={"us_east_1_regional_endpoint": "regional"},  # The global one has no FIPS form.
    )
    return CALLS.merge(own)


def code_of(error: Exception) -> str | None:
    """AWS's name for a refusal; None for any other error."""
    return error.response.get("Error", {}).get("Code") if isinstance(error, exceptions.ClientError) else None


@contextmanager
def explained(action: str, if_denied: str = ATTACH_POLICY) -> Iterator[None]:
    """Turn botocore's errors into ours. `action` completes "Could not …"."""
    try:
        yield
    except (exceptions.BotoCoreError, exceptions.ClientError) as error:
        raise explain(error, action, if_denied) from None


def explain(error: Exception, action: str, if_denied: str = ATTACH_POLICY) -> LambdaAdmmError:
    code = code_of(error)
    if code in _BAD_CREDENTIALS:
        # Not AWS's own words, which can quote the signed request with its session token.
        return InputError(
            f"Could not {action}: AWS rejected your credentials ({code}), or this machine's clock is wrong. "
            + SIGN_IN
        )
    if code in _DENIED:
        return InputError(f"Could not {action}: access is denied. {if_denied}")
    if isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError):
        return FleetError(f"Could not {action}: {error}. Check the network, --region and AWS_ENDPOINT_URL.")
    if code is None:
        return InputError(f"Could not {action}: {str(error).rstrip('.')}. {SIGN_IN}")
    return FleetError(f"Could not {action}: {error}")
