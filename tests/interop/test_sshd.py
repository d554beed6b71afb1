"""Auto connect over SFTP, with OpenSSH's sshd and with a faulty server; and `trust`."""

import os
from pathlib import Path

from harness import certificates, process, samples
from harness.case import Case
from harness.server import Run
from harness.sshd import Sshd, make_key
from harness.vsftpd import Vsftpd

LARGE = os.urandom(9_000_001)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


class Calling(Case):
    def define(self, port, remote, entry="", kind="SFTP_SERVER"):
        self.site = self.new_site(
            rest=f"""
  NAME=BANK
    TYPE={kind}
    &IPADDR=127.0.0.1 &PORTNO={port} &SENDPATH='inbox' &RECVPATH='outbox'
    {remote}
*CONNECT
  LISTNAME=NIGHTLY
    TYPE=FTP
    BANK {entry}"""
        )

    def call(self):
        if not hasattr(self, "server"):
            self.server = self.serve(self.site)
        return self.server.connect("NIGHTLY")

    def assert_fails(self, words):
        run = self.call()
        self.assertEqual((run.sent, run.collected), (0, 0))
        self.assertIn(words, "\n".join(run.errors))

    def assert_refused(self, words, *arguments, stdin=b""):
        with self.assertRaisesRegex(process.Failed, words):
            self.site.run(*arguments, stdin=stdin)


class OpenSsh(Calling):
    def arrange(self, remote="", entry="", *, trusted=True, sftp_options=""):
        self.bank = self.own(Sshd(self.folder / "bank", sftp_options=sftp_options))
        self.bank.await_ready()
        self.define(self.bank.port, f"&USERID={self.bank.user} {remote}", entry)
        self.bank.authorized.write_bytes(self.site.run("ssh-key"))
        if trusted:
            self.site.run("trust", "BANK", "--fingerprint", self.bank.fingerprints["ecdsa"])

    def test_a_list_sends_and_collects_each_file_once(self):
        self.arrange()
        self.site.add("BANK", "large.zip", LARGE)
        self.site.add("BANK", "week 52.txt", b"one\r\ntwo\r\n", "--text")
        self.site.add("BANK", "taken", b"ours")
        (self.bank.inbox / "taken").write_bytes(b"theirs")
        incoming = {"remit.835": samples.x12(40), "large.bin": LARGE[::-1], "block": LARGE[:32768]}
        for name, content in {**incoming, "half.part": b"x", ".hidden": b"x", "caf\udce9": b"latin"}.items():
            (self.bank.outbox / name).write_bytes(content)
        (self.bank.outbox / "folder").mkdir()
        self.assertEqual(self.call(), Run(3, 4))
        sent = {"large.zip": LARGE, "week 52.txt": b"one\ntwo\n", "taken": b"theirs", "taken.#0000003": b"ours"}
        self.assert_same_files(files_in(self.bank.inbox), sent)
        self.assertTrue(all("T" in batch.flags for batch in self.site.batches()[:3]))
        for name, content in incoming.items():
            self.assert_same(self.site.extract(self.site.batch(name)), content, name)
        self.assertEqual(self.call(), Run(0, 0))

    def test_a_key_with_a_passphrase_crlf_and_deleting(self):
        self.arrange("SSH_KEY_FILE=own SSH_KEY_PASSPHRASE=sesame1 SFTP_LINE_END=CRLF RECV_DELETE=YES")
        make_key(self.site.path / "own", "rsa", "sesame1")
        self.site.add("BANK", "text", b"one\ntwo\n", "--text")
        (self.bank.outbox / "ack").write_bytes(b"ack")
        self.assert_fails("was not enough")
        self.bank.authorized.write_bytes(self.site.run("ssh-key", "BANK"))
        self.assertEqual(self.call(), Run(1, 1))
        self.assertEqual((files_in(self.bank.inbox), files_in(self.bank.outbox)), ({"text": b"one\r\ntwo\r\n"}, {}))

    def test_a_host_key_must_be_known_and_is_never_replaced_unasked(self):
        self.arrange(trusted=False)
        self.site.add("BANK", "pay", b"pay")
        self.assert_refused("not yes", "trust", "BANK")
        self.assert_refused("not the fingerprint", "trust", "BANK", "--fingerprint", "SHA256:wrong")
        self.assert_fails("restante trust BANK")
        make_key(self.folder / "old")
        known = self.file("site/certs/known/BANK.pub", (self.folder / "old.pub").read_bytes())
        self.assert_fails("HAS CHANGED")
        self.assert_refused("--replace", "trust", "BANK", "--fingerprint", self.bank.fingerprints["ed25519"])
        self.assertEqual(known.read_bytes(), (self.folder / "old.pub").read_bytes())
        shown = self.site.run("trust", "BANK", "--replace", stdin=b"yes\n")
        self.assertIn(self.bank.fingerprints["ed25519"], shown.decode())
        self.assertEqual(self.call(), Run(1, 0))

    def test_a_refused_rename_leaves_nothing_and_flags_nothing(self):
        self.arrange(sftp_options="-P rename")
        self.site.add("BANK", "pay", b"pay")
        self.assert_fails("RENAME")
        self.assertEqual(files_in(self.bank.inbox), {})
        self.assertNotIn("T", self.site.batch("pay").flags)
        self.server.stop()
        del self.server
        self.site.edit_odf("&SENDPATH", "SEND_TEMP_SUFFIX=NONE &SENDPATH")
        self.assertEqual(self.call(), Run(1, 0))

    def test_scripts(self):
        self.arrange("LOGON_SCRIPT=IN CREATE_DIR_BATCH=NO", "AC_SCRIPT=WORK")
        self.site.script("IN", '/* REXX */\n"OPEN" ipaddr","portno\n"USER" userid\nexit lastrc <> 230\n')
        steps = {
            "CD nowhere": 550,
            "CD inbox": 250,
            "SITE LRECL=80": 502,
            "MODE B": 504,
            "MKDIR new": 257,
            "PUT pay new/pay.txt": 250,
            "PUT other new/pay.txt": 553,
            "RENAME new/pay.txt pay.txt": 250,
            "QUOTE SIZE pay.txt": 213,
            "CDUP": 250,
            "GET outbox/none x": 550,
            "MGET outbox/*.835": 226,
            "DELETE outbox/a.835": 250,
            "DIR outbox": 226,
        }
        lines = [f'"{step}"; if lastrc <> {code} then exit "{step}:" lastrc' for step, code in steps.items()]
        self.site.script("WORK", "\n".join(["/* REXX */", *lines, 'exit dir.0 <> 2 | word(dir.1, 9) <> "b.835"']))
        self.site.add("BANK", "pay", b"one\r\n", "--text")
        self.site.add("BANK", "other", b"other")
        for name in ("a.835", "b.835", "c.txt"):
            (self.bank.outbox / name).write_text(name + "\n")
        run = self.call()
        self.assertEqual((run.sent, run.collected), (1, 2), run)
        self.assertNotIn("exited", "".join(run.errors))
        self.assertEqual(files_in(self.bank.inbox), {"pay.txt": b"one\n"})
        self.assertNotIn("T", self.site.batch("other").flags)
        self.assertEqual(self.site.extract(self.site.batch("a.835")), b"a.835\n")


