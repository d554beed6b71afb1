"""An S3-compatible store: moto's server, which keeps its objects in memory."""

import functools
import http.client
import itertools
import shutil
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from . import loopback
from .process import Daemon

INSTALLED = Path(__file__).parents[3] / "target/moto/bin/moto_server"
REGION = "us-east-1"
# With these set, no client goes looking for credentials or a proxy.
ENV = {
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "not-a-secret",
    "AWS_EC2_METADATA_DISABLED": "true",
    "NO_PROXY": loopback.HOST,
}


@dataclass(frozen=True)
class Bucket:
    port: int
    name: str

    @property
    def endpoint(self) -> str:
        return f"http://{loopback.HOST}:{self.port}"

    def ask(self, method: str, path: str = "", body: bytes | None = None) -> bytes:
        # moto checks no signature, but tells its services apart by this header.
        scope = f"{ENV['AWS_ACCESS_KEY_ID']}/20081231/{REGION}/s3/aws4_request"
        headers = {"Authorization": f"AWS4-HMAC-SHA256 Credential={scope}, SignedHeaders=host, Signature=0"}
        with closing(http.client.HTTPConnection(loopback.HOST, self.port, timeout=60)) as connection:
            connection.request(method, f"/{self.name}{path}", body, headers)
            response = connection.getresponse()
            content = response.read()
        assert response.status < 300, f"{method} {path}: {response.status} {content!r}"
        return content

    def objects(self) -> dict[str, str]:
        """Each key and its ETag, which ends in `-N` if the object came in N parts."""
        listing = ElementTree.fromstring(self.ask("GET", "?list-type=2&max-keys=100000"))
        rows = listing.iterfind("{*}Contents")
        return {row.findtext("{*}Key", ""): row.findtext("{*}ETag", "").strip('"') for row in rows}


class Moto(Daemon):
    """Started when made. `pause` makes it stop answering, and `resume` brings it back with its objects."""

    def __init__(self) -> None:
        super().__init__([shutil.which("moto_server") or INSTALLED, "-H", loopback.HOST, "-p", "0"], env=ENV)
        self.port, self._serial = int(self.expect(r"Running on http://.+:(\d+)")[1]), itertools.count(1)

    def new_bucket(self) -> Bucket:
        bucket = Bucket(self.port, f"batches{next(self._serial)}")
        bucket.ask("PUT")
        return bucket


@functools.cache
def shared() -> Moto:
    """A test that pauses it must resume it. To take it from one cluster alone, put a `Relay` in between."""
    return Moto()
