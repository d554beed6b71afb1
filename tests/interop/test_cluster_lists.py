"""What runs by itself on three nodes: lists, their queue, rules and the daily upkeep."""

import ftplib
import io
import json
import queue
import socket
import threading
import time
from dataclasses import replace

from harness import loopback, postgres
from harness.cluster import ClusterCase
from harness.process import Daemon, Failed
from harness.server import PASSWORD, USER
from harness.waiting import PATIENCE, until

LEASE = 6


def remote(name, port):
    return f"  NAME={name}\n    TYPE=FTP_SERVER &IPADDR={loopback.HOST} &PORTNO={port} &PASSWORD=any SENDPASV=YES\n"


def lists(**options):
    return "*CONNECT\n" + "".join(f"  LISTNAME={name}\n    TYPE=FTP {more}\n    BANK\n" for name, more in options.items())


def write_everywhere(cluster, path, text):
    for site in cluster.sites:
        (site.path / path).parent.mkdir(exist_ok=True)
        (site.path / path).write_text(text)
        (site.path / path).chmod(0o700)


def console(node, command):
    try:
        return node.site.run("console", command).decode()
    except Failed as refusal:
        return f"refused: {refusal}"


def store(node, *names):
    with ftplib.FTP(timeout=PATIENCE) as client:
        client.connect(node.account.host, node.account.port)
        client.login(USER, PASSWORD)
        for name in names:
            client.storbinary(f"STOR {name}", io.BytesIO(name.encode()))


def select(cluster, query):
    (schema,) = cluster.database.sql("SELECT schemaname FROM pg_tables WHERE tablename = 'locks'")
    return cluster.database.sql(query.format(schema=f'"{schema}"'))


class Lists(ClusterCase):
    """The partner never greets, so a run lasts until the test hangs up on it."""

    def setUp(self):
        super().setUp()
        listener, self.calls = self.enterContext(socket.create_server((loopback.HOST, 0))), queue.Queue()
        rest = remote("BANK", listener.getsockname()[1]) + lists(PAY="ACQUEUE=Y", OTHER="")
        threading.Thread(target=self.answer, args=[listener], daemon=True).start()
        self.cluster = self.new_cluster(rest=rest, lease=LEASE, store=self.shared_folder()).start()

    def answer(self, listener):
        try:
            while True:
                self.calls.put(listener.accept()[0])
        except OSError:
            pass

    def next_call(self):
        call = self.enterContext(self.calls.get(timeout=PATIENCE))
        call.settimeout(PATIENCE)
        return call

    def assert_no_call(self):
        """Every node looks at the queue each second."""
        self.assertRaises(queue.Empty, self.calls.get, timeout=1.5)

    def test_the_queue_is_shared_and_a_list_or_a_remote_has_one_call_at_a_time(self):
        one, two, three = self.cluster.nodes
        self.assertIn("CMB040I", console(one, "$$CONNECT L=PAY"))
        call = self.next_call()
        for node, command, answer in [
            (two, "$$CONNECT L=PAY", "CMB041I"),
            (two, "$$CONNECT L=PAY ID=A", "CMB207I"),
            (three, "$$CONNECT L=PAY ID=A", "CMB041I"),
            (three, "$$CONNECT L=PAY ID=B", "CMB207I"),
            (one, "$$CONNECT L=PAY ID=C", "CMB207I"),
            (two, "$$DELACQ ENTRY=2", "CMB215I"),
            (three, "$$CONNECT L=OTHER", "CMB040I"),
            (one, "$$DISABLE L=OTHER", "CMB802I"),
            (two, "$$CONNECT L=OTHER", "CMB807I"),
        ]:
            self.assertIn(answer, console(node, command), command)
        self.assertEqual(console(three, "$$LIST ACQUEUE").count("ACTIVE"), 2)
        for _ in range(3):
            self.assert_no_call()
            call.close()
            call = self.next_call()
        call.close()
        until(lambda: len(self.cluster.said("CMB047I")) == 4, "the runs to end")
        self.assert_no_call()
        self.assertEqual(len(self.cluster.said("CMB208I")), 2)
        self.assertIn("CMB212I", console(one, "$$LIST ACQUEUE"))

    def test_a_paused_node_says_nothing_beside_its_successor(self):
        one = self.cluster.nodes[0]
        console(one, "$$CONNECT L=PAY")
        first = self.next_call()
        self.assertIn("CMB207I", console(one, "$$CONNECT L=PAY ACQUEUE=F"))
        one.pause()
        second = self.next_call()
        for call in (first, second):
            call.sendall(b"220 Ready.\r\n")
        one.resume()
        self.assertNotEqual(second.recv(100), b"")
        try:
            self.assertEqual(first.recv(100), b"")
        except ConnectionResetError:
            pass
        one.expect("RST140E - AUTO CONNECT PAY ")
        until(lambda: 1 in [int(run["failure"]) for run in one.site.report("acsummary")], "the run's summary")


