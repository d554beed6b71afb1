"""A site's folder, and the operator's commands on it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from . import process


def binary_under_test() -> Path:
    if not os.environ.get("RESTANTE"):
        raise RuntimeError("RESTANTE does not name the binary; use tests/interop/run")
    return Path(os.environ["RESTANTE"]).resolve(strict=True)


@dataclass(frozen=True)
class Batch:
    number: int
    mailbox: str
    batch_id: str
    bytes: int
    flags: str
    vbq: int


class Site:
    def __init__(self, path: Path, binary: Path, env: Mapping[str, str] | None = None) -> None:
        self.path, self.binary, self.env = path, binary, dict(env or {})
        self.odf = path / "odf/site.odf"
        self.ca = path / "certs/ca.pem"
        self.trusted = path / "certs/trusted"
        self.repository = path / "data/mailbox"

    def command(self, *arguments: str | Path) -> process.Command:
        return [self.binary, "--site", self.path, *arguments]

    def run(self, *arguments: str | Path, stdin: bytes = b"") -> bytes:
        return process.run(self.command(*arguments), stdin=stdin, env=self.env)

    def edit_odf(self, old: str, new: str) -> None:
        text = self.odf.read_text()
        assert old in text, f"the ODF has no {old}"
        self.odf.write_text(text.replace(old, new))

    def script(self, name: str, text: str) -> None:
        (self.path / f"scripts/{name}.rexx").write_text(text)

    def add(self, mailbox: str, batch_id: str, data: bytes, *options: str) -> None:
        self.run("add", "-", "--id", mailbox, "--bid", batch_id, *options, stdin=data)

    def batches(self) -> list[Batch]:
        rows = json.loads(self.run("list", "--json"))
        return [Batch(*(row[field.name] for field in fields(Batch))) for row in rows]

    def batch(self, batch_id: str) -> Batch:
        named = [batch for batch in self.batches() if batch.batch_id == batch_id]
        assert len(named) == 1, f"expected one batch {batch_id}, found {named}"
        return named[0]

    def extract(self, batch: Batch) -> bytes:
        return self.run("extract", "--id", batch.mailbox, "--number", str(batch.number), "--out", "-")

    def report(self, kind: str) -> list[dict[str, Any]]:
        return list(json.loads(self.run("report", "--type", kind, "--json")))
