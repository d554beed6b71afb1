"""Many batches, many sessions, and one very large batch."""

import asyncio
import os
import re
import resource
import shutil
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

import stage
from harness import loopback, server
from harness.api import Api
from harness.python_ftp import Ftplib, get
from harness.server import Server
from harness.site import Site
from stage import MIB

AT_ONCE = 5000


def resident(running: Server) -> int:
    answer = running.site.run("console", "$$LIST RESOURCES").decode()
    return int(re.findall(r"MEMORY (\d+) kB", answer)[0]) << 10


def fill(site: Site, mailboxes: list[str]) -> None:
    """Adds AT_ONCE batches to each, flagged T in ACME's own."""

    def add(mailbox: str) -> None:
        site.add(mailbox, "filler", b"one record\n" * AT_ONCE, "--text", "--split", "1")

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, mailboxes))
    if server.USER in mailboxes:
        site.run("statflg", "--id", server.USER, "--bid", "filler", "--on", "T")


def ten_waiting(site: Site) -> None:
    for number in range(10):
        site.add(server.USER, f"kept{number}", bytes(4096), "--multxmit")


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def searches(running: Server) -> str:
    """The search by name finds only ten old batches, so it goes through the whole index."""
    api, paths = Api.of(running, "viewer"), ["batches", "batches?name=kept", "overview"]
    return "; ".join(f"{median(seconds(partial(api.get, path)) for _ in range(3)) * 1000:.0f}" for path in paths) + " ms"


def compare(full: Server, empty: Server) -> str:
    """How long a listing and a fetch take, as a multiple of what they take in the empty repository."""

    with Ftplib(full.account).session() as one, Ftplib(empty.account).session() as other:
        assert len(one.nlst()) == len(other.nlst()) == 10
        lists = [(seconds(one.nlst), seconds(other.nlst)) for _ in range(300)]
        gets = [(seconds(lambda: get(one, "kept5")), seconds(lambda: get(other, "kept5"))) for _ in range(300)]
    return " | ".join(f"{median(a for a, _ in pairs) / median(b for _, b in pairs):.2f}" for pairs in (lists, gets))


def rebuilt(site: Site) -> str:
    """A start as after a power cut: with no index to trust, and none of the journal in memory."""
    shutil.rmtree(site.repository / "index")
    os.sync()
    for path in (site.repository / "vcf").iterdir():
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    began = time.perf_counter()
    with stage.serving(site) as running:
        ready = time.perf_counter() - began
        running.expect("RST006I")
        return f"{ready:.1f} s, {running.peak_memory() // MIB} MiB"


def stored_batches() -> None:
    columns = ["Batches", "Listing", "Fetch", "Ready after SIGKILL", "Peak memory while filling", "After the restart"]
    columns += ["Web: latest; by name; overview", "Ready without index or cache"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    with stage.folder() as home, stage.serving(stage.new_site(home / "empty")) as empty:
        site, stored = stage.new_site(home / "full", f"HTTP_SERVER_PORT='{loopback.HOST}',0"), 0
        ten_waiting(empty.site)
        for goal in [100_000, int(os.environ.get("BATCHES", "1000000"))]:
            with stage.serving(site) as full:
                # The first 100,000 lie, transmitted, in the very mailbox that is measured.
                fill(site, [f"BOX{n}" if stored else server.USER for n in range((goal - stored) // AT_ONCE)])
                if not stored:
                    ten_waiting(site)
                stored, filling = goal, full.peak_memory() // MIB
            began = time.perf_counter()
            with stage.serving(site) as full:
                ready = time.perf_counter() - began
                ratios = compare(full, empty)
                row = f"{ready:.1f} s | {filling} MiB | {full.peak_memory() // MIB} MiB | {searches(full)}"
            print(f"| {goal:,} | {ratios} | {row} | {rebuilt(site)} |", flush=True)


class Session:
    """An FTP client light enough to have thousands of."""

    async def ask(self, command: str, expected: str) -> str:
        self.writer.write(f"{command}\r\n".encode() if command else b"")
        while (line := (await self.reader.readline()).decode())[3:4] == "-":
            pass
        assert line.startswith(expected), f"{command.split(' ')[0]}: {line!r}"
        return line

    async def log_on(self, running: Server, room: asyncio.Semaphore) -> "Session":
        async with room:
            self.host = running.account.host
            self.reader, self.writer = await asyncio.open_connection(self.host, running.account.port)
            for step in [("", "220"), (f"USER {server.USER}", "331"), (f"PASS {server.PASSWORD}", "230"), ("TYPE I", "200")]:
                await self.ask(*step)
        return self

    async def data(self, command: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        connection = await asyncio.open_connection(self.host, int((await self.ask("EPSV", "229")).split("|")[3]))
        await self.ask(command, "150")
        return connection

    async def there_and_back(self, name: str) -> None:
        for _ in range(5):
            content = os.urandom(20_000)
            _, writer = await self.data(f"STOR {name}")
            writer.write(content)
            writer.close()
            await self.ask("", "226")
            reader, writer = await self.data(f"RETR {name}")
            assert await reader.read() == content
            writer.close()
            await self.ask("", "226")


def sessions() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    async def crowd(running: Server) -> None:
        room = asyncio.Semaphore(50)
        first = await Session().log_on(running, room)
        before = resident(running)
        idle = await asyncio.gather(*(Session().log_on(running, room) for _ in range(5000)))
        print(f"5,000 idle sessions: {(resident(running) - before) / 5000 / 1000:.1f} KB each.", flush=True)
        began = time.perf_counter()
        work = (session.there_and_back(f"file{number}") for number, session in enumerate([first, *idle[:999]]))
        errors = list(filter(None, await asyncio.gather(*work, return_exceptions=True)))
        print(f"1,000 active sessions, 10,000 transfers: {len(errors)} errors in {time.perf_counter() - began:.1f} s. {errors[:3] or ''}")

    with stage.folder() as home, stage.serving(stage.new_site(home / "site", "FTP_MAX_SERVER_THREADS=6000")) as running:
        asyncio.run(crowd(running))


def many_remotes() -> None:
    with stage.folder() as home:
        site = stage.new_site(home / "site")
        remotes = "".join(f"NAME=P{n} TYPE=FTP_CLIENT RECEIVE_OPTIONS=(XMIT=YES)\n" for n in range(10_000))
        site.odf.write_text(f"*OPTIONS FTP=YES FTP_SERVER_CONTROL_PORT='127.0.0.1',0\n*REMOTES\n{remotes}")
        began = time.perf_counter()
        with stage.serving(site):
            print(f"An ODF with 10,000 remotes: ready in {time.perf_counter() - began:.2f} s.")


def huge_batch() -> None:
    with stage.folder() as home, stage.serving(stage.new_site(home / "site")) as running:
        with Ftplib(running.account, seconds=600).session() as ftp:
            before = resident(running)
            stage.upload(ftp, "huge", 10_240 * MIB)
            stage.download(ftp, "huge", 10_240 * MIB)
        print(f"A 10 GiB batch up and down: {(running.peak_memory() - before) / MIB:.0f} MiB more memory at the peak.")
