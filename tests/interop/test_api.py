"""The API and the metrics, as a program uses them."""

import csv
import dataclasses
import ftplib
import io
import os
import re
import time
from urllib.parse import quote, urlencode

from harness import loopback, process, server
from harness.api import Api
from harness.case import Case
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.server import Run, await_run
from harness.sftp_clients import new_key
from harness.waiting import until

ROLES = ["viewer", "operator", "admin"]
# Written out apart from the code. Every other GET needs a viewer, and every other change an operator.
NEEDS = {
    "GET batches/{number}/content": "operator",
    "GET batches/{number}/preview": "operator",
    "POST console": "viewer",
    "DELETE session": "viewer",
    "PUT partners/{name}/password": "admin",
    "POST partners/{name}/keys": "admin",
    "DELETE partners/{name}/keys": "admin",
    "POST partners/{name}/grants": "admin",
    "DELETE partners/{name}/grants": "admin",
}


class ApiCase(Case):
    def setUp(self):
        super().setUp()
        self.site = self.new_site(options=f"HTTP_SERVER_PORT='{loopback.HOST}',0 FTP_LOGON_FAILURE_LIMIT=2", rest=self.rest())
        self.server = self.serve(self.site)
        self.api, self.stranger, self.ftp = Api.of(self.server, "admin"), Api.of(self.server), Ftplib(self.server.account)

    def rest(self):
        return ""

    def log_in(self, name, password, headers=None):
        form = {"Content-Type": "application/x-www-form-urlencoded", **(headers or {})}
        return self.stranger.ask("POST", "/login", urlencode({"name": name, "password": password}), form)


class Access(ApiCase):
    def test_each_role_is_refused_what_it_may_not_do_and_a_stranger_everything(self):
        clients, paths = {role: Api.of(self.server, role) for role in ROLES}, self.api.get("openapi.json")["paths"]
        routes = [(method.upper(), path.removeprefix("/api/v1/")) for path in paths for method in paths[path]]
        self.assertLessEqual(set(NEEDS), {f"{method} {path}" for method, path in routes})
        for method, path in routes:
            least = NEEDS.get(f"{method} {path}", "viewer" if method == "GET" else "operator")
            for verb in [method, "HEAD"] if method == "GET" else [method]:
                target = re.sub(r"{\w+}", "1", path)
                self.assertEqual(self.stranger.ask(verb, target).status, 401, f"{verb} {path}")
                for role, client in clients.items():
                    status = client.ask(verb, target).status
                    self.assertEqual(status in (401, 403), ROLES.index(role) < ROLES.index(least), f"{role} {verb} {path}: {status}")
        closed = {path: self.stranger.ask("GET", path).status for path in ["/metrics", "openapi.json", "/app.js", "/other", "/"]}
        self.assertEqual(list(closed.values()), [401, 401, 401, 401, 303])
        self.assertEqual([self.stranger.ask("GET", path).status for path in ["/healthz", "/login"]], [200, 200])
        for command, least in {"$$LIST FTP": 0, "$$DIALOG FTPON=ACME": 1, "$$STOP RMT=ACME": 1, "$$REFRESH ODF": 2, "$$STOP FTP": 2, "$$SHUT": 2}.items():
            refused = [client.ask("POST", "console", {"command": command}).status == 403 for client in clients.values()]
            self.assertEqual(refused, [rank < least for rank in range(3)], command)

    def test_a_browser_s_session_needs_its_csrf_token_and_ends_with_its_account(self):
        self.site.run("operator", "Pat", "--role", "operator", stdin=b"open sesame\n")
        self.assertEqual(self.log_in("pat", "open sesame", {"Origin": "http://elsewhere.example"}).status, 403)
        cookie = self.log_in("PAT", "open sesame").headers["Set-Cookie"]
        self.assertRegex(cookie, "HttpOnly; SameSite=Strict")
        browser = dataclasses.replace(self.stranger, headers={"Cookie": cookie.split(";")[0]})
        token = browser.get("session")["csrf_token"]
        add = lambda headers: browser.ask("POST", "batches?mailbox=ACME&name=x", b"data", headers).status
        self.assertEqual([add({}), add({"X-CSRF-Token": token[::-1]}), add({"X-CSRF-Token": token})], [403, 403, 201])
        self.site.run("operator", "pat", "--role", "operator", stdin=b"another\n")
        self.assertEqual(browser.ask("GET", "session").status, 401)
        self.site.run("operator", "admin", "--role", "viewer", stdin=b"demoted\n")
        self.assertEqual(self.api.get("session")["role"], "viewer")
        self.site.run("token", "admin", "--revoke")
        self.assertEqual(self.api.ask("GET", "session").status, 401)

    def test_a_partner_s_password_opens_nothing_and_guessing_is_blocked(self):
        self.assertEqual(self.stranger.ask("GET", "session", headers={"Authorization": f"Bearer {server.PASSWORD}"}).status, 401)
        right = (self.site.path / "demo/admin-password").read_text().strip()
        tried = [("admin", "typo"), ("admin", right), (server.USER, server.PASSWORD), ("admin", "guess"), ("admin", right)]
        self.assertEqual([self.log_in(*attempt).status for attempt in tried], [401, 303, 401, 401, 429])
        self.assertNotIn(self.api.headers["Authorization"].split()[1], (self.site.path / "access").read_text())

    def test_off_loopback_it_needs_tls(self):
        self.site.edit_odf(f"HTTP_SERVER_PORT='{loopback.HOST}',0", "HTTP_SERVER_PORT=0")
        self.server.kill()
        secure = Api.of(self.serve(self.site))
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        token = self.site.run("token", "pat", "--role", "viewer").decode()
        self.assertIn("; Secure", secure.ask("POST", "/login", urlencode({"password": token}), form).headers["Set-Cookie"])
        self.assertIsNotNone(secure.tls)
        self.site.edit_odf("SSL=YES", "")
        self.assertRaisesRegex(process.Failed, "needs TLS", self.site.run, "check")


