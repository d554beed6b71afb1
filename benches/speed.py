"""Transfers to Restante, to vsftpd, and to vsftpd with the syncs that our 226 stands for, taken in turns."""

import multiprocessing
import os
import secrets
import time
from dataclasses import dataclass
from multiprocessing.synchronize import Barrier
from pathlib import Path
from statistics import median

import stage
from harness import certificates, loopback
from harness.client import Account
from harness.python_ftp import Ftplib
from harness.vsftpd import Vsftpd
from stage import MIB

ROUNDS = 5


@dataclass(frozen=True)
class Load:
    size: int
    files: int
    sessions: int = 1
    tls: bool = False

    def rate(self, seconds: float) -> float:
        """MiB a second for large files, and otherwise files a second."""
        return self.sessions * self.files * max(self.size / MIB, 1) / seconds


# Each transfer leaves a port in TIME_WAIT, so many more small files would run vsftpd out of ports.
LOADS = {
    "large": Load(256 * MIB, 1),
    "large-tls": Load(256 * MIB, 1, tls=True),
    "small-1": Load(4096, 200),
    "small-16": Load(4096, 25, sessions=16),
    "small-16-tls": Load(4096, 10, sessions=16, tls=True),
}


@dataclass(frozen=True)
class Peer:
    account: Account
    # Where its files land, if the client is to sync each one and its folder.
    to_sync: Path | None = None


def sync(*paths: Path) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        os.fsync(descriptor)
        os.close(descriptor)


def one_session(peer: Peer, load: Load, together: Barrier) -> None:
    names = [secrets.token_hex(8) + "x" for _ in range(load.files)]
    try:
        # vsftpd has only this curve, so with it both servers' handshakes cost the same.
        with Ftplib(peer.account, load.tls).session(curve="prime256v1") as ftp:
            together.wait()
            for name in names:
                stage.upload(ftp, name, load.size)
                if peer.to_sync:
                    sync(peer.to_sync / name, peer.to_sync)
            for _ in ("the uploads end", "the downloads begin"):
                together.wait()
            for name in names:
                stage.download(ftp, name, load.size)
            together.wait()
            if load.size > MIB:
                ftp.delete(names[0])
    except BaseException:
        together.abort()
        raise


def measure(peer: Peer, load: Load, *more: Peer) -> tuple[float, float]:
    """The rates up and down. The sessions are dealt out to the peers."""
    together = multiprocessing.Barrier(load.sessions + 1, timeout=300)
    dealt = ([peer, *more] * load.sessions)[: load.sessions]
    clients = [multiprocessing.Process(target=one_session, args=(each, load, together)) for each in dealt]
    for client in clients:
        client.start()

    def timed_phase() -> float:
        # What one server left unsynced must not be written on another's time.
        os.sync()
        together.wait()
        began = time.perf_counter()
        together.wait()
        return load.rate(time.perf_counter() - began)

    rates = timed_phase(), timed_phase()
    for client in clients:
        client.join()
    return rates


def disk_limits(folder: Path) -> str:
    def per_second(blocks: int, size: int, sync_each: bool) -> float:
        with open(folder / "probe", "wb", buffering=0) as file:
            began = time.perf_counter()
            for block in range(blocks):
                file.write(stage.NOISE[:size])
                if sync_each or block == blocks - 1:
                    os.fdatasync(file.fileno())
            return blocks / (time.perf_counter() - began)

    large, small = (median(per_second(*how) for _ in range(3)) for how in [(256, MIB, False), (300, 4096, True)])
    return f"The disk alone: {large:.0f} MiB/s written and synced; {small:.0f} synced appends of 4 KiB a second."


def compared(own: list[float], other: list[float]) -> list[str]:
    """The other's rate, and ours as a ratio of it, round by round."""
    ratios = [one / two for one, two in zip(own, other)]
    return [f"{median(other):.0f}", f"{median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"]


def table(names: list[str]) -> None:
    with stage.folder() as home, stage.serving(stage.new_site(home / "site")) as ours:
        # Both show the same kind of key, so that handshakes cost the same.
        identity = certificates.Identity(ours.site.path / "certs/server.pem", ours.site.path / "certs/server.key")
        lenient = ["force_anon_logins_ssl", "force_anon_data_ssl", "require_ssl_reuse", "strict_ssl_read_eof"]
        quiet = ["xferlog_enable", "log_ftp_protocol", "ascii_upload_enable", "ascii_download_enable"]
        vsftpd = Vsftpd(home / "vsftpd", identity, more=dict.fromkeys(lenient + quiet, "NO") | {"max_per_ip": 0})
        try:
            vsftpd.await_ready()
            theirs = Account(loopback.HOST, vsftpd.port, "anonymous", "x", ours.site.ca)
            peers = [Peer(ours.account), Peer(theirs), Peer(theirs, vsftpd.inbox.parent)]
            print(disk_limits(home))
            print("| Load | Restante | vsftpd | Ratio (range) | Durable vsftpd | Ratio (range) |\n|---|---|---|---|---|---|")
            for name in names:
                rounds = [[measure(peer, LOADS[name]) for peer in peers] for _ in range(ROUNDS)]
                for way, label in enumerate(["up", "down"]):
                    own, *others = ([rates[peer][way] for rates in rounds] for peer in range(3 - way))
                    cells = [f"{name} {label}", f"{median(own):.0f}"]
                    for other in others:
                        cells += compared(own, other)
                    print(f"| {' | '.join((cells + ['', ''])[:6])} |", flush=True)
        finally:
            vsftpd.kill()
