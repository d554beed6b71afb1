"""Operating a cluster as one site: access, limits, the console and the pages, from whichever node."""

import contextlib
import ftplib
import os
import pty
import select
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from harness import loopback
from harness.api import Api
from harness.chromium import ENTER, TAB, Chromium
from harness.cluster import ClusterCase, keywords
from harness.postgres import shared
from harness.process import Failed
from harness.python_ftp import Ftplib, get, put
from harness.server import PASSWORD, USER
from harness.sftp_clients import OpenSsh, new_key
from harness.waiting import until

PORTS = f"HTTP_SERVER_PORT='{loopback.HOST}',0 SFTP_SERVER_PORT='{loopback.HOST}',0"


def session(node, **changes):
    return Ftplib(replace(node.account, **changes)).session()


def reply(call, *arguments):
    """The code of a refusal, or None."""
    try:
        call(*arguments)
    except ftplib.Error as error:
        return str(error)[:3]


def logon(node, password=PASSWORD):
    with contextlib.ExitStack() as stack:
        return reply(stack.enter_context, session(node, password=password)) or "230"


def sftp(node, key):
    client = OpenSsh(loopback.HOST, node.sftp_account.port, USER, key, key.with_name("known"))
    return client.trust(node.site.path / "certs/ssh_host_ed25519_key.pub").sftp


def console(site, command):
    return site.run("console", command).decode()


def metric(api, name):
    lines = api.ask("GET", "/metrics").body.decode().splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(f"restante_{name} "))


