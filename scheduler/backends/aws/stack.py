"""A deployed stack, found from its outputs, and the limits that it sets on a run."""

import math
import posixpath
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from lambda_admm.core.aws.s3 import Bucket, S3Blob
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.backends.aws.account import ATTACH_POLICY, Account, code_of, exceptions, explained
from lambda_admm.scheduler.backends.aws.storage import bucket_in
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.settings.aws import AwsSettings
from lambda_admm.scheduler.settings.fleet import FleetSettings

LARGEST_MEMORY_MB = 10_240
_EMPTY_WORKER_MB = 60  # Python, numpy and zmq
_COPIES_WHILE_LOADING = 2
_OUTPUTS = ("SpawnUrl", "WorkerFunction", "LauncherFunction", "BucketName")


@dataclass(frozen=True, kw_only=True)
class Stack:
    account: Account
    name: str
    spawn_url: str
    worker: str  # the functions' names
    launcher: str
    bucket: Bucket
    data_arns: tuple[str, ...]  # what workers may read outside the bucket
    memory_mb: int
    timeout: int
    architecture: str
    in_vpc: bool
    quota: int  # functions that the account may run at once
    emulator: str | None  # its address, if the calls go to one

    @classmethod
    def find(cls, settings: AwsSettings) -> Self:
        account = Account(settings)
        outputs = _outputs(account, settings.stack)
        with explained(f"read the worker function of stack {settings.stack}"):
            service = account.client("lambda")
            function = service.get_function_configuration(FunctionName=outputs["WorkerFunction"])
            limits = service.get_account_settings()["AccountLimit"]
        endpoint = service.meta.endpoint_url.rstrip("/")
        emulator = None if re.search(r"\.(amazonaws\.[a-z.]+|api\.aws)$", endpoint) else endpoint
        return cls(
            account=account,
            name=settings.stack,
            spawn_url=_emulated(outputs["SpawnUrl"], emulator) if emulator else outputs["SpawnUrl"],
            worker=outputs["WorkerFunction"],
            launcher=outputs["LauncherFunction"],
            bucket=bucket_in(account, outputs["BucketName"], account.region),
            data_arns=tuple(filter(None, outputs.get("DataArns", "").split(","))),
            memory_mb=function["MemorySize"],
            timeout=function["Timeout"],
            architecture=function.get("Architectures", ["x86_64"])[0],
            in_vpc=bool(function.get("VpcConfig", {}).get("SubnetIds")),
            quota=limits["UnreservedConcurrentExecutions"],
            emulator=emulator,
        )

    @property
    def logs_command(self) -> str:
        return f"sam logs --stack-name {self.name} --region {self.bucket.region} --name Worker"

    def deploy_command(self, **parameters: object) -> str:
        """What redeploys this stack, with these parameters changed."""
        build = (
            "sam build" if self.architecture == "x86_64" else f"ARCHITECTURE={self.architecture} sam build"
        )
        words = ["sam", "deploy", "--stack-name", self.name, "--region", self.bucket.region]
        words += ["--profile", self.account.profile] if self.account.profile else []
        if parameters:
            words += ["--parameter-overrides", *(f"{name}={value}" for name, value in parameters.items())]
        return f"{build} && {shlex.join(words)}"

    def concurrency(self, spawn: str) -> int:
        """The most workers at once. Behind the gateway, the launcher needs a place too."""
        return self.quota - (spawn == "gateway")

    def check_quota(self, workers: int, spawn: str) -> None:
        # Lambda would queue the rest, while those that did start were billed for waiting.
        if workers > (most := self.concurrency(spawn)):
            fewer = f"Use --workers {most}, or ask" if most > 0 else "Ask"
            raise InputError(
                f"{workers} workers asked for, but this account allows {self.quota} functions at once"
                f"{', the launcher among them' if most < self.quota else ''}. {fewer} AWS to raise the "
                'Lambda quota "Concurrent executions" in the Service Quotas console.'
            )

    def check_settings(self, settings: FleetSettings) -> None:
        """Memory and lifetime belong to the function, which all runs share, so no run may change them."""
        for flag, asked, parameter, deployed in (
            ("memory", settings.memory, "Memory", self.memory_mb),
            ("lifetime", settings.lifetime, "Timeout", self.timeout),
        ):
            if asked is not None and asked != deployed:
                raise InputError(
                    f"--{flag} is {asked:g}, but stack {self.name} was deployed with {parameter}={deployed}. "
                    f"Leave the flag out, or run: {self.deploy_command(**{parameter: math.ceil(asked)})}"
                )

    def check_room(self, dataset: Dataset, workers: int, spawn: str) -> None:
        data_mb = _COPIES_WHILE_LOADING * dataset.nbytes / 2**20
        needed = math.ceil(_EMPTY_WORKER_MB + data_mb / workers)
        if needed <= self.memory_mb:
            return
        enough = math.ceil(data_mb / (self.memory_mb - _EMPTY_WORKER_MB))
        remedy = f"Use --workers {enough} or more"
        if enough > self.concurrency(spawn):
            remedy += f" (above this account's quota of {self.quota}, which AWS can raise)"
        if needed <= LARGEST_MEMORY_MB:
            remedy += f", or run: {self.deploy_command(Memory=128 * math.ceil(needed / 128))}"
        raise InputError(
            f"With {workers} worker{'s' * (workers > 1)}, each needs about {needed:,} MB for its shard of "
            f"{dataset.name}, and the function has {self.memory_mb:,} MB. {remedy}"
        )

    def check_readable(self, blobs: Iterable[S3Blob]) -> None:
        """Refuse objects that the workers' role does not cover, and say how to grant their folder."""
        allowed = [f"{self.bucket.name}/*", *(arn.partition(":::")[2] for arn in self.data_arns)]
        pattern = re.compile(
            "|".join(re.escape(path).replace(r"\*", ".*").replace(r"\?", ".") for path in allowed), re.DOTALL
        )
        paths = (blob.name.removeprefix("s3://") for blob in blobs)
        if refused := [path for path in paths if not pattern.fullmatch(path)]:
            partition = self.account.session.get_partition_for_region(self.bucket.region)
            arns = ",".join([*self.data_arns, f"arn:{partition}:s3:::{_covering(refused)}"])
            raise InputError(
                f"The workers of stack {self.name} may not read s3://{refused[0]}. Copy the data to "
                f"s3://{self.bucket.name}/data/, or let them read it: {self.deploy_command(DataArns=arns)}"
            )


