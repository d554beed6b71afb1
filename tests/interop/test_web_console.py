"""The web console in headless Chromium."""

import json
from datetime import datetime, timedelta, timezone

from harness import samples
from harness.case import Case
from harness.chromium import ENTER, ESCAPE, TAB, UP, Chromium
from harness.curl import Curl
from harness.process import Daemon, Failed
from harness.server import USER, await_run
from harness.waiting import until

PASSWORD = "an operator's password"
TOKYO = timezone(timedelta(hours=9))
PAYROLL = b"0001 PAY 4200.00\n0002 PAY 3875.50\n"
HOSTILE = ["<script>document.title=1;<img src=x onerror=alert(1)>", "=cmd()"]
CONTENT, HISTORY = '[aria-label="Content"]', '[aria-label="History"]'
PAGES = {
    "": "Live sessions",
    "batches": "pay.txt",
    "batches/1": "Collected from a partner",
    "partners": "BANK",
    f"partners/{USER}": "Its own mailbox",
    "lists": "The next 7 days",
    "log": "Receive",
    "console": "CMB002I",
}


class WebConsole(Case):
    def setUp(self):
        super().setUp()
        self.site = self.new_site(options="HTTP_SERVER_PORT='127.0.0.1',0 TIME_ZONE='Asia/Tokyo' DIALOG_FTP=BANK")
        self.bank = self.folder / "bank"
        bank = self.own(Daemon(self.site.command("partner", "--root", self.bank, "--port", "0")))
        port = bank.expect(r" on 127\.0\.0\.1:(\d+)$")[1]
        self.site.odf.write_text(
            f"""{self.site.odf.read_text()}
  NAME=BANK
    TYPE=FTP_SERVER
    &IPADDR=127.0.0.1 &PORTNO={port} &PASSWORD=rehearsal &SENDPATH='/' SENDPASV=YES
*CONNECT
  LISTNAME=PAYMENTS
    TYPE=FTP
    BANK
"""
        )
        self.server = self.serve(self.site)
        self.url = self.server.expect(r"The web console is at (http://[\d.:]+)")[1]
        self.curl = Curl(self.server.account)
        self.curl.store(self.file("pay.txt", PAYROLL), "pay.txt")
        self.browser = self.own(Chromium(self.folder))

    def log_in(self, role, page=""):
        self.site.run("operator", "desk", "--role", role, stdin=f"{PASSWORD}\n".encode())
        self.browser.open(f"{self.url}/#/{page}")
        self.browser.type("Name", f"desk{TAB}{PASSWORD}{ENTER}")
        self.browser.see(f"desk ({role})")

    def visit(self, page, text):
        self.browser.open(f"{self.url}/#/{page}")
        self.browser.see(text, "main")

    def looks(self):
        return [record["who"] for record in self.site.report("operator") if record.get("function") == "VIEW"]

    def test_an_operator_finds_previews_and_resends_a_batch_and_runs_a_list(self):
        browser, fetched = self.browser, self.folder / "fetched"
        self.curl.fetch("pay.txt", fetched)
        self.server.await_idle()
        self.site.add("BANK", "transfers.ach", samples.payroll())
        self.log_in("operator")

        browser.press(f"/PAY.{ENTER}")
        browser.see("pay.txt", "table")
        self.assertNotIn("transfers.ach", browser.text())
        browser.click("pay.txt")
        browser.see("Transmitted to a partner")
        browser.see("Send", HISTORY)
        self.assertEqual(self.looks(), [])
        browser.click("Preview")
        browser.see("0002 PAY 3875.50", CONTENT)
        self.assertEqual(self.looks(), ["desk"])
        browser.type("Show as", "Hex")
        browser.see("30 30 30 31 20 50 41 59", CONTENT)
        browser.click("Download")
        self.assertEqual(until(lambda: list(browser.downloads.glob("pay.txt")), "the file")[0].read_bytes(), PAYROLL)

        browser.click("Send again")
        browser.see(f"It was sent to {USER}", "dialog")
        browser.press(ENTER)
        self.assertEqual(browser.text("dialog[open]"), "")
        self.assertIn("T", self.site.batch("pay.txt").flags)
        browser.click("Send again")
        browser.click("Send again")
        browser.see("Waiting", "h1")
        fetched.unlink()
        self.curl.fetch("pay.txt", fetched)
        self.assertEqual(fetched.read_bytes(), PAYROLL)
        browser.see("Sent", "h1")

        # It goes out again behind an open question, whose answer must then not send it once more.
        browser.click("Send again")
        self.site.run("statflg", "--number", "1", "--off", "T")
        self.curl.fetch("pay.txt", fetched)
        self.server.await_idle()
        browser.click("Send again")
        browser.see("nothing was done", "dialog")
        browser.click("Cancel")
        self.assertIn("T", self.site.batch("pay.txt").flags)

        browser.click("Auto connect")
        browser.click("Run now: PAYMENTS")
        browser.click("Run now")
        self.assertEqual(await_run(self.server, "PAYMENTS").sent, 1)
        self.assert_same((self.bank / "transfers.ach").read_bytes(), samples.payroll())
        browser.see("Sent 1 batch", '[aria-label="Past runs"]')
        browser.click("just now")
        browser.see("transfers.ach", '[aria-label="Steps"]')
        browser.click("DT000001")
        browser.see("STOR transfers.ach", "pre")
        self.assertEqual(browser.complaints(), [])

    def test_an_admin_uploads_deletes_and_sets_a_password(self):
        browser = self.browser
        self.log_in("admin", "batches")
        browser.click("Upload a batch")
        browser.type("File", str(self.file("scans.zip", samples.binary())))
        browser.type("Mailbox", f"BANK{ENTER}")
        browser.see("scans.zip", "h1")
        self.assert_same(self.site.extract(self.site.batch("scans.zip")), samples.binary())
        browser.click("Delete")
        browser.see("It is still waiting", "dialog")
        browser.click("Delete")
        browser.see("Deleted", "h1")
        self.assertIn("D", self.site.batch("scans.zip").flags)

        self.visit(f"partners/{USER}", "Its own mailbox")
        browser.click("Set password")
        browser.type("New password", f"Another-2026{ENTER}")
        browser.see(f"{USER} has a new password")
        self.assertRaises(Failed, self.curl.names)
        browser.see("Logon refused", "h1")
        browser.click("Grant a mailbox")
        browser.type("Mailbox", f"BANK{ENTER}")
        browser.see("Tick at least one right", "dialog")
        browser.press(f"{TAB} {ENTER}")
        browser.see("May add", '[aria-label="Grants"]')

        browser.click("Console")
        browser.type("Command", f"$$DISABLE L=PAYMENTS{ENTER}")
        browser.see("PAYMENTS DISABLED", "[role=log]")
        self.site.run("console", "$$ENABLE L=PAYMENTS")
        self.server.connect("PAYMENTS")
        browser.see("AUTO CONNECT COMPLETE FOR PAYMENTS", "[role=log]")
        browser.press(UP)
        self.assertEqual(browser.evaluate("return document.activeElement.value"), "$$DISABLE L=PAYMENTS")
        browser.press(ESCAPE + "4")
        browser.click("Disable")
        browser.click("Disable")
        browser.see("Disabled", '[aria-label="Lists"]')
        browser.click("Enable")
        browser.see("Idle", '[aria-label="Lists"]')
        self.assertEqual(browser.complaints(), [])

        browser.click("Log out")
        browser.see("Password or token")
        browser.open(f"{self.url}/")
        browser.see("Password or token")

    def test_hostile_text_stays_text_and_every_page_fits_a_narrow_window(self):
        browser = self.browser
        for name in HOSTILE:
            self.curl.store(self.file("hostile", HOSTILE[0].encode()), name)
        self.log_in("admin")
        browser.resize(360, 800)
        for page, text in PAGES.items():
            self.visit(page, text)
            self.assertLessEqual(browser.evaluate("return document.documentElement.scrollWidth"), 360, page)
        for page in ("log", f"partners/{USER}", "batches"):
            self.visit(page, HOSTILE[0])
            browser.see(HOSTILE[1])
        browser.click(HOSTILE[0])
        browser.click("Preview")
        browser.see(HOSTILE[0], CONTENT)
        browser.click("Delete")
        browser.see(HOSTILE[0], "dialog")
        self.assertTrue(browser.evaluate("return document.title").startswith(HOSTILE[0]))
        self.assertEqual(browser.evaluate("return document.querySelectorAll('body script, [onerror]').length"), 0)
        self.assertEqual(browser.complaints(), [])

        # The same check does notice a breach of the policy.
        browser.evaluate("document.body.setAttribute('style', 'color: red')")
        self.assertIn("Content Security Policy", until(browser.complaints, "a complaint")[0])

    def test_a_refresh_keeps_focus_and_selection_and_a_dead_server_is_shown(self):
        browser = self.browser
        self.log_in("operator", "batches/1")
        browser.see("Receive", HISTORY)
        created = datetime.fromisoformat(json.loads(self.site.run("list", "--json"))[0]["created"])
        browser.see(f"{created.astimezone(TOKYO):%Y-%m-%d %H:%M:%S}", '[aria-label="Details"]')
        browser.evaluate("""document.querySelector('.heading .grave').focus();
            getSelection().selectAllChildren(document.querySelector('h1 bdi'))""")
        self.curl.fetch("pay.txt", self.folder / "fetched")
        browser.see("Sent", "h1")
        kept = browser.evaluate("return [document.activeElement.innerText, getSelection().toString()]")
        self.assertEqual(kept, ["Delete", "pay.txt"])
        self.server.stop()
        browser.see("This page may be out of date")

    def test_a_viewer_has_no_controls_that_change_or_reveal(self):
        changes = {"Upload a batch", "Preview", "Download", "Delete", "Set password", "Add SSH key", "Grant a mailbox"}
        changes |= {"Run now: PAYMENTS", "Disable", "Start tracing"}

        def offered(role):
            self.log_in(role)
            found = set()
            for page, text in PAGES.items():
                self.visit(page, text)
                found |= self.browser.controls()
            self.assertEqual(self.browser.complaints(), [])
            self.browser.click("Log out")
            self.browser.see("Password or token")
            return found & changes

        self.assertEqual(offered("viewer"), set())
        self.assertEqual(offered("operator"), changes - {"Set password", "Add SSH key", "Grant a mailbox"})
        self.assertEqual(offered("admin"), changes)
