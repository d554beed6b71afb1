"""What a run leaves to the operator: the status of `console --wait`, its summary after a crash, and batches in doubt."""

import json
import queue
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

from harness import loopback
from harness.api import Api
from harness.case import Case
from harness.chromium import ENTER, TAB, Chromium
from harness.cluster import ClusterCase
from harness.process import Daemon, Failed
from harness.pyftpd import Pyftpd
from harness.waiting import PATIENCE, until

CLEAN, NOT_RUN, MISTAKE, FAILED, UNKNOWN = range(5)
LEASE = 6
WEB = "HTTP_SERVER_PORT='127.0.0.1',0"
HOSTILE = "<img src=x onerror=alert(1)>"


def odf(port, remote="", options=""):
    return f"""  NAME=BANK
    TYPE=FTP_SERVER &IPADDR={loopback.HOST} &PORTNO={port} &USERID=payer &PASSWORD='restante' SENDPASV=YES
    {remote}
*CONNECT
  LISTNAME=PAY
    TYPE=FTP {options}
    BANK
"""


class Mute:
    """A partner that never greets, so a run lasts until the test hangs up on it."""

    def __init__(self, case):
        self._case, self._calls = case, queue.Queue()
        listener = case.enterContext(socket.create_server((loopback.HOST, 0)))
        self.port = listener.getsockname()[1]
        threading.Thread(target=self._answer, args=[listener], daemon=True).start()

    def _answer(self, listener):
        try:
            while True:
                self._calls.put(listener.accept()[0])
        except OSError:
            pass

    def next_call(self):
        return self._case.enterContext(self._calls.get(timeout=PATIENCE))


def waiting(case, site, command="$$CONNECT L=PAY", *flags):
    return case.own(Daemon(site.command("console", "--wait", *flags, command), env=site.env))


def new_bank(case, *, taking):
    """Returns its server and its ODF. If it is `taking` files before we can rename them, each comes into doubt."""
    bank = case.own(Pyftpd(case.folder / "bank", None))
    if taking:
        case.file("bank/taking", b"")
    bank.await_ready()
    return bank, odf(bank.port, "&SENDPATH='inbox' SEND_TEMP_SUFFIX=.part")


class Waiting(Case):
    def test_the_status_is_the_runs_result(self):
        bank, rest = new_bank(self, taking=False)
        site = self.new_site(options="SUMMARY=ONLY", rest=rest)
        self.assertEqual(waiting(self, site).wait(), NOT_RUN)
        self.serve(site)
        site.add("BANK", "pay", b"x")
        clean = waiting(self, site, "$$CONNECT L=PAY", "--json")
        self.assertEqual(clean.wait(), CLEAN)
        result = json.loads("\n".join(clean.lines))
        self.assertEqual((result["result"], result["counts"]["sent"], result["warnings"]), ("clean", 1, []))
        self.assertEqual((bank.inbox / "pay").read_bytes(), b"x")

        bank.kill()
        failed = waiting(self, site)
        self.assertEqual(failed.wait(), FAILED)
        self.assertEqual([line[:7] for line in failed.lines], ["CMB040I", "CMB048I", "CMB043I", "CMB045I", "RST178W"])
        self.assertIn(b"failed calls 1", site.run("report", "--type", "acsummary"))
        self.assertEqual(waiting(self, site, "$$CONNECT L=NONE").wait(), NOT_RUN)
        mistake = waiting(self, site, "$$DISABLE L=PAY")
        self.assertEqual(mistake.wait(), MISTAKE)
        mistake.expect("goes only with \\$\\$CONNECT")
        self.assertIn(b"ENABLED", site.run("console", "$$LIST LISTNAME"))

    def test_a_kill_leaves_the_wait_unknown_and_the_run_with_a_failed_summary(self):
        bank = Mute(self)
        site = self.new_site(options=WEB, rest=odf(bank.port))
        server, wait = self.serve(site), waiting(self, site)
        bank.next_call()
        server.kill()
        self.assertEqual(wait.wait(), UNKNOWN)
        server = self.serve(site)
        server.expect("RST179W - AUTO CONNECT PAY, BEGUN AT ")
        (summary,) = site.report("acsummary")
        self.assertEqual(summary["failure"], 1)
        self.assertLess(summary["started"], summary["time"])
        overview = Api.of(server, "viewer").get("overview")
        self.assertEqual([record["failure"] for record in overview["failures"]], [1])
        self.assertEqual(sum(period["failures"] for period in overview["traffic"]), 1)

    def test_a_rehearsal_that_is_killed_leaves_no_summary(self):
        site = self.new_site(rest=odf(21))
        site.script("SPIN", "/* REXX */\ndo forever; nop; end\n")
        server = self.serve(site)
        self.own(Daemon(site.command("rehearse", "PAY", "--script", "SPIN"))).expect("LIST PAY CALLS BANK")
        server.kill()
        server = self.serve(site)
        self.assertEqual((site.report("acsummary"), [line for line in server.lines if "RST179W" in line]), ([], []))


