"""Auto connect with vsftpd, which insists on TLS and on session reuse."""

import contextlib
import ftplib
import shutil
import ssl
import time

from harness import certificates, samples
from harness.case import Case
from harness.server import Run, await_run
from harness.vsftpd import Vsftpd

OUTGOING = {samples.PAYROLL_NAME: samples.payroll(), "scans.zip": samples.binary(), "week 52.dat": b"\0\r\n"}
INCOMING = {"remit.835": samples.x12(40), "statements.zip": samples.binary(seed=1), "ack 1.997": b"AK9*A~\r\n"}


def zone_where_noon_comes_in(seconds):
    """A TZ value, so that TIME=12:00 fires by the real clock with no wait for a whole minute."""
    behind = (int(time.time()) + seconds) % 86400 - 12 * 3600
    minutes, second = divmod(abs(behind), 60)
    return {"TZ": f"TEST{'-' if behind < 0 else '+'}{minutes // 60}:{minutes % 60:02}:{second:02}"}


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


class VsftpdCase(Case):
    def arrange(self, identity, trusted, *, host="127.0.0.1", remote="SENDPASV=YES", when="", tls_1_2_only=False):
        self.bank = self.own(Vsftpd(self.folder / "bank", identity, tls_1_2_only=tls_1_2_only))
        self.bank.await_ready()
        self.site = self.new_site(
            rest=f"""
  NAME=BANK
    TYPE=FTP_SERVER
    &IPADDR={host} &PORTNO={self.bank.port} &USERID=anonymous &PASSWORD=restante
    &SENDPATH='inbox' &RECVPATH='outbox'
    SSL_POLICY=REQUIRED {remote}
*CONNECT
  LISTNAME=NIGHTLY
    TYPE=FTP {when}
    BANK"""
        )
        if trusted:
            shutil.copy(trusted.certificate, self.site.trusted)

    def self_signed(self, name="localhost"):
        return certificates.self_signed(self.folder / "self", name)

    def signed(self, name="IP:127.0.0.1"):
        authority = certificates.self_signed(self.folder / "authority", "Bank CA")
        return certificates.signed(self.folder / "leaf", authority, name), authority

    def load(self):
        for name, content in OUTGOING.items():
            self.site.add("BANK", name, content)
        for name, content in INCOMING.items():
            (self.bank.outbox / name).write_bytes(content)

    def collected(self):
        return {batch.batch_id: self.site.extract(batch) for batch in self.site.batches() if "C" in batch.flags}

    def assert_exchanged(self, run):
        self.assertEqual(run, Run(sent=3, collected=3))
        self.assert_same_files(files_in(self.bank.inbox), OUTGOING)
        self.assert_same_files(self.collected(), INCOMING)
        self.assertEqual(["T" in batch.flags for batch in self.site.batches()], [True] * 3 + [False] * 3)