def _outputs(account: Account, name: str) -> dict[str, str]:
    region = account.region
    with explained(f"look up stack {name}", f"Check --stack and --region. {ATTACH_POLICY}"):
        try:
            (stack,) = account.client("cloudformation").describe_stacks(StackName=name)["Stacks"]
        except exceptions.ClientError as error:
            if code_of(error) != "ValidationError":
                raise
            raise InputError(
                f"There is no stack {name} in {region}. Run `sam build && sam deploy` in the checkout, "
                "or point --stack, --region and --profile at the one that you deployed."
            ) from None
    outputs = {output["OutputKey"]: output["OutputValue"] for output in stack.get("Outputs", ())}
    if missing := [key for key in _OUTPUTS if key not in outputs]:
        raise InputError(
            f"Stack {name} ({stack['StackStatus']}) has no output {missing[0]}, so it is unfinished, or not "
            "lambda-admm's. Check --stack, or run `sam build && sam deploy` and let it finish."
        )
    return outputs


def _emulated(url: str, emulator: str) -> str:
    """An emulated stack's output still names a real AWS host. This is where the emulator serves it."""
    _, host, path, *_ = urlsplit(url)
    return f"{emulator}/_aws/execute-api/{host.partition('.')[0]}{path}"


def _covering(paths: list[str]) -> str:
    """An IAM pattern for one object, or for the deepest folder that holds them all."""
    pattern = paths[0] if len(paths) == 1 else f"{posixpath.commonpath(paths)}/*"
    return re.sub("[ ,]", "?", pattern)  # SAM splits parameters at spaces, and the template at commas.
