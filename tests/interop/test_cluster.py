"""Three nodes on a real PostgreSQL and an S3 store: the three promises hold across them, and through their failures."""

import collections
import contextlib
import dataclasses
import ftplib
import itertools
import os
import re
import shutil
import signal
import socket
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import certificates, loopback, postgres, process, s3, samples, sftp_clients
from harness.api import Api
from harness.cluster import ClusterCase
from harness.curl import Curl
from harness.python_ftp import Ftplib, get, put, read_to_end
from harness.samples import MIB
from harness.server import USER, Server
from harness.waiting import until

WEB = "HTTP_SERVER_PORT='127.0.0.1',0"
# What a partner may meet while something fails. A 5xx would tell it not to try again.
PASSING = (ftplib.error_temp, OSError, EOFError)
SIZES = [105, 4096, 70_000, 300_000]


def content_of(name):
    """It begins with its name, so that a fetcher knows what it should have got."""
    return f"{name}\n".encode() + samples.binary(SIZES[zlib.crc32(name.encode()) % len(SIZES)], name)


def patiently(node, step):
    """What `step` returns for the first session in which it is neither put off nor finds nothing."""

    def attempt():
        with contextlib.suppress(*PASSING), Ftplib(node.account).session() as ftp:
            return step(ftp)

    return until(attempt, f"{node.site.path.name} to serve")


def open_download(ftp, name):
    """The data connection, or None if no such batch is waiting."""
    try:
        return ftp.transfercmd(f"RETR {name}")
    except ftplib.error_perm as refusal:
        assert re.match("550 .*[Nn]o batch", str(refusal)), refusal
        return None


def fetch(ftp, name):
    if data := open_download(ftp, name):
        with data:
            content = read_to_end(data)
        ftp.voidresp()
        return content
    return None


class Sharing(ClusterCase):
    def check_every_size(self, cluster):
        one, two, three = cluster.nodes
        contents = {"empty": b"", "payroll": samples.payroll(), "large": samples.binary(21 * MIB + 5)}
        for name, content in contents.items():
            Curl(one.account).store(self.file(name, content), name)
        for name, content in contents.items():
            Curl(two.account, tls=True).fetch(name, self.folder / "got")
            self.assert_same((self.folder / "got").read_bytes(), content, name)
        self.assertEqual([(batch.number, "T" in batch.flags) for batch in three.site.batches()], [(1, True), (2, True), (3, True)])
        with Ftplib(three.account).session() as ftp:
            self.assertIsNone(fetch(ftp, "*"))

        sftp_clients.paramiko(three.sftp_account, f"sftp.put('{self.folder}/payroll', 'by-sftp')")
        sftp_clients.paramiko(one.sftp_account, f"sftp.get('by-sftp', '{self.folder}/got')")
        self.assert_same((self.folder / "got").read_bytes(), contents["payroll"])
        self.assertIn(b"no damage", two.site.run("verify"))

    def start(self, store=None):
        rest = "    COLL_EMPTY_BATCH=YES XMIT_EMPTY_BATCH=YES"
        return self.new_cluster(options="SFTP_SERVER_PORT='127.0.0.1',0", rest=rest, store=store).start()

    def test_a_batch_stored_on_one_node_is_fetched_on_another(self):
        cluster = self.start()
        self.check_every_size(cluster)
        objects = cluster.store.objects()
        self.assertEqual([key for key in objects if not key.startswith("site/")], [])
        self.assertTrue(any(re.search(r"-[2-9]$", tag) for tag in objects.values()), "nothing came in several parts")

    def test_a_shared_folder_is_a_store_too(self):
        cluster = self.start(self.shared_folder())
        self.check_every_size(cluster)
        self.assertGreater(sum(path.stat().st_size for path in cluster.store.rglob("*")), 21 * MIB)

    def test_thirty_clients_racing_for_a_thousand_batches_get_each_once(self):
        nodes, names = self.new_cluster().start().nodes, [f"payment-{number}" for number in range(1000)]
        together = threading.Barrier(30, timeout=300)

        def race(number):
            with Ftplib(nodes[number % 3].account).session() as ftp:
                for name in names[number::30]:
                    put(ftp, name, name.encode())
                together.wait()
                return list(iter(lambda: fetch(ftp, "*"), None))

        with ThreadPoolExecutor(30) as pool:
            shares = list(pool.map(race, range(30)))
        self.assertEqual(sorted(content.decode() for share in shares for content in share), sorted(names))
        self.assertTrue(all(any(shares[node::3]) for node in range(3)), "a node had no part in it")
        batches = nodes[0].site.batches()
        self.assertEqual((len({batch.number for batch in batches}), all("T" in batch.flags for batch in batches)), (1000, True))

    def test_the_repository_keeps_its_contract(self):
        bucket = s3.shared().new_bucket()
        env = {
            **s3.ENV,
            "RESTANTE_TEST_DATABASE": postgres.shared().new_database().url,
            "RESTANTE_TEST_STORE": f"s3://{bucket.name}",
            "RESTANTE_TEST_ENDPOINT": bucket.endpoint,
        }
        command = ["cargo", "test", "--bin", "restante", "--", "--ignored", "on_a_cluster"]
        said = process.run(command, cwd=Path(__file__).parent, env=env, seconds=1800).decode()
        self.assertRegex(said, r"test result: ok\. [1-9]\d* passed; 0 failed; 0 ignored")
        self.assertTrue(bucket.objects(), "the tests did not use the store")

    def test_the_scenarios_pass_on_a_cluster(self):
        # These need the simulated disk, a backup folder or the usual VPF.
        embedded_only = ["that_we_cannot_read", "a_full_disk", "a_restored_site", "route_hands_over_the_batch"]
        embedded_only += ["a_crash_cut_short", "wherever_the_power_fails"]
        server = self.own_postgres(settings=["fsync=off"])
        database = server.new_database()
        command = ["cargo", "test", "--bin", "restante", "--", "scenarios::", *(f"--skip={name}" for name in embedded_only)]
        said = process.run(command, cwd=Path(__file__).parent, env={"RESTANTE_TEST_DATABASE": database.url}, seconds=1800)
        self.assertRegex(said.decode(), r"test result: ok\. [1-9]\d* passed; 0 failed")
        self.assertGreater(len(database.sql("SELECT nspname FROM pg_namespace WHERE nspname LIKE 'restante%'")), 100)


