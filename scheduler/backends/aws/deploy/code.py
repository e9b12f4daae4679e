"""The bucket that holds a stack's zipped functions.

Lambda takes no more than 50 MB directly, and the stack's own bucket does not exist until they are needed.
Earlier builds stay there, since CloudFormation needs them to roll back.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path

from lambda_admm.scheduler.backends.aws.account import Account, code_of, exceptions


class CodeBucket:
    def __init__(self, account: Account, stack: str) -> None:
        self._region, self._s3 = account.region, account.client("s3", account.region)
        owner = account.client("sts").get_caller_identity()["Account"]
        digest = hashlib.sha256(f"{owner} {self._region} {stack}".encode()).hexdigest()
        self.name = f"lambda-admm-code-{digest[:24]}"
        # Bucket names are global and this one can be guessed, so a stranger's must not be taken for it.
        self._ours = {"Bucket": self.name, "ExpectedBucketOwner": owner}

    def exists(self) -> bool:
        return _found(self._s3.head_bucket, **self._ours)

    def store(self, archive: Path, say: Callable[[str], None]) -> str:
        """Upload a file unless it is there, and return its address."""
        if not self.exists():
            elsewhere = {"CreateBucketConfiguration": {"LocationConstraint": self._region}}
            self._s3.create_bucket(Bucket=self.name, **({} if self._region == "us-east-1" else elsewhere))
        with archive.open("rb") as file:
            key = f"{archive.stem}-{hashlib.file_digest(file, 'sha256').hexdigest()[:24]}.zip"
            if not _found(self._s3.head_object, Key=key, **self._ours):
                say(f"Uploading {archive.name}, {archive.stat().st_size / 1e6:,.1f} MB.")
                file.seek(0)
                self._s3.put_object(Key=key, Body=file, **self._ours)
        return f"s3://{self.name}/{key}"


def _found(head: Callable[..., object], **request: str) -> bool:
    try:
        head(**request)
    except exceptions.ClientError as error:
        if code_of(error) not in ("404", "NoSuchBucket", "NoSuchKey"):
            raise
        return False
    return True