class Batches(ApiCase):
    def test_a_batch_goes_up_and_down_in_a_stream_and_a_cut_upload_stays_incomplete(self):
        content = os.urandom(20 * MIB + 1)
        pieces = (content[at : at + MIB] for at in range(0, len(content), MIB))
        batch = self.api.done("POST", "batches?mailbox=acme&name=large", pieces)
        self.assert_same(self.api.ask("GET", f"batches/{batch['number']}/content").body, content)
        with self.ftp.session() as ftp:
            self.assert_same(get(ftp, "large"), content)
            self.assertEqual(self.api.done("POST", "batches/1/resend")["flags"], "ARX")
            self.assertEqual(self.api.done("DELETE", "batches/1")["flags"], "ADRX")
            self.assertRaises(ftplib.error_perm, get, ftp, "large")
        story = [(record["function"], record["who"]) for record in reversed(self.api.get("batches/1/history")["records"])]
        self.assertEqual(story, [("ADD", "admin"), ("VIEW", "admin"), ("REQ", "ACME"), ("STATFLG", "admin"), ("DEL", "admin")])

        cut = self.api.connect()
        cut.request("POST", "/api/v1/batches?mailbox=ACME&name=cut", b"half", {**self.api.headers, "Content-Length": "8"})
        until(lambda: self.api.get("batches?name=cut")["batches"], "the upload to begin")
        cut.close()
        until(lambda: self.api.get("log?failed=true&number=2")["records"], "its failure to be logged")
        self.assertEqual((self.api.get("batches/2")["flags"], self.api.ask("POST", "batches/2/resend").status), ("IAX", 409))
        faulty = ["batches?mailbox=no+such&name=x", "batches?mailbox=A&name=a%0Ab", "batches?mailbox=A&name=empty", "batches?name=x"]
        for path in faulty:
            response = self.api.ask("POST", path, b"")
            self.assertEqual((response.status, list(response.json)), (400, ["error"]), path)

    def test_a_part_or_a_wrapping_is_not_taken_for_the_file(self):
        for header in [{"Content-Range": "bytes 96-99/100"}, {"Content-Encoding": "gzip"}, {"Content-Type": "Multipart/Form-Data"}]:
            self.assertEqual(self.api.ask("POST", "batches?mailbox=A&name=x", b"part", header).status, 415, header)
        self.assertEqual(self.api.ask("POST", "console", {"command": "x" * 140_000}).status, 413)
        self.assertEqual((self.site.batches(), list(self.api.ask("PUT", "batches").json)), ([], ["error"]))

    def test_a_change_whose_client_goes_away_is_logged_and_a_shutdown_waits_for_an_upload(self):
        self.site.add("ACME", "line", b"x\n" * 25, "--text", "--split", "1")
        for number in range(1, 26):
            hasty = self.api.connect()
            hasty.request("DELETE", f"/api/v1/batches/{number}", headers=self.api.headers)
            time.sleep(number / 10_000)
            hasty.close()
        slow = self.api.connect()
        slow.request("POST", "/api/v1/batches?mailbox=ACME&name=slow", b"half", {**self.api.headers, "Content-Length": "8"})
        until(lambda: self.api.get("batches?name=slow")["batches"], "the upload to begin")
        self.api.done("POST", "console", {"command": "$$SHUTDOWN"})
        slow.send(b"rest")
        self.assertEqual(slow.getresponse().status, 201)
        slow.close()
        until(lambda: not self.server.running(), "the server to stop")
        logged = {record["number"] for record in self.site.report("operator") if record["function"] == "DEL"}
        self.assertEqual({batch.number for batch in self.site.batches() if "D" in batch.flags}, logged)

    def test_search_and_the_log_page_from_the_newest(self):
        self.site.add("BULK", "line", b"x\n" * 700, "--text", "--split", "1")
        with self.ftp.session() as ftp:
            put(ftp, "Größe Payroll.ACH", b"1")
        for path, rows, count in [("batches?mailbox=B*", "batches", 700), ("log?mailbox=BULK", "records", 700)]:
            numbers, before = [], ""
            while before is not None:
                page = self.api.get(f"{path}&limit=99&before={before}")
                numbers, before = numbers + [row["number"] for row in page[rows]], page["next"]
            self.assertEqual(numbers, list(range(count, 0, -1)))
        found = lambda query: [batch["number"] for batch in self.api.get(f"batches?limit=2&{query}")["batches"]]
        for query in [f"name={quote('GRÖße pay')}", "name=.a", "sender=acme", "flags=XC", "not_flags=added", "mailbox=acme&from=20200101&to=9999-12-31"]:
            self.assertEqual(found(query), [701], query)
        self.assertEqual([found("to=2020-01-01T08:00"), found("name=payrolls"), found("mailbox=BULK")], [[], [], [700, 699]])

    def test_a_hostile_name_stays_text_and_content_is_shown_in_rows(self):
        name = '=cmd("<script>")\\; größe'
        self.site.add("ACME", name, "PAY 0001PAY 0002".encode("cp037"), "--lrecl", "8")
        self.site.add("ACME", "once", b"secret", "--transmit-once")
        preview = self.api.get("batches/1/preview")
        self.assertEqual((preview["as"], [row["text"] for row in preview["rows"]]), ("ebcdic", ["PAY 0001", "PAY 0002"]))
        self.assertEqual(self.api.get("batches/1/preview?as=hex&offset=14")["rows"], [{"offset": 14, "text": "02", "hex": "F0 F2"}])
        headers = self.api.ask("GET", "batches/1/content").headers
        self.assertRegex(headers["Content-Disposition"], r"""^attachment; filename="[\w.-]+"; filename\*=UTF-8''[\w%.-]+$""")
        self.assertEqual((headers["Content-Type"], headers["X-Content-Type-Options"]), ("application/octet-stream", "nosniff"))
        rows = csv.DictReader(io.StringIO(self.api.ask("GET", "log.csv?number=1").body.decode()))
        self.assertEqual([(row["function"], row["batch_id"]) for row in rows], [(doing, f"'{name}") for doing in ["VIEW"] * 3 + ["ADD"]])
        self.assertEqual([self.api.ask("GET", f"batches/{path}").status for path in ["2/content", "2/preview", "3"]], [409, 409, 404])


