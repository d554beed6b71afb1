"""Several nodes on one database and one store. Each has a site folder of its own, with the same ODF and keys."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from . import loopback, postgres, s3, server
from .case import Case
from .certificates import Identity
from .postgres import Database, Postgres
from .relay import Relay
from .s3 import Bucket
from .server import Server
from .sftp_clients import new_key
from .site import Site

Store = Bucket | Path


def keywords(url: str, store: Store, lease: int = 30) -> str:
    """The *OPTIONS that make a site a node."""
    lines = [f"REPOSITORY='{url}'", f"CLUSTER_LEASE={lease}"]
    if isinstance(store, Path):
        lines += [f"BATCH_STORE='{store}'"]
    else:
        lines += [f"BATCH_STORE='s3://{store.name}/site'", f"BATCH_STORE_ENDPOINT='{store.endpoint}'"]
        lines += [f"BATCH_STORE_REGION='{s3.REGION}'"]
    return "\n  ".join(lines)


def node_sites(folder: Path, binary: Path, size: int, options: str, rest: str = "") -> list[Site]:
    names = [f"node{number + 1}" for number in range(size)]
    first, *others = sites = [Site(folder / name, binary, {**s3.ENV, "RESTANTE_NODE": name}) for name in names]
    first.run("init")
    new_key(first.path / "certs/ssh_host_ed25519_key")
    # Into the `access` file, which the first node to join brings to the cluster.
    first.odf.write_text(server.odf(host=loopback.HOST))
    first.run("passwd", server.USER, stdin=f"{server.PASSWORD}\n".encode())
    first.odf.write_text(server.odf(host=loopback.HOST, options=options, rest=rest))
    for site in others:
        shutil.copytree(first.path, site.path, ignore=shutil.ignore_patterns("run", "data"))
    return sites


class Cluster:
    """`nodes[i]` is the latest server of `sites[i]`, and is named node1, node2 and so on.

    A node has `kill`, `stop`, `pause` and `resume`. It gets new ports each time that it starts.
    """

    def __init__(self, case: Case, sites: list[Site], database: Database, store: Store) -> None:
        self._case, self.sites, self.database, self.store = case, sites, database, store
        self.nodes: list[Server] = []

    def start(self) -> "Cluster":
        """Starts all the nodes at the same moment."""
        self.nodes = [self._case.own(Server(site)) for site in self.sites]
        for node in self.nodes:
            node.await_ready()
        return self

    def restart(self, index: int) -> Server:
        """Kills the node first, if it is running."""
        self.nodes[index].kill()
        self.nodes[index] = self._case.serve(self.sites[index])
        return self.nodes[index]

    def said(self, text: str) -> list[str]:
        """The lines of all the nodes' consoles that hold this text."""
        return [line for node in self.nodes for line in node.lines if text in line]


class ClusterCase(Case):
    def own_postgres(self, *, tls: Identity | None = None, settings: Sequence[str] = ()) -> Postgres:
        """One that the test may stop and pause."""
        started = Postgres(self.folder / "postgres", tls=tls, settings=settings)
        self.addCleanup(started.kill)
        return started

    def standby_of(self, primary: Postgres) -> Postgres:
        started = Postgres(self.folder / "standby", primary=primary)
        self.addCleanup(started.kill)
        return started

    def relay(self, port: int) -> Relay:
        relay = Relay(port)
        self.addCleanup(relay.cut)
        return relay

    def shared_folder(self, name: str = "store") -> Path:
        """A store that is far quicker than moto."""
        (self.folder / name).mkdir()
        return self.folder / name

    def new_cluster(
        self,
        size: int = 3,
        *,
        options: str = "",
        rest: str = "",
        lease: int = 30,
        database: Database | None = None,
        store: Store | None = None,
        query: str = "",
    ) -> Cluster:
        """Not yet started. Its ODF is `server.odf`'s; by default it has a new database and bucket on the shared servers.

        `query` follows the database's URL.
        """
        database = database or postgres.shared().new_database()
        store = store or s3.shared().new_bucket()
        options = f"{keywords(database.url + query, store, lease)}\n  {options}"
        return Cluster(self, node_sites(self.folder, self.binary(), size, options, rest), database, store)
