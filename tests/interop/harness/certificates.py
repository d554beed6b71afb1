"""A partner's certificates, made by openssl."""

from dataclasses import dataclass
from pathlib import Path

from . import process


@dataclass(frozen=True)
class Identity:
    certificate: Path
    key: Path


def _make(stem: Path, common_name: str, *options: str | Path) -> Identity:
    made = Identity(stem.with_suffix(".pem"), stem.with_suffix(".key"))
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", f"/CN={common_name}"]
    process.run([*request, "-out", made.certificate, "-keyout", made.key, *options])
    return made


def self_signed(stem: Path, common_name: str) -> Identity:
    """What the usual one-line recipe gives: marked as an authority, with a common name and no other."""
    return _make(stem, common_name)


def signed(stem: Path, authority: Identity, alternative_name: str, common_name: str = "Partner FTP") -> Identity:
    """A certificate for a name such as `IP:127.0.0.1` or `DNS:localhost`."""
    return _make(
        stem,
        common_name,
        *("-CA", str(authority.certificate), "-CAkey", str(authority.key)),
        *("-addext", "basicConstraints=critical,CA:FALSE", "-addext", f"subjectAltName={alternative_name}"),
    )
