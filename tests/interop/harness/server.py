"""A running `restante serve`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from .client import Account
from .process import Daemon
from .site import Site
from .waiting import until

USER = "ACME"
PASSWORD = "Tr4nsit-2008"


def odf(*, host: str, options: str = "", rest: str = "") -> str:
    """Any free port, optional TLS, and a remote USER that can fetch back what it stores. `rest` follows that remote."""
    # The tests' partners have finished writing before we call, so there is no need to wait and see.
    settle = "" if "RECV_SETTLE" in options else "RECV_SETTLE=0"
    return f"""*OPTIONS
  FTP=YES SSL=YES DEFAULT_MODE=BID64 {settle}
  FTP_SERVER_CONTROL_PORT='{host}',0
  {options}
*REMOTES
  NAME={USER}
    TYPE=FTP_CLIENT
    RECEIVE_OPTIONS=(XMIT=YES)
    ONEBATCH=YES DIRFORM=UNIX64 DIR_FILTER=DIT NLST_QUOTES=NO
{rest}
"""


@dataclass(frozen=True)
class Run:
    """How one run of an auto connect list ended."""

    sent: int
    collected: int
    errors: tuple[str, ...] = ()


class Server(Daemon):
    def __init__(self, site: Site, env: Mapping[str, str] | None = None) -> None:
        super().__init__(site.command("serve"), env={**site.env, **(env or {})})
        self.site = site

    @property
    def account(self) -> Account:
        listener = self.expect(r"CMB2109I - FTP .* ON \[?(.+?)\]?:(\d+)$")
        return Account(listener[1], int(listener[2]), USER, PASSWORD, self.site.ca)

    @property
    def implicit_account(self) -> Account:
        return replace(self.account, port=int(self.expect(r"(?i)implicit.* ON .+:(\d+)$")[1]), implicit=True)

    @property
    def sftp_account(self) -> Account:
        listener = self.expect(r"CMB2109I - SFTP .* ON (.+):(\d+)$")
        return Account(listener[1], int(listener[2]), USER, PASSWORD, self.site.ca)

    def await_ready(self) -> None:
        self.expect("CMB002I")

    def await_idle(self) -> None:
        """Waits until every session has ended, and so has settled the flags of its batches."""
        until(lambda: b"CMB482I" not in self.site.run("console", "$$LIST FTP"), "the sessions to end")

    def connect(self, listname: str) -> Run:
        after = len(self.lines)
        self.site.run("console", f"$$CONNECT L={listname}")
        return await_run(self, listname, after)


def await_run(server: Daemon, listname: str, after: int = 0) -> Run:
    """Reads a run's outcome from the console lines that follow the first `after`."""
    server.expect(f"CMB047I .* {listname} ", after=after)
    sent, collected = (int(server.expect(rf"{id} .* OF (\d+) ", after=after)[1]) for id in ("CMB043I", "CMB045I"))
    errors = (line for line in server.lines[after:] if any(id in line for id in ("CMB044I", "CMB046I", "CMB048I")))
    return Run(sent, collected, tuple(errors))