class Exchange(VsftpdCase):
    def newest_tls_version(self):
        with contextlib.closing(ftplib.FTP_TLS(context=ssl._create_unverified_context())) as ftp:
            ftp.connect("127.0.0.1", self.bank.port)
            ftp.auth()
            return ftp.sock.version()

    def timed_run_and_a_second(self, version, passive):
        remote = f"SENDPASV={'YES' if passive else 'NO'} RECV_SETTLE=2"
        self.arrange(*self.signed(), remote=remote, when="TIME=12:00", tls_1_2_only=version == "TLSv1.2")
        self.assertEqual(self.newest_tls_version(), version)
        self.load()
        server = self.serve(self.site, zone_where_noon_comes_in(4))
        self.assert_exchanged(await_run(server, "NIGHTLY"))

        # Times that end in 00 may be by the minute, and such a file is read once more.
        is_on_the_minute = all(int(file.stat().st_mtime) % 60 == 0 for file in self.bank.outbox.iterdir())
        self.assertEqual(server.connect("NIGHTLY"), Run(sent=0, collected=0))
        verbs = self.bank.verbs()
        # The first file is read twice, to see whether reading takes it away.
        self.assertEqual((verbs.count("STOR"), verbs.count("RETR")), (3, 7 if is_on_the_minute else 4))
        self.assertFalse({"PORT", "EPRT"} & set(verbs) if passive else {"PASV", "EPSV"} & set(verbs))

    def test_timed_tls_1_3_passive(self):
        self.timed_run_and_a_second("TLSv1.3", passive=True)

    def test_timed_tls_1_3_active(self):
        self.timed_run_and_a_second("TLSv1.3", passive=False)

    def test_timed_tls_1_2_passive(self):
        self.timed_run_and_a_second("TLSv1.2", passive=True)

    def test_timed_tls_1_2_active(self):
        self.timed_run_and_a_second("TLSv1.2", passive=False)

    def test_the_session_is_reused_for_more_files_than_it_had_tickets(self):
        self.arrange(*self.signed())
        files = {f"remit{number}": samples.x12(number + 1) for number in range(20)}
        for name, content in files.items():
            self.site.add("BANK", name, content)
            (self.bank.outbox / name).write_bytes(content)
        self.assertEqual(self.serve(self.site).connect("NIGHTLY"), Run(sent=20, collected=20))
        self.assert_same_files(files_in(self.bank.inbox), files)
        self.assert_same_files(self.collected(), files)

    def test_an_empty_folder_is_an_empty_poll(self):
        self.arrange(*self.signed())
        self.assertEqual(self.serve(self.site).connect("NIGHTLY"), Run(sent=0, collected=0))
        self.assertIn("NLST", self.bank.verbs())

    def test_subfolders_are_passed_over(self):
        self.arrange(*self.signed())
        self.load()
        (self.bank.outbox / "empty").mkdir()
        (self.bank.outbox / "archive").mkdir()
        (self.bank.outbox / "archive/old.835").write_bytes(b"collected last year")
        self.assert_exchanged(self.serve(self.site).connect("NIGHTLY"))

    def test_a_name_used_again_overwrites_nothing_and_is_collected_again(self):
        self.arrange(*self.signed())
        server = self.serve(self.site)
        for content in [b"Monday", b"and Tuesday"]:
            self.site.add("BANK", "pay", content)
            (self.bank.outbox / "remit").write_bytes(content)
            self.assertEqual(server.connect("NIGHTLY"), Run(sent=1, collected=1))
        self.assertEqual(files_in(self.bank.inbox), {"pay": b"Monday", "pay.#0000003": b"and Tuesday"})
        remits = [self.site.extract(batch) for batch in self.site.batches() if batch.batch_id == "remit"]
        self.assertEqual(remits, [b"Monday", b"and Tuesday"])

    def test_text_goes_as_text_under_a_temporary_name_and_collected_files_are_deleted(self):
        self.arrange(*self.signed(), remote="SEND_TEMP_SUFFIX=.part RECV_DELETE=YES")
        self.site.add("BANK", "claims.837", samples.x12(line_end="\r\n"), "--text")
        (self.bank.outbox / "remit").write_bytes(b"paid")
        self.assertEqual(self.serve(self.site).connect("NIGHTLY"), Run(sent=1, collected=1))
        self.assert_same_files(files_in(self.bank.inbox), {"claims.837": samples.x12()})
        self.assertIn("RNTO", self.bank.verbs())
        self.assertEqual((self.collected(), files_in(self.bank.outbox)), ({"remit": b"paid"}, {}))


class Trust(VsftpdCase):
    def assert_refused(self):
        self.load()
        run = self.serve(self.site).connect("NIGHTLY")
        self.assertEqual((run.sent, run.collected), (0, 0))
        self.assertRegex("\n".join(run.errors), "CMB048I.*the server's certificate")
        self.assertNotRegex("\n".join(run.errors), r"[a-z]\(|[a-z][A-Z][a-z]")
        self.assertEqual({"AUTH", "USER", "PASS"} & set(self.bank.verbs()), {"AUTH"})
        self.assertEqual(["T" in batch.flags for batch in self.site.batches()], [False] * 3)

    def test_a_self_signed_certificate_in_trusted_is_accepted(self):
        identity = self.self_signed()
        self.arrange(identity, identity, host="localhost")
        self.load()
        self.assert_exchanged(self.serve(self.site).connect("NIGHTLY"))

    def test_an_unknown_self_signed_certificate_is_refused(self):
        self.arrange(self.self_signed(), None, host="localhost")
        self.assert_refused()

    def test_an_unknown_authority_is_refused(self):
        self.arrange(self.signed()[0], None)
        self.assert_refused()

    def test_a_trusted_authority_s_certificate_for_another_name_is_refused(self):
        self.arrange(*self.signed("DNS:bank.invalid"))
        self.assert_refused()

    def test_a_trusted_self_signed_certificate_for_another_name_is_refused(self):
        identity = self.self_signed("bank.invalid")
        self.arrange(identity, identity)
        self.assert_refused()