class Traffic:
    """Partners that store and fetch on every node, and try again when they are put off."""

    def __init__(self, cluster):
        self.cluster, self.serial = cluster, itertools.count()
        self.acknowledged, self.confirmed, self.received = [], [], []
        self.served = collections.Counter()
        self.enough = threading.Event()

    def store(self, ftp):
        name = f"payment-{next(self.serial)}"
        put(ftp, name, content_of(name))
        self.acknowledged.append(name)
        return True

    def take(self, ftp):
        if not (data := open_download(ftp, "*")):
            return False
        with data:
            content = read_to_end(data)
        name = content.partition(b"\n")[0].decode()
        # A node that is killed before it takes the connection closes it with nothing sent.
        if content:
            assert content == content_of(name), f"{len(content)} bytes passed for the whole of {name}"
            self.received.append(name)
        ftp.voidresp()
        self.confirmed.append(name)
        return True

    def keep_at(self, index, step):
        while not self.enough.wait(0.05):
            with contextlib.suppress(*PASSING), Ftplib(self.cluster.nodes[index].account).session() as ftp:
                while not self.enough.is_set() and step(ftp):
                    self.served[index, step.__name__] += 1

    def await_service(self):
        """Until each node has taken and sent some more."""
        goals = {(index, step): self.served[index, step] + 3 for index in range(3) for step in ["store", "take"]}

        def reached():
            for partner in self.partners:
                if partner.done():
                    partner.result()
            return all(self.served[key] >= goal for key, goal in goals.items())

        until(reached, "every node to serve")

    @contextlib.contextmanager
    def flowing(self):
        with ThreadPoolExecutor(12) as pool:
            try:
                self.partners = [pool.submit(self.keep_at, index, step) for index in range(3) for step in [self.store, self.take] * 2]
                self.await_service()
                yield self
            finally:
                self.enough.set()
        for partner in self.partners:
            partner.result()


