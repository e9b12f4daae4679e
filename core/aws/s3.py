"""Objects in S3. A record names an object and holds no credentials: each reader signs with its own."""

import re

from lambda_admm.core.aws.client import AwsError, Client, endpoint_override
from lambda_admm.core.aws.signing import on_lambda
from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.errors import FleetError, InputError
from lambda_admm.core.record import Record

_AMAZON = re.compile(r"https://(s3[a-z0-9.-]*\.amazonaws\.(?:com|com\.cn|eu))(?<!vpce\.amazonaws\.com)")


class Bucket(Record):
    """A bucket, and how the scheduler reaches it."""

    name: str
    region: str
    endpoint: str
    profile: str | None = None

    @property
    def url(self) -> str:
        # An emulator may have another address from inside a function than from outside.
        endpoint = (on_lambda() and endpoint_override("s3")) or self.endpoint
        amazon = _AMAZON.fullmatch(endpoint)
        if amazon and re.fullmatch(r"[a-z0-9-]+", self.name):  # The certificate does not cover dotted names.
            return f"https://{self.name}.{amazon[1]}"
        return f"{endpoint.rstrip('/')}/{self.name}"

    def client(self, patience: float = Client.patience) -> Client:
        return Client("s3", self.region, self.url, self.profile, patience)

    def put(self, key: str, body: bytes) -> None:
        """Write an object, which appears whole or not at all."""
        try:
            self.client().call("PUT", key, body=body)
        except AwsError as error:
            if error.status == 403:
                raise InputError(
                    f"The workers may not write s3://{self.name}/{key}: {error}. Deploy the stack again."
                ) from None
            raise FleetError(f"s3://{self.name}/{key} cannot be written: {error}.") from None


class S3Blob(Blob):
    """An object, whose version is its ETag."""

    bucket: Bucket

    @property
    def key(self) -> str:
        return self.name.removeprefix(f"s3://{self.bucket.name}/")

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if stop <= start:
            return b""
        headers = {"range": f"bytes={start}-{stop - 1}", "if-match": self.version}
        try:
            data = self.bucket.client().call("GET", self.key, headers=headers)
        except AwsError as error:
            raise self._explain(error) from None
        if len(data) != stop - start:
            raise FleetError(f"{self.name}: asked for {stop - start:,} bytes and got {len(data):,}.")
        return data

    def _explain(self, error: AwsError) -> Exception:
        if error.status in (404, 412, 416):
            return InputError(f"{self.name} changed during the run. Fit again once nothing is writing to it.")
        if error.status == 403 and on_lambda():
            return InputError(
                f"The workers may not read {self.name}: {error}. The stack's DataArns must cover it, "
                "DataKeyArn must name its KMS key if it has one, and the bucket's policy must not deny them."
            )
        if error.status == 403:
            return InputError(f"{self.name} cannot be read: {error}. You need s3:GetObject on it.")
        remedy = (
            " A function in a VPC needs an S3 gateway endpoint." if on_lambda() and not error.status else ""
        )
        return FleetError(f"{self.name} cannot be read: {error}.{remedy}")
