"""Getting started and the guides do what they say, when their commands are typed as they stand.

Each `sh` block runs in a shell of its own, with only its ports changed, and must succeed unless it ends in `# fails`.
Each line of a `text` block must be in the output of the block before it.
"""

import json
import os
import re
import shlex
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlencode

from harness import process
from harness.api import Api
from harness.case import Case
from harness.site import Site
from harness.waiting import until

DOCS = Path(__file__).parents[2] / "docs"
FTP, SFTP, HTTP, PARTNER = "5555", "2222", "5580", "2121"
PORT = re.compile(rf"\b({FTP}|{SFTP}|{HTTP}|{PARTNER})\b")


def blocks(page):
    return deque(re.findall(r"^```(\w*)\n(.*?)\n```$", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE))


def timeless(text):
    return re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", "TIME", text)


class Reader(Case):
    """Has done the first step of Getting started, as every guide asks."""

    def setUp(self):
        super().setUp()
        (self.folder / "bin").mkdir()
        (self.folder / "bin/restante").symlink_to(self.binary())
        # A zone in which it is about noon, so that no page's list starts by the clock and "today" does not end.
        self.zone = {"TZ": f"NOON{datetime.now(UTC).hour - 12:+}"}
        self.site = Site(self.folder / "site", self.binary(), self.zone)
        self.server, self.ports, self.output = None, {}, ""
        self.open("getting-started.md")
        self.follow(through="restante serve")

    def open(self, page):
        self.unread = blocks(page)

    def follow(self, through=None):
        """Goes on to the page's end, or through the next block that holds these words."""
        while self.unread:
            kind, block = self.unread.popleft()
            if kind == "text":
                for line in block.splitlines():
                    self.assertIn(timeless(line), timeless(self.output))
            else:
                self.assertEqual(kind, "sh")
                self.enter(block)
            if through and through in block:
                return
        self.assertIsNone(through, "the page has no such block")

    def enter(self, block):
        if block == "restante serve":
            self.start(self.site)
        elif block.startswith("restante partner "):
            command = [self.binary(), *shlex.split(block.replace(PARTNER, "0"))[1:]]
            self.ports[PARTNER] = self.own(process.Daemon(command, cwd=self.folder)).expect(r"serves .*:(\d+)$")[1]
        elif block.endswith("# fails"):
            self.assertRaises(process.Failed, self.shell, block)
        else:
            self.output = self.shell(block)

    def start(self, site):
        site.odf.write_text(re.sub(r"(_PORT='127\.0\.0\.1'),\d+", r"\1,0", site.odf.read_text()))
        self.server = self.serve(site)
        self.ports[FTP] = str(self.server.account.port)
        self.ports[SFTP] = str(self.server.sftp_account.port)
        self.ports[HTTP] = str(Api.of(self.server).port)

    def shell(self, block):
        # Before the server has started, a port is only written into the ODF, and `start` replaces it there.
        script = PORT.sub(lambda port: self.ports[port[0]], block) if self.server else block
        env = {**self.zone, "PATH": f"{self.folder / 'bin'}:{os.environ['PATH']}", "no_proxy": "*"}
        try:
            return process.run(["bash", "-euo", "pipefail", "-c", script], cwd=self.folder, env=env).decode()
        finally:
            if self.server and re.search(r"^(curl|sftp) ", block, re.MULTILINE):
                self.server.await_idle()

    def guide(self, name, through=None):
        self.open(f"guides/{name}.md")
        self.follow(through)

    def download(self, name, logon="--netrc-file site/demo/netrc"):
        return self.shell(f"curl -sS --ssl-reqd --cacert site/certs/ca.pem {logon} ftp://127.0.0.1:{FTP}/{name}")

    def flags(self):
        return {f"{batch.mailbox}/{batch.batch_id}": batch.flags for batch in self.site.batches()}

    def files(self, folder):
        return {path.name: path.read_text() for path in (self.folder / folder).iterdir()}

    def assert_no_warning_in_the_odf(self):
        self.assertIn(b" 0 errors, 0 warnings", self.site.run("check"))