class Failures(ClusterCase):
    @contextlib.contextmanager
    def under_load(self, cluster):
        with Traffic(cluster).flowing() as traffic:
            yield traffic
        site = cluster.sites[0]

        def all_sent(ftp):
            while traffic.take(ftp):
                pass
            return all("I" in batch.flags or "T" in batch.flags for batch in site.batches())

        patiently(cluster.nodes[0], all_sent)
        batches = site.batches()
        self.assertEqual(len({batch.number for batch in batches}), len(batches))
        sent = {batch.batch_id for batch in batches if "T" in batch.flags}
        self.assertEqual(set(traffic.acknowledged) - sent, set(), "acknowledged, and lost")
        self.assertEqual(sent, set(traffic.received))
        self.assertEqual(len(traffic.confirmed), len(set(traffic.confirmed)), "sent again after its 226")
        self.assertIn(b"no damage", site.run("verify"))

    def test_killing_nodes_under_load(self):
        cluster = self.new_cluster(lease=3).start()
        with self.under_load(cluster) as traffic:
            for index in range(3):
                with Ftplib(cluster.nodes[index].account).session() as ftp, ftp.transfercmd(f"STOR part{index}") as data:
                    data.sendall(samples.binary(MIB))
                    cluster.restart(index)
                traffic.await_service()
        self.assertEqual(["I" in cluster.sites[0].batch(f"part{index}").flags for index in range(3)], [True] * 3)

    def test_restarting_postgresql_under_load(self):
        server = self.own_postgres()
        cluster = self.new_cluster(lease=5, database=server.new_database()).start()
        with self.under_load(cluster) as traffic:
            for immediate in [False, True]:
                server.restart(immediate=immediate)
                traffic.await_service()

    def test_killing_the_primary_and_promoting_its_standby_under_load(self):
        primary = self.own_postgres()
        database, standby = primary.new_database(), self.standby_of(primary)
        database.wait_for_standby("standby")
        cluster = self.new_cluster(database=database, store=self.shared_folder())
        for site in cluster.sites:
            site.edit_odf(f":{primary.port}/", f":{primary.port},{loopback.HOST}:{standby.port}/")
        with self.under_load(cluster.start()) as traffic:
            # The standby falls behind first, so the primary dies with commits that only it has.
            (sender,) = database.sql("SELECT pid FROM pg_stat_replication WHERE sync_state = 'sync'")
            os.kill(int(sender), signal.SIGSTOP)
            until(lambda: database.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'"), "a commit to wait")
            primary.pause()
            for member in primary.daemon.family()[1:]:
                os.kill(member, signal.SIGKILL)
            primary.kill()
            self.assertEqual(dataclasses.replace(database, port=standby.port).sql("SELECT pg_promote()"), ["t"])
            traffic.await_service()
        self.assertEqual(len(traffic.received), len(set(traffic.received)), "sent twice")
        self.assertEqual(cluster.said("RST132W"), [])

    def test_pausing_a_node_past_its_lease_under_load(self):
        cluster = self.new_cluster(lease=3).start()
        with self.under_load(cluster) as traffic:
            with Ftplib(cluster.nodes[0].account).session() as ftp, ftp.transfercmd("STOR part"):
                cluster.nodes[0].pause()
                until(lambda: cluster.said("RST007W"), "its uploads to be taken back")
                cluster.nodes[0].resume()
            traffic.await_service()

    def test_a_node_that_wakes_past_its_lease_commits_nothing(self):
        cluster = self.new_cluster(2, lease=3, store=self.shared_folder()).start()
        sleeper, other = cluster.nodes
        payroll = samples.binary(24 * MIB)
        patiently(other, lambda ftp: put(ftp, "payroll", payroll) or True)
        with Ftplib(sleeper.account).session() as taker, Ftplib(sleeper.account).session() as giver:
            with taker.transfercmd("RETR payroll") as down, giver.transfercmd("STOR late") as up:
                down.recv(1)
                up.sendall(b"whole, but too late")
                with Ftplib(other.account).session() as ftp:
                    self.assertRaises(ftplib.Error, get, ftp, "payroll")
                sleeper.pause()
                up.close()
                self.assert_same(patiently(other, lambda ftp: fetch(ftp, "payroll")), payroll)
                sleeper.resume()
                with contextlib.suppress(ConnectionResetError):
                    read_to_end(down)
            for ftp in [taker, giver]:
                self.assertRaises(ftplib.error_temp, ftp.voidresp)
        self.assertIn("I", other.site.batch("late").flags)
        sends = [record for record in other.site.report("rcdetail") if record.get("function") == "REQ" and not record["failure"]]
        self.assertEqual([record.get("possible_repeat") for record in sends], [True])
        patiently(sleeper, lambda ftp: put(ftp, "again", b"in time") or True)
        self.assertEqual(patiently(other, lambda ftp: fetch(ftp, "*")), b"in time")

    def check_outage(self, cluster, begin, end):
        (node,) = cluster.nodes
        node.site.add(USER, "before", b"stored before")
        health = lambda: Api.of(node).ask("GET", "/healthz").status
        self.assertEqual(health(), 200)
        with Ftplib(node.account).session() as ftp:
            begin()
            until(lambda: health() == 503, "/healthz to say so")
            for transfer in [lambda: put(ftp, "during", b"refused"), lambda: get(ftp, "before")]:
                with self.assertRaises((ftplib.error_temp, ConnectionError)) as raised:
                    transfer()
                if isinstance(raised.exception, ConnectionError):
                    self.assertRaises(ftplib.error_temp, ftp.voidresp)
            end()
        until(lambda: health() == 200, "the node to recover")
        patiently(node, lambda ftp: put(ftp, "after", b"stored after") or True)
        self.assertEqual([patiently(node, lambda ftp: fetch(ftp, "*")) for _ in range(2)], [b"stored before", b"stored after"])

    def test_the_database_is_stopped(self):
        server = self.own_postgres()
        cluster = self.new_cluster(1, options=WEB, lease=3, database=server.new_database()).start()
        self.check_outage(cluster, server.stop, server.start)

    def test_the_database_stops_answering(self):
        server = self.own_postgres()
        cluster = self.new_cluster(1, options=WEB, lease=3, database=server.new_database()).start()
        self.check_outage(cluster, server.pause, server.resume)

    def test_a_host_that_hangs_is_passed_over_and_a_commit_waits_for_the_standby(self):
        database = self.own_postgres(settings=["synchronous_commit=local"]).new_database()
        cluster = self.new_cluster(1, options=WEB, database=database, store=self.shared_folder())
        silent, odf = self.enterContext(socket.create_server((loopback.HOST, 0))), cluster.sites[0].odf
        odf.write_text(odf.read_text().replace("@", f"@{loopback.HOST}:{silent.getsockname()[1]},", 1))
        (node,) = cluster.start().nodes
        health = lambda: Api.of(node).ask("GET", "/healthz").status
        with Ftplib(node.account).session() as ftp, ThreadPoolExecutor() as pool:
            database.wait_for_standby("gone")
            upload = pool.submit(put, ftp, "pay", b"wages")
            until(lambda: health() == 503, "/healthz to say so")
            self.assertFalse(upload.done())
            database.wait_for_standby("")
            upload.result()
        until(lambda: health() == 200, "the node to recover")
        self.assertEqual([patiently(node, lambda ftp: [fetch(ftp, "*")]) for _ in range(2)], [[b"wages"], [None]])

    def test_the_store_is_cut_off(self):
        relay = self.relay(s3.shared().port)
        bucket = dataclasses.replace(s3.shared().new_bucket(), port=relay.port)
        cluster = self.new_cluster(1, options=f"{WEB} BATCH_STORE_RETRY_TIME=1", lease=3, store=bucket)
        self.check_outage(cluster.start(), relay.cut, relay.mend)

    def test_the_store_stops_answering(self):
        self.addCleanup(s3.shared().resume)
        self.check_outage(self.new_cluster(1, options=WEB, lease=3).start(), s3.shared().pause, s3.shared().resume)

    def test_the_shared_folder_is_unmounted(self):
        store, away = self.shared_folder(), self.folder / "away"
        cluster = self.new_cluster(1, options=WEB, lease=3, store=store).start()
        self.check_outage(cluster, lambda: (store.rename(away), store.mkdir()), lambda: (store.rmdir(), away.rename(store)))


class Tls(ClusterCase):
    def test_the_database_must_show_a_trusted_certificate_for_its_name(self):
        authority = certificates.self_signed(self.folder / "ca", "Database CA")
        server = self.own_postgres(tls=certificates.signed(self.folder / "database", authority, "IP:127.0.0.1"))
        database = server.new_database()
        site = self.new_cluster(1, database=database, store=self.shared_folder()).sites[0]

        def refusal():
            node = self.own(Server(site))
            self.assertNotEqual(node.wait(), 0)
            return node.tail()

        self.assertIn("no encryption", refusal())
        site.edit_odf(database.url, f"{database.url}?sslmode=verify-full")
        self.assertIn("certificate", refusal())
        shutil.copy(authority.certificate, site.trusted)
        site.edit_odf("@127.0.0.1", "@localhost")
        self.assertIn("certificate", refusal())
        site.edit_odf("@localhost", "@127.0.0.1")
        with Ftplib(self.serve(site).account).session() as ftp:
            put(ftp, "payroll", b"under TLS")
            self.assertEqual(get(ftp, "payroll"), b"under TLS")