class OnACluster(ClusterCase):
    def start(self, rest):
        self.cluster = self.new_cluster(rest=rest, lease=LEASE, store=self.shared_folder()).start()
        return self.cluster.nodes

    def codes(self):
        return [record["failure"] for record in self.cluster.sites[2].report("acsummary")]

    def test_a_dead_nodes_run_is_reported_once_and_a_wait_follows_its_start_to_another_node(self):
        bank = Mute(self)
        one, two, three = self.start(odf(bank.port, options="ACQUEUE=F"))
        three.site.run("console", "$$STOP FTP")
        one.site.run("console", "$$CONNECT L=PAY")
        bank.next_call()
        # The third node has no thread, so the second must take these starts.
        first = waiting(self, three.site)
        first.expect("CMB207I")
        second = waiting(self, three.site)
        second.expect("CMB207I")
        one.kill()
        bank.next_call().close()
        self.assertEqual(first.wait(), FAILED)
        first.expect("CMB048I - WARNING: AUTO CONNECT PAY ")
        (warning,) = until(lambda: self.cluster.said("RST179W"), "the warning")
        self.assertIn(" ON node1, WAS CUT SHORT", warning)

        bank.next_call()
        two.kill()
        self.assertEqual(second.wait(), FAILED)
        second.expect("RST179W .* ON node2, WAS CUT SHORT")
        self.cluster.restart(0)
        self.assertEqual((len(self.codes()), self.codes().count(1)), (3, 2))

    def test_a_node_that_comes_back_without_its_lease_adds_no_second_summary(self):
        bank = Mute(self)
        one, *_ = self.start(odf(bank.port))
        wait = waiting(self, one.site)
        bank.next_call()
        one.pause()
        until(lambda: self.cluster.said("RST179W"), "the warning")
        one.resume()
        self.assertEqual(wait.wait(), FAILED)
        wait.expect("RST140E")
        self.assertEqual((self.codes(), len(self.cluster.said("RST179W"))), ([1], 1))

    def test_of_operators_who_settle_a_doubt_on_several_nodes_one_wins(self):
        nodes = self.start(new_bank(self, taking=True)[1])
        nodes[0].site.add("BANK", "pay", b"x")
        self.assertEqual(waiting(self, nodes[0].site).wait(), FAILED)
        self.assertIn(b"RST172I - BATCHES=#0000001 RMT=BANK", nodes[1].site.run("console", "$$LIST DOUBTS"))

        def settle(node):
            try:
                return bool(node.site.run("settle", "1", "--arrived"))
            except Failed:
                return False

        with ThreadPoolExecutor() as pool:
            self.assertEqual(sorted(pool.map(settle, nodes)), [False, False, True])
        self.assertEqual(nodes[2].site.batch("pay").flags, "ARTX")