class GettingStarted(Reader):
    def test_a_new_partner_exchanges_files_by_sftp_and_ftps(self):
        self.follow()
        password = self.output.strip()
        self.assertEqual((self.folder / "acme-invoice.csv").read_text(), "invoice 1001,250.00\n")
        orders = {"order1.csv.#0000003": "order 1,12 boxes\n", "order2.csv.#0000004": "order 2,30 boxes\n"}
        self.assertEqual(self.files("inbox"), orders)
        self.assertEqual(
            self.flags(),
            {"DEMO/hello.txt": "CRTX", "ACME/invoice.csv": "ARTX", "ACME/order1.csv": "CEX", "ACME/order2.csv": "CEX"},
        )
        self.assertRaisesRegex(process.Failed, r"curl: \(78\)", self.download, "hello.txt")
        self.assert_no_warning_in_the_odf()
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        login = Api.of(self.server).ask("POST", "/login", urlencode({"name": "admin", "password": password}), form)
        self.assertIn("Set-Cookie", login.headers)

    def test_every_guide_is_linked_and_has_a_test(self):
        for guide in (DOCS / "guides").iterdir():
            self.assertIn(f"(guides/{guide.name})", (DOCS / "getting-started.md").read_text())
            self.assertIn(f'self.guide("{guide.stem}"', Path(__file__).read_text())


class CallingPartners(Reader):
    def test_send_on_a_schedule(self):
        self.guide("send-on-a-schedule", through="restante schedule")
        runs = set(re.findall(r"^(\w{3}) \S+ (\d\d:\d\d) .* TOBANK +BANK$", self.output, re.MULTILINE))
        self.assertEqual(runs, {(day, at) for day in ["Mon", "Tue", "Wed", "Thu", "Fri"] for at in ["08:00", "17:30"]})
        self.follow()
        self.assertEqual(self.files("partner/incoming"), {"payments.csv": "payment 1,250.00\n"})
        self.assertEqual(self.flags(), {"BANK/payments.csv": "ARTX"})
        self.assert_no_warning_in_the_odf()

    def test_collect_from_a_server(self):
        self.guide("collect-from-a-server", through="$$REFRESH")
        self.assertIn(b" 06:00 ", self.site.run("schedule", "FETCH"))
        self.follow()
        self.assertEqual(self.files("prices"), {"prices.csv.#0000001": "box,4.50\n"})
        self.assertEqual(self.files("partner/outgoing"), {})
        self.assert_no_warning_in_the_odf()


class LookingAfterBatches(Reader):
    def test_forward_files(self):
        self.guide("forward-files", through="-T order7.csv")
        forwarded = {"DEMO/order7.csv": "CDRX", "DEPOT/order7.csv": "ARX"}
        until(lambda: self.flags() == forwarded, "the rule to end")
        self.follow()
        self.assertIn("order7.csv", self.output)
        self.site.run("passwd", "DEPOT", stdin=b"Depot-pass-1\n")
        self.assertEqual(self.download("order7.csv", "-u DEPOT:Depot-pass-1"), "order 7,12 boxes\n")
        self.assert_no_warning_in_the_odf()

    def test_limit_storage(self):
        self.guide("limit-storage", through="# fails")
        self.server.expect("RST201W .* SHOP ")
        self.assertEqual(self.flags(), {"SHOP/monday.bin": "CX"})
        self.follow()
        self.assertEqual([len(scan) for scan in self.files("scans").values()], [900_000])
        self.shell(next(block for _, block in blocks("guides/limit-storage.md") if block.endswith("# fails")))
        self.assertEqual(self.flags(), {"SHOP/tuesday.bin": "CX"})
        self.assert_no_warning_in_the_odf()

    def test_trace_and_resend(self):
        self.guide("trace-and-resend", through="restante history")
        self.assertRegex(self.output, r"(?s)flags ARTX.* ADD +000 .* DEMO +REQ +000 ")
        self.follow()
        self.assertEqual(self.download("statement.csv"), "balance,980.00\n")

    def test_back_up_and_restore(self):
        self.guide("back-up-and-restore", through="--status RN")
        self.assertRegex(self.output, r"DEMO +ARNX .* wages.csv")
        self.follow()
        self.assertEqual(self.server.stop(), 0)
        self.start(Site(self.folder / "restored", self.binary(), self.zone))
        # With the old site's password and certificate authority.
        self.assertEqual(self.download("wages.csv"), "salary,3100.00\n")

    def test_erase_old_batches(self):
        self.guide("erase-old-batches", through="--dry-run")
        self.assertEqual(re.findall(r"Would erase .* '(.*)'", self.output), ["report1.txt"])
        self.assertEqual(len(self.flags()), 2)
        self.follow()
        self.assertEqual(self.flags(), {"DEMO/report2.txt": "ARX"})
        self.assertIn(b"report1.txt", self.site.run("history", "1"))
        options = json.loads(self.site.run("check", "--json"))["options"]
        self.assertEqual([options["RETAIN_BATCH_DAYS"], options["RETAIN_LOG_DAYS"]], [90, 400])