class Watching(ApiCase):
    def test_a_partner_s_failures_are_explained_and_its_way_in_is_mended(self):
        for _ in range(2):
            self.assertRaises(ftplib.error_perm, Ftplib(dataclasses.replace(self.server.account, password="new")).names)
        self.assertEqual([record["text"] for record in self.api.get("partners/acme")["logon_failures"]], ["wrong password"] * 2)
        self.assertEqual([(block["address"], block["names"]) for block in self.api.get("blocks")["blocks"]], [(loopback.HOST, ["ACME"])])
        self.api.done("PUT", "partners/ACME/password", {"password": "new"})
        self.api.done("DELETE", f"blocks/{loopback.HOST}")
        self.api.done("POST", "partners/ACME/grants", {"mailbox": "pay*", "rights": "add"})
        key = self.api.done("POST", "partners/ACME/keys", {"key": new_key(self.folder / "key").read_text()})["keys"][0]
        with Ftplib(dataclasses.replace(self.server.account, password="new")).session() as ftp:
            put(ftp, "/PAY1/x", b"1")
        self.api.done("DELETE", f"partners/ACME/keys?fingerprint={quote(key['fingerprint'])}")
        self.api.done("DELETE", "partners/ACME/grants?mailbox=PAY*&rights=ALL")
        (partner,) = self.api.get("partners?name=cm")["partners"]
        self.assertEqual((partner["last_contact"]["function"], partner["keys"], partner["grants"]), ("ADD", [], []))
        self.assertEqual(len([record for record in self.api.get("log?who=admin")["records"] if record["function"] == "ACCESS"]), 6)

    def test_the_overview_and_the_metrics_follow_transfers(self):
        with self.ftp.session() as ftp:
            put(ftp, "one", b"12345")
            put(ftp, "two", b"123")
            get(ftp, "one")
            self.assertRaises(ftplib.error_perm, put, ftp, "/OTHER/x", b"1")
            with ftp.transfercmd("STOR slow") as data:
                data.sendall(b"1234567")
                until(lambda: [one["bytes_done"] for one in self.api.get("overview")["sessions"]] == [7], "progress to show")
                overview, text = self.api.get("overview?overdue_hours=0"), self.api.ask("GET", "/metrics").body.decode()
        totals = {name: sum(period[name] for period in overview["traffic"]) for name in ["bytes_collected", "sent", "failures"]}
        self.assertEqual(totals, {"bytes_collected": 8, "sent": 1, "failures": 1})
        self.assertEqual(([one["oldest"]["name"] for one in overview["overdue"]], overview["failures"][0]["failure"]), (["two"], 29))
        # Debian's package belongs to Debian's Python.
        parse = "import sys\nfrom prometheus_client.parser import text_string_to_metric_families as read\n"
        parse += "for family in read(sys.stdin.read()):\n for one in family.samples: print(one.name, *one.labels.values(), one.value)"
        samples = process.run(["/usr/bin/python3", "-c", parse], stdin=text.encode()).decode().replace("restante_", "").splitlines()
        wanted = ["transfers_total in 2", "transfer_bytes_total out 5", "failures_total 29 1", "sessions ftp 1", "waiting_batches ACME 1"]
        self.assertLessEqual({*wanted, "commit_seconds_bucket +Inf 3"}, {sample.removesuffix(".0") for sample in samples})
        self.assertIn("RST030W", [said["id"] for said in self.api.get("messages")["messages"]])