class Doubts(Case):
    def setUp(self):
        super().setUp()
        self.bank, rest = new_bank(self, taking=True)
        self.site = self.new_site(options=f"{WEB} SUMMARY=ONLY", rest=rest)
        self.server = self.serve(self.site)
        for name in (HOSTILE, "wages.ach"):
            self.site.add("BANK", name, b"payments")
        self.first_run = waiting(self, self.site)
        self.assertEqual(self.first_run.wait(), FAILED)

    def choices(self):
        records = [record for record in self.site.report("operator") if record.get("function") == "STATFLG"]
        return [(record["who"], record["number"], record["text"].split(":")[0]) for record in records]

    def test_the_command_line_lists_and_settles_them_with_the_server_down(self):
        self.first_run.expect(r"RST170W - BATCH BANK #0000002 IS IN DOUBT.* BATCHNUM=0000002 RESEND$")
        self.server.stop()
        doubts = json.loads(self.site.run("doubts", "--json"))
        self.assertEqual([[batch["number"] for batch in doubt["batches"]] for doubt in doubts], [[1], [2]])
        self.assertIn(b"wages.ach", self.site.run("doubts"))
        self.assertRaises(Failed, self.site.run, "settle", "1")
        self.assertIn(b"Delivered to BANK", self.site.run("settle", "1", "--arrived"))
        self.assertRaises(Failed, self.site.run, "settle", "1", "--resend")
        self.site.run("settle", "2", "--resend")
        self.assertEqual([batch.flags for batch in self.site.batches()], ["ARTX", "ARX"])
        self.assertEqual(self.site.run("doubts"), b"No batch is in doubt.\n")

    def test_the_api_pages_them_and_a_stale_choice_changes_nothing(self):
        viewer, operator = Api.of(self.server, "viewer"), Api.of(self.server, "operator")
        self.assertIn(b"\nrestante_batches_in_doubt 2\n", viewer.ask("GET", "/metrics").body)
        page = viewer.get("doubts?limit=1")
        rest = viewer.get(f"doubts?after={page['next'].replace(' ', '+')}")
        self.assertEqual((rest["doubts"], rest["next"]), (viewer.get("doubts?batch=2")["doubts"], None))
        self.assertEqual(viewer.get("doubts?remote=ACME")["doubts"], [])
        for client, path, body, status in [
            (viewer, "1/settle", {"choice": "arrived"}, 403),
            (operator, "1/settle", {"choice": "maybe"}, 422),
            (operator, "9/settle", {"choice": "arrived"}, 404),
            (operator, "1/settle", {"choice": "arrived", "since": "2020-01-01T00:00:00Z"}, 409),
            (operator, "1/resend", None, 409),
            (operator, "1/settle", {"choice": "arrived", "since": page["doubts"][0]["since"]}, 200),
            (operator, "1/settle", {"choice": "resend"}, 409),
        ]:
            self.assertEqual(client.ask("POST", f"batches/{path}", body).status, status, (path, body))
        self.assertEqual(self.choices(), [("operator", 1, "doubt settled, it arrived")])
        self.assertEqual(viewer.get("overview")["batches_in_doubt"], 1)

    def test_an_operator_sees_them_on_four_pages_and_settles_each_way(self):
        card, browser = '[aria-label="In doubt"]', self.own(Chromium(self.folder))
        url = self.server.expect(r"The web console is at (http://[\d.:]+)")[1]
        self.site.run("operator", "desk", "--role", "operator", stdin=b"an operator's password\n")
        browser.open(f"{url}/")
        browser.type("Name", f"desk{TAB}an operator's password{ENTER}")
        browser.see(HOSTILE, card)
        browser.see("wages.ach", card)
        browser.see("2 batches held", card)
        browser.click("Run of PAY")
        browser.see("Not clean", "h1")
        browser.see("wages.ach", '[aria-label="Failures and possible repeats"]')
        browser.see(HOSTILE, card)
        self.assertNotIn("call failed", browser.text("main"))
        self.assertEqual(waiting(self, self.site).wait(), FAILED)
        browser.open(f"{url}/#/runs/PAY/{self.site.report('acsummary')[-1]['started']}")
        browser.see("2 batches still held in doubt", "main")
        browser.see("Not clean", "h1")
        browser.click("BANK")
        browser.see("We call")
        browser.resize(360, 800)
        self.assertLessEqual(browser.evaluate("return document.documentElement.scrollWidth"), 360)
        browser.resize(1440, 1000)

        browser.click("It arrived: #1")
        browser.see(HOSTILE, "dialog")
        self.assertEqual(browser.evaluate("return document.querySelectorAll('[onerror]').length"), 0)
        browser.click("It arrived")
        browser.see("Recorded as delivered to BANK")
        browser.open(f"{url}/#/batches/2")
        browser.see("In doubt", "h1")
        browser.click("Send it again: #2")
        browser.click("Send it again")
        browser.see("Waiting", "h1")
        self.assertEqual(browser.text(card), "")
        settled = [("desk", 1, "doubt settled, it arrived"), ("desk", 2, "doubt settled, send it again")]
        self.assertEqual(self.choices(), settled)

        (self.folder / "bank/taking").unlink()
        self.assertEqual(waiting(self, self.site).wait(), CLEAN)
        self.assertEqual([file.read_bytes() for file in self.bank.inbox.iterdir()], [b"payments"])
        browser.click("Auto connect")
        browser.see("1 possible repeat", '[aria-label="Past runs"]')
        self.assertEqual(browser.complaints(), [])
