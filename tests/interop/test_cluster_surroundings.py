"""A cluster among what it relies on: a store that is slow, a pooler, a standby that is gone, and other roles and nodes."""

import ftplib
import json
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from harness import certificates, loopback, postgres, process, s3, samples
from harness.cluster import ClusterCase
from harness.pgbouncer import PgBouncer
from harness.python_ftp import Ftplib, get, put
from harness.s3_front import Front, error
from harness.samples import MIB
from harness.server import USER, Server
from harness.waiting import until

PART, COMPLETE, READ = "PUT .*partNumber", "POST .*uploadId", "GET .*/vbq"


def fails(status, code):
    return lambda request: request.answer(status, error(code))


def dawdles(seconds, ending):
    """As S3 completes a large upload: a 200 at once, then white space, and only then the outcome."""

    def fault(request):
        start, spaces = b'<?xml version="1.0" encoding="UTF-8"?>', seconds * 10
        request.answer(200, start, {"Content-Length": str(len(start) + spaces + len(ending))})
        for _ in range(spaces):
            time.sleep(0.1)
            request.wfile.write(b" ")
        request.wfile.write(ending)
        request.was_heard_out = True

    return fault


def stalls(request):
    request.stall()


def loses_its_answer(request):
    request.forward()
    request.answer(200, b" ")


def breaks_off(request):
    status, body, headers = request.forward()
    request.answer(status, body[:100], headers)


class Surroundings(ClusterCase):
    def refusal(self, site):
        node = self.own(Server(site))
        self.assertNotEqual(node.wait(), 0)
        self.assertNotIn("RST233W", node.tail())
        return node.tail()

    def assert_serves(self, node, name="payroll"):
        with Ftplib(node.account).session() as ftp:
            put(ftp, name, b"wages")
            self.assertEqual(get(ftp, name), b"wages")


class ClusterStore(Surroundings):
    def site(self, options="", tls=None):
        self.front = self.enterContext(Front(s3.shared().new_bucket(), tls))
        return self.new_cluster(1, options=options, store=self.front.bucket).sites[0]

    def test_slow_down_stalls_and_a_slow_completion_are_waited_out(self):
        node, content = self.serve(self.site("BATCH_STORE_IDLE_TIMEOUT=1")), samples.binary(5 * MIB + 9)
        self.front.faults = {
            "POST .*uploads": [fails(500, "InternalError")],
            PART: [fails(503, "SlowDown"), fails(400, "RequestTimeout"), stalls],
            COMPLETE: [dawdles(2, error("InternalError")), loses_its_answer, fails(404, "NoSuchUpload")],
            READ: [breaks_off, fails(503, "SlowDown")],
        }
        with Ftplib(node.account).session() as ftp:
            put(ftp, "large", content)
            self.assert_same(get(ftp, "large"), content)
        self.assertEqual([fault for left in self.front.faults.values() for fault in left], [])
        self.assertTrue(any(hasattr(request, "was_heard_out") for request in self.front.requests))

    def test_past_the_limits_or_after_an_error_in_a_200_nothing_is_acknowledged(self):
        node = self.serve(self.site("BATCH_STORE_RETRY_TIME=0 BATCH_STORE_REQUEST_TIMEOUT=2"))
        large = bytes(5 * MIB)
        cases = [("PUT .*/vbq", fails(503, "SlowDown"), b"x"), ("PUT .*/vbq", fails(200, "AccessDenied"), b"x")]
        cases += [(COMPLETE, fails(200, "InvalidPart"), large), (COMPLETE, dawdles(600, b""), large)]
        with Ftplib(node.account).session() as ftp:
            for pattern, fault, content in cases:
                self.front.faults = {pattern: [fault]}
                self.assertRaises(ftplib.error_temp, put, ftp, "refused", content)
        self.assertEqual(["I" in batch.flags for batch in node.site.batches()], [True] * 4)
        until(lambda: b"<Upload>" not in self.front.behind.ask("GET", "?uploads"), "the uploads to be aborted")

    def test_a_private_endpoint_is_refused_until_its_certificate_is_pinned(self):
        identity = certificates.self_signed(self.folder / "s3", loopback.HOST)
        site = self.site(tls=identity)
        site.edit_odf("http://", "https://")
        self.assertIn("certificate", self.refusal(site))
        (site.path / "certs/pinned").mkdir(exist_ok=True)
        shutil.copy(identity.certificate, site.path / "certs/pinned")
        self.assert_serves(self.serve(site))

    def test_repair_moves_a_stray_object_in_parts(self):
        site, content = self.site(), samples.binary(5 * MIB + 9)
        bucket = self.front.behind
        bucket.ask("PUT", "/site/vbq01/stray", content)
        self.assertIn(b"was moved", site.run("verify", "--repair"))
        self.assertEqual(sorted(bucket.objects()), ["site/damaged/vbq01-stray", "site/restante-store"])
        self.assert_same(bucket.ask("GET", "/site/damaged/vbq01-stray"), content)
        self.assertTrue(bucket.objects()["site/damaged/vbq01-stray"].endswith("-2"))

    def test_a_node_waits_for_a_bucket_that_is_away_but_not_for_wrong_credentials(self):
        site = self.site("BATCH_STORE_RETRY_TIME=0")
        self.front.faults = {"GET": [fails(403, "InvalidAccessKeyId"), fails(503, "ServiceUnavailable")]}
        self.assertIn("InvalidAccessKeyId", self.refusal(site))
        self.serve(site).expect("RST233W .* batch store is away.* 503")


