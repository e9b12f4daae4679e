"""Stand-ins for AWS on loopback: moto for S3, and a scripted server for what moto cannot do."""

import itertools
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from lambda_admm.scheduler.backends.aws.account import Account
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.backends.aws.storage import bucket_in
from lambda_admm.scheduler.settings.aws import AwsSettings

_numbers = itertools.count()


def new_bucket(s3):
    name = f"bucket-{next(_numbers)}"
    s3.create_bucket(Bucket=name)
    return name


def stack_with(bucket="own", **changes):
    """A stack as `Stack.find` would describe it."""
    account = Account(AwsSettings())
    fields = {
        "account": account,
        "name": "lambda-admm",
        "spawn_url": "http://127.0.0.1:1/live/workers",
        "worker": "worker",
        "launcher": "launcher",
        "bucket": bucket_in(account, bucket, account.region),
        "data_arns": (),
        "memory_mb": 1769,
        "timeout": 900,
        "architecture": "x86_64",
        "in_vpc": False,
        "quota": 1000,
        "emulator": None,
    }
    return Stack(**fields | changes)


@contextmanager
def scripted_server(answer, tls=None):
    """Yield the URL of a server. `answer(path, headers, body)` gives a status, JSON or bytes, and headers."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        wbufsize = -1
        disable_nagle_algorithm = True

        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            self.headers[":method"] = self.command
            status, value, *extra = answer(self.path, self.headers, body)
            data = value if isinstance(value, bytes) else b"" if value is None else json.dumps(value).encode()
            self.send_response(status)
            self.send_header("content-type", "application/json")
            self.send_header("content-length", str(len(data)))
            for name, text in dict(*extra).items():
                self.send_header(name, str(text))
            if status == 429:
                self.send_header("x-amzn-ErrorType", "TooManyRequestsException")
            self.end_headers()
            self.wfile.write(data)

        do_GET = do_PUT = do_DELETE = do_POST

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 256

    with Server(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def memory_s3():
    """As much of S3 as a mailbox uses, at a small part of moto's cost for each poll."""
    objects = {}

    def answer(path, headers, body):
        if headers[":method"] == "GET":
            return (200, objects[path]) if path in objects else (404, b"<Code>NoSuchKey</Code>")
        if headers[":method"] == "DELETE":
            objects.pop(path, None)
        elif headers["if-none-match"] and path in objects:
            return 412, b"<Code>PreconditionFailed</Code>"
        else:
            objects[path] = body
        return 200, None

    return scripted_server(answer)