class Faulty(Calling):
    def arrange(self, method="password", password="s3cret-Pass"):
        self.root = self.file("bank/private", b"private").parent
        (self.root / "inbox").mkdir()
        (self.root / "outbox").mkdir()
        program = Path(__file__).parent / "harness/paramiko_server.py"
        self.bank = self.own(process.Daemon(["/usr/bin/python3", "-P", program, self.root, method]))
        self.define(self.bank.expect(r"port (\d+)")[1], f"&PASSWORD='{password}'")
        self.site.run("trust", "BANK", stdin=b"yes\n")

    def test_a_wrong_password_is_tried_once(self):
        self.arrange(password="wrong-one")
        self.assert_fails("password was refused")
        self.bank.stop()
        self.assertEqual("".join(self.bank.lines).count("password tried"), 1, self.bank.tail())

    def test_a_failed_send_leaves_no_part_under_the_final_name(self):
        self.arrange("prompt")
        self.site.add("BANK", "pay", LARGE[:300_000])
        # If the last byte has left before the cut shows, the call logs on again and removes the part at once.
        for fault, words, may_stay in (("full", "WRITE", ""), ("unclosable", "CLOSE", ""), ("cut", "SSH", "pay.0000001.part")):
            (self.root / fault).touch()
            self.assert_fails(words)
            self.assertIn(list(files_in(self.root / "inbox")), ([], [may_stay]), fault)
            self.assertNotIn("T", self.site.batch("pay").flags)
            (self.root / fault).unlink()
        self.assertEqual(self.call(), Run(1, 0))
        self.assert_same_files(files_in(self.root / "inbox"), {"pay": LARGE[:300_000]})

    def test_a_growing_file_is_left_and_short_reads_lose_nothing(self):
        self.arrange()
        (self.root / "outbox/remit").write_bytes(LARGE[:300_000])
        (self.root / "growing").touch()
        self.assertEqual((self.call().collected, self.site.batches()), (0, []))
        (self.root / "growing").unlink()
        self.assertEqual(self.call(), Run(0, 1))
        grown = (self.root / "outbox/remit").read_bytes()
        self.assertTrue(grown.endswith(b"more"))
        self.assert_same(self.site.extract(self.site.batch("remit")), grown)


class RecordedCertificate(Calling):
    def test_it_is_accepted_whatever_its_name_and_no_other_is(self):
        identity = certificates.self_signed(self.folder / "self", "elsewhere")
        bank = self.own(Vsftpd(self.folder / "bank", identity))
        bank.await_ready()
        self.define(bank.port, "&USERID=anonymous &PASSWORD=guest-word SENDPASV=YES", kind="FTP_SERVER")
        self.site.add("BANK", "pay", b"pay")
        self.assert_fails("restante trust")
        other = certificates.self_signed(self.folder / "other", "elsewhere")
        self.file("site/certs/known/BANK.pem", other.certificate.read_bytes())
        self.assert_fails("HAS CHANGED")
        printed = process.run(["openssl", "x509", "-noout", "-fingerprint", "-sha256", "-in", identity.certificate])
        self.assert_refused("--replace", "trust", "BANK", "--fingerprint", printed.decode())
        self.site.run("trust", "BANK", "--replace", "--fingerprint", printed.decode())
        self.assertNotIn("USER", bank.verbs())
        self.assertEqual(self.call(), Run(1, 0))
        self.assertEqual(files_in(bank.inbox), {"pay": b"pay"})