class EndOfBatch(ClusterCase):
    RULES = "RULE NAME=PASS\n FORWARD ID=BANK\n EXECUTE PROGRAM=note\n STATFLG ON=E\nSELECT RULE=PASS,ID=ACME\n"

    def setUp(self):
        super().setUp()
        self.noted, self.gate = self.file("noted", b""), self.folder / "gate"
        database = postgres.shared().new_database()
        self.network = self.relay(database.port)
        self.cluster = self.new_cluster(
            options="RULES=YES RULESEOB=EOB",
            lease=LEASE,
            database=replace(database, port=self.network.port),
            store=self.shared_folder(),
        )
        write_everywhere(self.cluster, "rules/eob", self.RULES)
        note = f'echo "$RESTANTE_BID $RESTANTE_EVENTID $RESTANTE_SITE" >>{self.noted}'
        wait = f'while [ "$RESTANTE_BID" = slow -a -e {self.noted} -a ! -e {self.gate} ]; do sleep 0.05; done'
        write_everywhere(self.cluster, "programs/note", f"#!/bin/sh\n{note}\n{wait}\n")
        self.cluster.start()

    def runs(self):
        return [line.split() for line in self.noted.read_text().splitlines()]

    def await_slow(self):
        """Returns the node that runs the rules."""
        until(lambda: "slow" in [run[0] for run in self.runs()], "the slow rule")
        return next(node for node in self.cluster.nodes if node.site.path.samefile(self.runs()[-1][2]))

    def assert_passed_on(self, node, names):
        def done():
            return [batch.batch_id for batch in node.site.batches() if batch.mailbox == USER and "E" in batch.flags]

        until(lambda: done() == names, "every rule to end")
        self.assertEqual([batch.batch_id for batch in node.site.batches() if batch.mailbox == "BANK"], names)
        self.assertEqual(self.cluster.said("RST062E") + self.cluster.said("RST071E"), [])

    def test_each_runs_once_and_in_order_and_a_killed_nodes_runs_again(self):
        early, late = [f"early{count}" for count in range(9)], ["late1", "late2"]
        for count, name in enumerate(early):
            store(self.cluster.nodes[count % 3], name)
        store(self.cluster.nodes[0], "slow")
        doomed = self.await_slow()
        store(doomed, "late1")
        doomed.kill()
        self.gate.touch()
        survivor = next(node for node in self.cluster.nodes if node is not doomed)
        store(survivor, "late2")

        self.assert_passed_on(survivor, [*early, "slow", *late])
        self.assertEqual([run[0] for run in self.runs()], [*early, "slow", "slow", *late])
        self.assertEqual(len({run[1] for run in self.runs() if run[0] == "slow"}), 1)

    def test_an_outage_uses_up_no_event_and_a_node_that_stops_hands_over(self):
        store(self.cluster.nodes[1], "slow", "next")
        first = self.await_slow()
        self.network.cut()
        first.expect("RST130E")
        self.gate.touch()
        first.expect("RST141W")
        self.network.mend()
        until(lambda: len(self.cluster.said("RST131I")) == 3, "the nodes to recover")
        self.assert_passed_on(first, ["slow", "next"])

        leaving = self.await_slow()
        self.assertEqual(leaving.stop(), 0)
        survivor = next(node for node in self.cluster.nodes if node is not leaving)
        store(survivor, "last")
        self.assert_passed_on(survivor, ["slow", "next", "last"])
        self.assertEqual([run[0] for run in self.runs()], ["slow", "slow", "next", "last"])


