"""One large file each way with OpenSSH's sftp, to Restante and to OpenSSH's own server, taken in turns."""

import os
import time
from pathlib import Path
from statistics import median

import stage
from harness import loopback, server
from harness.sftp_clients import OpenSsh, new_key
from harness.sshd import Sshd
from speed import ROUNDS, compared

MEBIBYTES = 512
CIPHERS = ["aes256-gcm@openssh.com", "chacha20-poly1305@openssh.com"]


def measure(client: OpenSsh, source: Path) -> list[float]:
    """MiB a second up and down, the logon included."""
    rates = []
    for step in [f"put {source} large", "get large /dev/null"]:
        os.sync()
        began = time.perf_counter()
        client.sftp(step)
        rates.append(MEBIBYTES / (time.perf_counter() - began))
    client.sftp("rm large")
    return rates


def table() -> None:
    with stage.folder() as home:
        site, key, source = stage.new_site(home / "site", f"SFTP_SERVER_PORT='{loopback.HOST}',0"), home / "key", home / "large"
        site.run("passwd", server.USER, "--ssh-key", new_key(key))
        source.write_bytes(bytes(stage.NOISE) * MEBIBYTES)
        sshd = Sshd(home / "sshd")
        try:
            sshd.authorized.write_bytes(key.with_suffix(".pub").read_bytes())
            sshd.await_ready()
            with stage.serving(site) as ours:
                peers = [
                    (ours.sftp_account.port, server.USER, site.path / "certs/ssh_host_ed25519_key.pub"),
                    (sshd.port, sshd.user, home / "sshd/ed25519.pub"),
                ]
                print("| Load | Restante | OpenSSH | Ratio (range) |\n|---|---|---|---|")
                for cipher in CIPHERS:
                    clients = [
                        OpenSsh(loopback.HOST, port, user, key, home / f"known{port}", (f"Ciphers={cipher}",)).trust(host_key)
                        for port, user, host_key in peers
                    ]
                    rounds = [[measure(client, source) for client in clients] for _ in range(ROUNDS)]
                    for way, label in enumerate(["up", "down"]):
                        own, other = ([rates[peer][way] for rates in rounds] for peer in range(2))
                        print(f"| {cipher.split('@')[0]} {label} | {median(own):.0f} | {' | '.join(compared(own, other))} |", flush=True)
        finally:
            sshd.kill()
