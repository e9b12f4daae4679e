"""Finding the objects that an s3:// address names, and storing a file as one."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from lambda_admm.core.aws.s3 import Bucket, S3Blob
from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.streams import BlobFile
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.backends.aws.account import Account, code_of, exceptions, explained
from lambda_admm.scheduler.settings.aws import AwsSettings


def list_blobs(address: str, settings: AwsSettings) -> list[Blob]:
    """One object, everything below a folder, or what a glob matches, in order of name. Never empty."""
    name, key = _split(address)
    account = Account(settings)
    with explained(f"read {address}", "You need s3:ListBucket on the bucket, and s3:GetObject on the data."):
        blobs: list[Blob] = list(_named(account, find_bucket(account, name), key))
    if not blobs:
        raise InputError(f"{address}: no such object, and none below it. Check it with `aws s3 ls`.")
    return blobs


def list_folder(address: str, settings: AwsSettings) -> list[Blob]:
    """What is below a folder. That is nothing if there is no such folder, or no leave to list it."""
    name, _, key = address.removeprefix("s3://").partition("/")
    account = Account(settings)
    with explained(f"read {address}"):
        try:
            return list(blobs_below(account, find_bucket(account, name), f"{key}/"))
        except exceptions.ClientError as error:
            if code_of(error) != "AccessDenied":
                raise
    return []


def locate(account: Account, address: str) -> tuple[Bucket, str]:
    """The bucket and the key of an address."""
    name, key = _split(address)
    return find_bucket(account, name), key


def send_file(account: Account, blob: Blob, bucket: Bucket, key: str) -> None:
    """Upload a file of any size. If it changes on the way, no object appears."""
    with BlobFile(blob) as file:
        account.client("s3", bucket.region).upload_fileobj(file, bucket.name, key)


def _split(address: str) -> tuple[str, str]:
    name, _, key = address.removeprefix("s3://").partition("/")
    if not re.fullmatch(r"[\w.-]{3,255}", name):
        raise InputError(f"{address}: expected s3://BUCKET/KEY.")
    return name, key


def find_bucket(account: Account, name: str) -> Bucket:
    """The bucket in its own region, which need not be the account's default."""
    try:
        answer = account.client("s3").head_bucket(Bucket=name)
    except exceptions.ClientError as error:
        if code_of(error) in ("404", "NoSuchBucket"):
            raise InputError(f"s3://{name}: no such bucket. List yours with `aws s3 ls`.") from None
        answer = error.response  # Even a refusal names the region.
    region = answer["ResponseMetadata"]["HTTPHeaders"].get("x-amz-bucket-region")
    return bucket_in(account, name, region or account.client("s3").meta.region_name)


def bucket_in(account: Account, name: str, region: str) -> Bucket:
    return Bucket(name, region, account.client("s3", region).meta.endpoint_url, account.profile)


def blobs_below(account: Account, bucket: Bucket, prefix: str) -> Iterator[S3Blob]:
    """Every object whose key starts with the prefix, but for the console's empty folder markers."""
    listing = account.client("s3", bucket.region).get_paginator("list_objects_v2")
    for page in listing.paginate(Bucket=bucket.name, Prefix=prefix):
        for entry in page.get("Contents", ()):
            if not entry["Key"].endswith("/"):
                yield S3Blob(f"s3://{bucket.name}/{entry['Key']}", entry["Size"], entry["ETag"], bucket)


def _named(account: Account, bucket: Bucket, key: str) -> list[S3Blob]:
    folder = key.rstrip("/") + "/" if key else ""
    if key != folder:
        try:
            head = account.client("s3", bucket.region).head_object(Bucket=bucket.name, Key=key)
            return [S3Blob(f"s3://{bucket.name}/{key}", head["ContentLength"], head["ETag"], bucket)]
        except exceptions.ClientError as error:
            # HEAD gives no reason for a 403. The listing below does.
            if code_of(error) not in ("403", "404", "NoSuchKey"):
                raise
    if (blobs := list(blobs_below(account, bucket, folder))) or not (wildcard := re.search(r"[*?[]", key)):
        return blobs
    candidates = blobs_below(account, bucket, key[: wildcard.start()])
    return [blob for blob in candidates if _matches(blob.key.split("/"), key.split("/"))]


def _matches(names: list[str], patterns: list[str]) -> bool:
    """As in a shell: `*` stays within one folder, and `**` crosses any number."""
    if not names or not patterns:
        return not names and not patterns
    if patterns[0] == "**":
        return any(_matches(names[skip:], patterns[1:]) for skip in range(len(names) + 1))
    return fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])