class Times(ClusterCase):
    def timed_cluster(self, name, database):
        """Its list sends one batch to a partner of its own."""
        outer, self.folder = self.folder, self.folder / name
        self.folder.mkdir()
        site = self.starter_site("partner")
        partner = self.own(Daemon(site.command("partner", "--root", self.folder / "received", "--port", "0")))
        cluster = self.new_cluster(
            options=f"TIME_ZONE='UTC' RULES=YES RULESSCH=SCH RETAIN_TIME={self.far}",
            rest=remote("BANK", partner.expect(r" on 127\.0\.0\.1:(\d+)$")[1])
            + "    SSL_POLICY=DISALLOWED\n"
            + lists(PAY=f"ACQUEUE=F TIME={self.far}"),
            database=database,
            store=self.shared_folder(),
        )
        self.write_rules(cluster, self.far)
        cluster.start().sites[0].add("BANK", "payroll", b"pay", "--multxmit")
        self.folder = outer
        return cluster

    def write_rules(self, cluster, at):
        write_everywhere(cluster, "rules/sch", f"RULE NAME=TICK\n MESSAGE TEXT=tick\nSELECT RULE=TICK,TIME={at}\n")

    def test_a_list_a_rule_and_the_upkeep_fire_once_even_if_the_database_is_away(self):
        self.far = time.strftime("%H:%M", time.gmtime(time.time() + 7200))
        database = postgres.shared().new_database()
        network = self.relay(database.port)
        clusters = {
            "steady": self.timed_cluster("steady", postgres.shared().new_database()),
            "cut": self.timed_cluster("cut", replace(database, port=network.port)),
        }
        due = (time.time() + 12) // 60 * 60 + 60
        at = time.strftime("%H:%M", time.gmtime(due))
        for cluster in clusters.values():
            self.write_rules(cluster, at)
            for site in cluster.sites:
                site.edit_odf(self.far, at)
            for site in cluster.sites:
                site.run("console", "$$REFRESH ODF")
                site.run("console", "$$REFRESH RULES=SCH")

        time.sleep(max(0, due - 2 - time.time()))
        network.cut()
        time.sleep(max(0, due + 2 - time.time()))
        self.assertEqual(clusters["cut"].said("CMB040I"), [])
        network.mend()
        until(lambda: len(clusters["cut"].said("RST131I")) == 3, "the nodes to recover")
        for cluster in clusters.values():
            until(lambda said=cluster.said: said("CMB047I") and said("RST060I"), "the list and the rule")
        # Long enough for every node to try again.
        time.sleep(2)

        for name, cluster in clusters.items():
            with self.subTest(name):
                counts = {id: len(cluster.said(id)) for id in ("CMB040I", "RST060I", "CMB207I", "RST020W", "RST011E")}
                self.assertEqual(counts, {"CMB040I": 1, "RST060I": 1, "CMB207I": 0, "RST020W": 0, "RST011E": 0})
                self.assertEqual([path.name for path in (self.folder / name / "received").iterdir()], ["payroll"])
                upkeep = "SELECT convert_from(value, 'UTF8') FROM {schema}.notes WHERE key = 'timetable/upkeep'"
                self.assertEqual(len(json.loads(select(cluster, upkeep)[0])["takers"]), 1)