class ClusterOperating(ClusterCase):
    def two(self, *, options="", store=None, **more):
        store = store or self.shared_folder()
        self.cluster = self.new_cluster(2, options=f"{PORTS} {options}", store=store, **more).start()
        return self.cluster.nodes

    def terminal(self, site):
        """Returns a function that gives what `restante console` has shown since it was last called."""
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        self.addCleanup(os.close, theirs)
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        prompt = self.enterContext(subprocess.Popen(site.command("console"), env={"TERM": "xterm"}, **streams))
        self.addCleanup(prompt.kill)
        return lambda: os.read(ours, 1 << 16).decode() if select.select([ours], [], [], 0.3)[0] else ""

    def test_a_change_of_access_on_any_node_counts_on_all(self):
        one, other = self.two()
        self.assertEqual([(node.site.path / "access").exists() for node in (one, other)], [False, False])
        one.site.run("passwd", USER, stdin=b"second\n")
        self.assertEqual([logon(other), logon(other, "second/third/third"), logon(one, "third")], ["530", "230", "230"])
        admin = replace(Api.of(other), headers=Api.of(one, "admin").headers)
        admin.done("PUT", f"partners/{USER}/password", {"password": PASSWORD})

        with session(other) as ftp:
            with ThreadPoolExecutor(8) as pool:
                list(pool.map(lambda n: (one, other)[n % 2].site.run("grant", USER, "ADD", f"BOX{n}"), range(8)))
            self.assertEqual(len(Api.of(one, "viewer").get(f"partners/{USER}")["grants"]), 8)
            # A session that is open learns of another node's change within a second.
            until(lambda: reply(ftp.cwd, "/BOX0") is None, "the open session to get its grant")
            put(ftp, "granted", b"x")
            one.site.run("revoke", USER, "ADD", "BOX0")
            until(lambda: reply(put, ftp, "revoked", b"x") == "550", "the open session to lose its grant")

        one.stop()
        one.site.run("passwd", USER, "--ssh-key", new_key(self.folder / "key"))
        self.assertIn("/BOX7", sftp(other, self.folder / "key")("ls -1 /"))
        one.site.run("token", "admin", "--revoke")
        self.assertEqual(admin.ask("GET", "session").status, 401)

    def test_migrate_carries_access_there_and_back(self):
        site = self.new_site()
        site.add(USER, "waiting", b"x")
        site.run("grant", USER, "ALL", "FIRST")
        embedded, before = site.odf.read_text(), (site.path / "access").read_text()
        site.edit_odf("*REMOTES", f"  {keywords(shared().new_database().url, self.shared_folder())}\n*REMOTES")
        self.assertRaisesRegex(Failed, "migrate --to cluster", site.run, "grant", USER, "ALL", "EARLY")
        site.run("migrate", "--to", "cluster")
        self.assertIn(b"on FIRST", site.run("grant", USER, "ALL", "SECOND"))
        self.assertEqual((site.path / "access.old.1").read_text(), before)

        (site.path / "access").write_text("restante-access 1\n")
        node = self.serve(site)
        node.expect("RST151W")
        self.assertEqual(logon(node, f"{PASSWORD}/later/later"), "230")
        node.stop()
        site.run("migrate", "--to", "embedded")
        site.odf.write_text(embedded)
        self.assertEqual((site.path / "access.old.2").read_text(), "restante-access 1\n")
        self.assertIn(f"grant {USER} ADD,DIR,REQ,DEL SECOND", (site.path / "access").read_text())
        self.assertEqual(logon(self.serve(site), "later"), "230")
        self.assertFalse([file for file in site.repository.rglob("*.jnl") if b"argon2" in file.read_bytes()])

    def test_the_logon_limit_counts_every_living_node(self):
        one, other = self.two(rest="MAX_REMOTE_LOGON=1", lease=4)
        for node in (one, other, one, other):
            with session(node) as ftp:
                ftp.quit()
        with session(one):
            self.assertEqual(logon(other), "538")
            one.pause()
            until(lambda: logon(other) == "230", "the paused node's session to stop counting")
            one.resume()
            one.expect("RST133W")
            until(lambda: logon(other) == "538", "it to count again")
            one.kill()
            until(lambda: logon(other) == "230", "the dead node's session to stop counting")

    def test_one_console_sees_and_stops_what_goes_on_at_another_node(self):
        mute = self.enterContext(socket.create_server((loopback.HOST, 0)))
        rest = f"""NAME=BANK TYPE=FTP_SERVER &IPADDR={loopback.HOST} &PORTNO={mute.getsockname()[1]} &PASSWORD=x
            &RECVPATH='/'\n*CONNECT\nLISTNAME=PAY TYPE=FTP\nBANK"""
        one, other = self.two(options="FTP_LOGON_FAILURE_LIMIT=2", rest=rest)
        api, far = Api.of(one, "operator"), Api.of(other, "viewer")
        with session(one) as near_ftp, session(other) as far_ftp:
            put(far_ftp, "counted once", b"x")
            until(lambda: metric(far, 'transfers_total{direction="in"}') == 1, "the upload to be counted")
            self.assertEqual([metric(api, 'transfers_total{direction="in"}'), metric(api, "batches")], [0, 1])
            console(other.site, "$$CONNECT L=PAY")
            until(lambda: "FTPC0001@node2 RMT=BANK" in console(one.site, "$$LIST FTP"), "the call")
            shown = console(one.site, "$$LIST FTP")
            self.assertRegex(shown, r"(?s)2 OF 2000 .*ID=FTPS0001@node1 .*ID=FTPS0001@node2 .*PAY IS RUNNING ON node2")
            self.assertEqual([(row["running"], row["node"]) for row in api.get("lists")["lists"]], [(True, "node2")])
            self.assertEqual(api.get(f"partners/{USER}")["nodes"], ["node1", "node2"])
            self.assertEqual(sorted(row["node"] for row in api.get("overview")["sessions"]), ["node1", "node2", "node2"])

            console(one.site, "$$STOP FTPTHRD=FTPS0001@node2")
            self.assertEqual(reply(far_ftp.getresp), "421")
            console(one.site, "$$STOP L=PAY I")
            other.expect("CMB047I")
            self.assertRaisesRegex(Failed, "CMB181I", console, one.site, "$$STOP RMT=BANK")
            near_ftp.voidcmd("NOOP")

        self.assertEqual([logon(other, "wrong"), logon(other, "wrong"), logon(other)], ["530", "530", "421"])
        self.assertEqual([block["node"] for block in api.get("blocks")["blocks"]], ["node2"])
        api.done("DELETE", f"blocks/{loopback.HOST}")
        self.assertEqual(logon(other), "230")
        heard = lambda: [said["node"] for said in api.get("messages")["messages"] if said["id"] == "CMB251E"]
        until(lambda: heard() == ["node2", "node2"], "the other node's messages")
        self.assertEqual([line for line in one.lines if "CMB251E" in line], [])

        screen = self.terminal(one.site)
        until(lambda: other.send(signal.SIGHUP) or "[node2] " in screen(), "a terminal to show its refresh")

        one.stop()
        with session(other):
            self.assertIn(f"@node2 RMT={USER}", console(one.site, "$$LIST FTP"))
        one = self.cluster.restart(0)
        other.pause()
        self.assertIn("NODE node2 DID NOT ANSWER", console(one.site, "$$LIST FTP"))
        self.assertIn("NODE=node2 SILENT", console(one.site, "$$LIST NODES"))

    def test_a_node_that_differs_is_reported_and_a_browser_stays_logged_in(self):
        one, other = self.two()
        other.site.edit_odf("*REMOTES", "** A comment\n  FTP_PASV_ADDRESS=127.0.0.1\n*REMOTES")
        other.site.edit_odf("ONEBATCH=YES", "ONEBATCH=NO")
        other.site.script("EXTRA", "say 1")
        console(other.site, "$$REFRESH ODF")
        one.expect(r"RST154W - NODE node2 DIFFERS FROM THIS NODE IN \*REMOTES, scripts/$")
        other.expect("RST154W - NODE node1")
        self.assertRegex(console(one.site, "$$LIST NODES"), r"node1 SERVING .*THIS NODE.*\n.*node2 SERVING .* DIFFERS IN \*REM")
        self.assertEqual(metric(Api.of(one, "viewer"), "nodes_differing"), 1)

        other.site.run("operator", "desk", "--role", "operator", stdin=b"desk password\n")
        browser = self.own(Chromium(self.folder))
        first, second = (f"http://{loopback.HOST}:{Api.of(node).port}/" for node in (one, other))
        browser.open(first)
        browser.type("Name", f"desk{TAB}desk password{ENTER}")
        browser.see("The settings of node2 differ from those of node1")
        with session(one) as ftp:
            browser.open(second)
            browser.see("node2 (this one)")
            browser.see("On node1")
            browser.click("End FTPS0001@node1")
            browser.click("End session")
            self.assertEqual(reply(ftp.getresp), "421")
        browser.open(f"{second}#/console")
        browser.see("[node1] NODE node2 DIFFERS")
        self.assertEqual(browser.complaints(), [])

        other.site.edit_odf("ONEBATCH=NO", "ONEBATCH=YES")
        (other.site.path / "scripts/EXTRA.rexx").unlink()
        console(other.site, "$$REFRESH ODF")
        one.expect("RST155I - NODE node2")

    def test_a_file_just_sent_is_known_at_the_other_node_while_its_session_lasts(self):
        one, other = self.two(rest="NAME=DROP TYPE=FTP_CLIENT VIEW=FOLDERS")
        one.site.run("passwd", "DROP", stdin=f"{PASSWORD}\n".encode())
        one.site.add("DROP", "report", b"waits for the partner")
        with session(other, user="DROP") as far:
            with session(one, user="DROP") as near:
                put(near, "report.part", b"12345")
                self.assertEqual(far.size("report.part"), 5)
                far.rename("report.part", "pay")
                self.assertEqual([reply(near.size, "report.part"), near.size("pay")], ["550", 5])
                near.rename("pay", "wages")
                self.assertEqual(sorted(far.nlst()), ["report", "wages"])
                put(near, "report", b"the partner's own")
                far.delete("report")
                self.assertEqual(get(near, "report"), b"waits for the partner")
            until(lambda: reply(far.size, "wages") == "550", "the upload to be forgotten")
        flags = {(batch.batch_id, batch.bytes): "D" in batch.flags for batch in one.site.batches()}
        self.assertEqual(flags, {("report", 21): False, ("wages", 5): False, ("report", 17): True})

    def test_an_outage_is_named_and_is_never_a_permanent_refusal(self):
        database, store = shared().new_database(), self.shared_folder()
        relay = self.relay(database.port)
        rest, limit = "NAME=DROP TYPE=FTP_CLIENT VIEW=FOLDERS", "FTP_LOGON_FAILURE_LIMIT=2"
        node, _ = self.two(options=limit, rest=rest, store=store, database=replace(database, port=relay.port))
        node.site.run("passwd", "DROP", stdin=f"{PASSWORD}\n".encode())
        api = Api.of(node, "viewer")
        health = lambda: api.ask("GET", "/healthz").body.decode().splitlines()
        self.assertRegex(console(node.site, "$$LIST FILES"), rf"(?s)VCF .*the database.*VBQ01 AL,CC {store}/vbq01")
        with session(node) as mailbox, session(node, user="DROP") as folders, session(node, user="DROP") as late:
            for ftp in (mailbox, folders):
                put(ftp, "there", b"x")
            data = late.transfercmd("STOR late")
            data.sendall(b"123")
            relay.cut()
            until(lambda: health() == ["unavailable", "the database is away"], "the outage")
            self.assertEqual([logon(node), logon(node, "wrong"), logon(node, "a/b/b")], ["421"] * 3)
            new_key(self.folder / "key")
            with self.assertRaises(Failed) as refused:
                sftp(node, self.folder / "key")("ls")
            self.assertNotIn("Permission denied", str(refused.exception))
            self.assertEqual(api.ask("GET", "session").status, 503)
            self.assertIn("RST159W", console(node.site, "$$LIST FTP"))

            folders.sendcmd("RNFR there")
            commands = [(folders, verb) for verb in ("RNTO here", "MKD there", "CWD there", "MLST there")]
            commands += [(ftp, f"{verb} there") for ftp in (mailbox, folders) for verb in ("SIZE", "MDTM", "DELE")]
            codes = [reply(ftp.sendcmd, command) for ftp, command in commands]
            for ftp in (mailbox, folders):
                codes += [reply(ftp.nlst), reply(ftp.dir), reply(get, ftp, "there"), reply(put, ftp, "new", b"x")]
            self.assertEqual(codes, ["451"] * 18)

            data.close()
            until(lambda: len(list(store.glob("vbq01/*"))) == 3, "the upload to wait for its commit")
            relay.mend()
            late.voidresp()
            self.assertEqual(folders.size("late"), 3)

            relay.cut()
            store.rename(self.folder / "unmounted")
            until(lambda: health()[1:] == ["the database is away", "the batch store is away"], "both outages")
            relay.mend()
            until(lambda: health()[1:] == ["the batch store is away"], "the database")
            self.assertEqual(logon(node), "230")
            (self.folder / "unmounted").rename(store)
            until(lambda: health() == ["ok"], "the store")
        self.assertEqual([record for record in node.site.report("rcdetail") if record["failure"] == 121], [])
