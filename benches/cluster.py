"""Nodes on PostgreSQL beside the embedded repository, taken in turns; and what a batch costs the database."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import speed
import stage
from harness import cluster, s3
from harness.postgres import Database, Postgres
from harness.server import Server
from harness.site import binary_under_test
from speed import Load, Peer
from stage import MIB

ROUNDS = 3
LOADS = {"small-16": Load(4096, 25, sessions=16), "large": Load(128 * MIB, 1)}
SIZING = Load(4096, 500, sessions=16)


@dataclass(frozen=True)
class Setup:
    nodes: list[Server]
    database: Database | None = None

    def measure(self, load: Load) -> tuple[float, float]:
        first, *more = (Peer(node.account) for node in self.nodes)
        return speed.measure(first, load, *more)


def serve_cluster(stack: contextlib.ExitStack, home: Path, size: int, database: Database, store: cluster.Store) -> Setup:
    sites = cluster.node_sites(home / database.name, binary_under_test(), size, cluster.keywords(database.url, store))
    return Setup([stack.enter_context(stage.serving(site)) for site in sites], database)


def compare(setups: dict[str, Setup]) -> None:
    for setup in setups.values():
        # A node opens its connections, and prepares its statements, when it first needs them.
        setup.measure(Load(4096, 3, sessions=16))
    print("| Load | Repository | Rate | Ratio to embedded (range) |\n|---|---|---|---|")
    for name, load in LOADS.items():
        rounds = [{title: setup.measure(load) for title, setup in setups.items()} for _ in range(ROUNDS)]
        for way, label in enumerate(["up", "down"]):
            rates = {title: [one[title][way] for one in rounds] for title in setups}
            for title, own in rates.items():
                ratio = speed.compared(own, rates["embedded"])[1]
                print(f"| {name} {label} | {title} | {median(own):.0f} | {ratio} |", flush=True)


def size_up(postgres: Postgres, setup: Setup) -> None:
    """Each batch is stored and fetched once, which leaves its records in the log too."""

    def counters() -> dict[str, float]:
        assert setup.database
        wal, tables, indexes = setup.database.sql(
            "SELECT pg_current_wal_insert_lsn() - '0/0', sum(pg_table_size(relid)), sum(pg_indexes_size(relid)) "
            "FROM pg_stat_user_tables"
        )[0].split("|")
        return {
            "microseconds of the database's CPU": postgres.daemon.cpu_seconds() * 1e6,
            "microseconds of the nodes' CPU": sum(node.cpu_seconds() for node in setup.nodes) * 1e6,
            "bytes of WAL": float(wal),
            "bytes of tables, not yet vacuumed": float(tables),
            "bytes of indexes, not yet vacuumed": float(indexes),
        }

    batches, before = SIZING.sessions * SIZING.files, counters()
    up, down = setup.measure(SIZING)
    print(f"\n{batches} batches of 4 KiB on three nodes, {up:.0f} a second up and {down:.0f} down. Each took:")
    for what, value in counters().items():
        print(f"{(value - before[what]) / batches:8.0f} {what}")


def table() -> None:
    with contextlib.ExitStack() as stack:
        home = stack.enter_context(stage.folder())
        postgres = Postgres(home / "postgres")
        stack.callback(postgres.kill)
        setups = {"embedded": Setup([stack.enter_context(stage.serving(stage.new_site(home / "embedded")))])}
        for title, size in [("1 node, folder", 1), ("3 nodes, folder", 3)]:
            (store := home / f"store{size}").mkdir()
            setups[title] = serve_cluster(stack, home, size, postgres.new_database(), store)
        setups["3 nodes, moto"] = serve_cluster(stack, home, 3, postgres.new_database(), s3.shared().new_bucket())
        print(speed.disk_limits(home))
        print("Small files are counted a second, and large ones in MiB a second.")
        compare(setups)
        for title in ["1 node, folder", "3 nodes, moto"]:
            for node in setups[title].nodes:
                node.kill()
        size_up(postgres, setups["3 nodes, folder"])