class Lists(ApiCase):
    def rest(self):
        self.far = self.serve(self.new_site("far")).account
        return f"""NAME=BANK TYPE=FTP_SERVER &IPADDR={self.far.host} &PORTNO={self.far.port} SENDPASV=YES SSL_POLICY=DISALLOWED
            &USERID={server.USER} &PASSWORD={server.PASSWORD} &SENDPATH='/{server.USER}'
            *CONNECT
            LISTNAME=NIGHTLY TYPE=FTP TIME=02:00
              BANK"""

    def test_a_list_is_disabled_enabled_and_run_and_its_dialog_is_kept(self):
        self.site.add("BANK", "wages", b"1")
        self.api.done("POST", "console", {"command": "$$DIALOG FTPON=BANK"})
        self.api.done("POST", "lists/nightly/disable")
        self.assertEqual([run["enabled"] for run in self.api.get("schedule?days=2")["runs"]][:1], [False])
        self.assertEqual([self.api.ask("POST", f"lists/{name}/run").status for name in ["NIGHTLY", "OTHER"]], [409, 404])
        self.api.done("POST", "lists/NIGHTLY/enable")
        self.api.done("POST", "lists/NIGHTLY/run")
        run = await_run(self.server, "NIGHTLY")
        self.assertEqual(run, Run(sent=1, collected=0))
        until(lambda: self.api.get("lists")["lists"][0]["last_run"]["failure"] == 0, "the run to be logged")
        (dialog,) = self.api.get("dialogs?remote=BANK")["dialogs"]
        text = self.api.ask("GET", f"dialogs/{dialog['name']}").body.decode()
        self.assertTrue("STOR" in text and server.PASSWORD not in text)
        self.assertEqual(self.api.ask("GET", "dialogs/..%2Faccess").status, 404)

    def test_a_refused_step_counts_as_one_failure(self):
        self.site.edit_odf(f"&SENDPATH='/{server.USER}'", "&SENDPATH='/OTHER'")
        self.site.run("console", "$$REFRESH ODF")
        self.site.add("BANK", "wages", b"1")
        self.server.connect("NIGHTLY")
        until(lambda: self.api.get("lists")["lists"][0]["last_run"], "the run to be logged")
        self.assertEqual(sum(period["failures"] for period in self.api.get("overview")["traffic"]), 1)