class ClusterDatabase(Surroundings):
    def test_pgbouncer_must_keep_sessions(self):
        database = postgres.shared().new_database()
        pooler = self.own(PgBouncer(self.folder / "pgbouncer", database, "transaction"))
        (site,) = self.new_cluster(1, database=pooler.database, store=self.shared_folder()).sites
        self.assertIn("set pool_mode=session", self.refusal(site))
        pooler.switch("statement")
        self.assertIn("set pool_mode=session", self.refusal(site))
        self.assertEqual(database.sql("SELECT to_regnamespace('restante_mailbox')"), [""])

        pooler.switch("session")
        node = self.serve(site)
        self.assert_serves(node)
        self.assertEqual(database.sql("SELECT schemaname FROM pg_tables WHERE tablename = 'batches'"), ["restante_mailbox"])
        with Ftplib(node.account).session() as ftp:
            pooler.switch("transaction")
            node.expect("RST130E")
            self.assertRaises(ftplib.error_temp, put, ftp, "during", b"x")
        pooler.switch("session")
        node.expect("RST131I")
        self.assert_serves(node, "after")

    def test_a_commit_is_acknowledged_only_when_the_standby_has_confirmed_it(self):
        database = self.own_postgres(settings=["client_min_messages=error"]).new_database()
        (node,) = self.new_cluster(1, database=database, store=self.shared_folder()).start().nodes
        waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
        tries = lambda: int(database.sql("SELECT count(*) FROM restante_mailbox.receipts WHERE again")[0])
        with Ftplib(node.account).session() as ftp, ThreadPoolExecutor() as pool:
            with ftp.transfercmd("STOR pay") as data:
                data.sendall(b"wages")
                database.wait_for_standby("gone")
            reply = pool.submit(ftp.voidresp)
            # The commit itself is interrupted, and then the tries that find its receipt.
            for how in ["cancel", "cancel", "terminate", "cancel", "cancel"]:
                until(lambda how=how: database.sql(f"SELECT pg_{how}_backend(pid) {waiting}") or reply.done(), "a commit to wait")
            until(lambda: database.sql(f"SELECT 1 {waiting}") or reply.done(), "a commit to wait")
            self.assertFalse(reply.done())
            database.wait_for_standby("")
            self.assertRegex(reply.result(), "^226")
        self.assertGreater(tries(), 0)
        self.assertEqual(node.site.extract(node.site.batch("pay")), b"wages")

    def test_a_node_waits_for_the_database_and_the_folder_but_not_with_a_wrong_password(self):
        database, store, away = postgres.shared().new_database(), self.shared_folder(), self.folder / "away"
        relay = self.relay(database.port)
        (site,) = self.new_cluster(1, database=replace(database, port=relay.port), store=store).sites
        site.add(USER, "before", b"x")
        relay.cut()
        store.rename(away)
        store.mkdir()
        stopped = self.own(Server(site))
        stopped.expect("RST233W .* the database is away")
        self.assertEqual(stopped.stop(), 0)

        node = self.own(Server(site))
        node.expect("RST233W .* the database is away")
        relay.mend()
        node.expect("RST233W .* may not be mounted")
        away.rename(store)
        node.await_ready()
        self.assert_serves(node)
        node.stop()
        relay.cut()
        site.edit_odf(f"{postgres.USER}@", f"guarded:wrong@{loopback.HOST}:{database.port},")
        self.assertIn("password authentication failed", self.refusal(site))

    def test_a_namesake_is_named_but_not_a_node_that_was_killed(self):
        cluster = self.new_cluster(2, lease=3, store=self.shared_folder())
        cluster.sites[1].env["RESTANTE_NODE"] = "node1"
        self.serve(cluster.sites[0]).kill()
        first = self.serve(cluster.sites[0])
        first.expect("RST132W .* node1")
        self.assertNotIn("RST230W", first.tail())
        for node in [self.serve(cluster.sites[1]), first]:
            node.expect("RST230W .* node1")

    def test_a_role_that_only_reads_can_neither_command_the_nodes_nor_overhear_them(self):
        cluster = self.new_cluster(2, store=self.shared_folder()).start()
        one, other = cluster.nodes
        cluster.database.sql("CREATE ROLE reports LOGIN IN ROLE pg_read_all_data")
        (channel,) = cluster.database.sql("SELECT identity FROM restante_mailbox.site")
        stop = {"Question": {"mark": "m", "question": {"Stop": {"what": "Ftp", "immediate": True}}}}
        word = json.dumps({"id": 99, "name": "reports", "text": json.dumps(stop)})
        insert = f"INSERT INTO restante_mailbox.messages (recipient, body) SELECT id, '{word}' FROM restante_mailbox.nodes"
        self.assertRaisesRegex(process.Failed, "permission denied", cluster.database.sql, f"SET ROLE reports; {insert}")
        # The question makes the other node read all that came before it.
        ask = f"\\! {' '.join(map(str, one.site.command('console')))} '$$LIST FTP' > {self.folder}/answer"
        notify = f"SELECT pg_notify('{channel}', text) FROM (VALUES ('{word}'), ('0 1 {word}')) t (text)"
        heard = cluster.database.sql(f'SET ROLE reports; {notify}; LISTEN "{channel}";\n{ask}\nSELECT 1')
        self.assertNotIn("RST158W", (self.folder / "answer").read_text())
        self.assertTrue(any("notification" in line for line in heard), heard)
        self.assertEqual([line for line in heard if "payload" in line], [])
        self.assert_serves(other)
        # From a node's own role, the same message counts.
        with Ftplib(other.account).session() as ftp:
            cluster.database.sql(f'{insert}; NOTIFY "{channel}"')
            self.assertRaisesRegex(ftplib.error_temp, "^421", ftp.getresp)
