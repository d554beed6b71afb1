"""Auto connect scripts, a site's own and the library's, with vsftpd, pyftpdlib and another Restante."""

import ftplib
import shutil
from pathlib import Path

from harness import certificates, loopback, samples
from harness.case import Case
from harness.certificates import Identity
from harness.pyftpd import Pyftpd
from harness.server import PASSWORD, USER, Run, Server, await_run
from harness.site import Site
from harness.vsftpd import Vsftpd

PAYROLL, SCANS, REMIT = samples.payroll(), samples.binary(700_001), samples.binary(300_007, seed=1)

SIGN_ON = """/* REXX */
"userlog" scriptname "calls" rmtname"."
"open" ipaddr","portno
if HCRC > 0 then exit 4
"user" userid
if HCRC = 0 then "pass" password
if HCRC > 0 then do
  "userlog The bank refused" userid
  exit 4
end
"acct 1"
exit 0
"""

# Ends a script at the first command that fails, and says why.
CHECKED = """/* REXX */
signal on error
{}
"QUIT"
exit 0
error:
  last = reply.0
  "!WTO line" sigl "gave" reply.last
  exit 8
"""

EVERY_COMMAND = """
"MKDIR spare"; "RMDIR spare"; "MKDIR inbox/week52"; "CD inbox/week52"; "CDUP"
"LOCCD PAY"
"PUT EXLUMP* pay.tmp"; "RENAME pay.tmp 'week 52.pay'"
"MPUT scans.zip claims.837"
"RMDIR week52"; "BINARY"; "STOU unique"
"CD ../outbox"
"DIR"; "!WTO" dir.0 "lines"
"LS"
"GET 'remit 1.835' /IN/remit"; "DELETE 'remit 1.835'"
"LOCCD IN"
"MGET *.zip"; "MDELETE a.zip b.zip"
"ASCII"; "MGET ../outbox/*.997"
"""


def files_in(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def free_ports(count: int) -> range:
    """Below the ports that the system hands out, so that nothing takes one meanwhile."""
    ranges = (range(first, first + count) for first in range(20_000 + loopback.free_port() % 9000, 32_000, count))
    return next(ports for ports in ranges if all(loopback.can_listen(loopback.HOST, port) for port in ports))


class Calls(Case):
    def calling(self, port: int, user: str, password: str, remote: str, script: str, *, name: str = "site") -> Site:
        """A site whose list NIGHTLY calls BANK with SIGNON, or as `remote` says, and then with WORK."""
        site = self.new_site(
            name,
            options="FTP_LOGON_SCRIPT_DEFAULT=SIGNON",
            rest=f"""
  NAME=BANK
    TYPE=FTP_SERVER
    &IPADDR=127.0.0.1 &PORTNO={port} &USERID={user} &PASSWORD={password}
    {remote}
*CONNECT
  LISTNAME=NIGHTLY
    TYPE=FTP
    BANK AC_SCRIPT=WORK""",
        )
        site.script("SIGNON", SIGN_ON)
        site.script("WORK", CHECKED.format(script))
        return site

    def identity(self) -> Identity:
        self.authority = certificates.self_signed(self.folder / "authority", "Bank CA")
        return certificates.signed(self.folder / "leaf", self.authority, "IP:127.0.0.1")

    def calling_bank(self, bank: Vsftpd | Pyftpd, remote: str, script: str = "", *, name: str = "site") -> Site:
        bank.await_ready()
        user = "anonymous" if isinstance(bank, Vsftpd) else "payer"
        site = self.calling(bank.port, user, "restante", remote, script, name=name)
        if hasattr(self, "authority"):
            shutil.copy(self.authority.certificate, site.trusted)
        return site

    def assert_run(self, server: Server, sent: int, collected: int, operands: str = "") -> None:
        after = len(server.lines)
        server.site.run("console", f"$$CONNECT L=NIGHTLY {operands}")
        self.assertEqual(await_run(server, "NIGHTLY", after), Run(sent, collected), server.tail())

    def collected(self, site: Site, mailbox: str) -> dict[str, bytes]:
        batches = (batch for batch in site.batches() if batch.mailbox == mailbox and "C" in batch.flags)
        return {batch.batch_id: site.extract(batch) for batch in batches}


class OrdinaryServers(Calls):
    def start(self, kind: type[Vsftpd | Pyftpd], tls: bool, remote: str, script: str = "") -> None:
        self.bank = self.own(kind(self.folder / "bank", self.identity() if tls else None))
        self.site = self.calling_bank(self.bank, f"{remote} SSL_POLICY={'REQUIRED' if tls else 'OPTIONAL'}", script)

    def every_command(self, kind: type[Vsftpd | Pyftpd], *, tls: bool, passive: bool) -> None:
        self.start(kind, tls, f"SENDPASV={'YES' if passive else 'NO'}", EVERY_COMMAND)
        for name, content in {samples.PAYROLL_NAME: PAYROLL, "scans.zip": SCANS, "unique": b"\n\0\r\n"}.items():
            self.site.add("PAY", name, content)
        self.site.add("PAY", "claims.837", samples.x12(), "--text")
        zips = {"a.zip": SCANS[::-1], "b.zip": b"\r\n"}
        for name, content in {"remit 1.835": REMIT, "ack.997": samples.x12(9), **zips}.items():
            (self.bank.outbox / name).write_bytes(content)

        server = self.serve(self.site)
        self.assert_run(server, sent=4, collected=6)
        server.expect("BANK: 4 lines")
        theirs = files_in(self.bank.inbox)
        named = {"week 52.pay": PAYROLL, "scans.zip": SCANS, "claims.837": samples.x12()}
        self.assertEqual([theirs.pop(name) for name in theirs.keys() - named.keys()], [b"\n\0\r\n"])
        self.assert_same_files(theirs, named)
        self.assertEqual([path.name for path in self.bank.outbox.iterdir()], ["ack.997"])
        self.assertFalse((self.bank.inbox.parent / "spare").exists())
        self.assert_same_files(
            self.collected(self.site, "IN"), {"remit": REMIT, "ack.997": samples.x12(9, "\r\n"), **zips}
        )
        listed = self.collected(self.site, "PAY")["NLST"].decode().splitlines()
        self.assertEqual(sorted(listed), ["a.zip", "ack.997", "b.zip", "remit 1.835"])
        self.assertEqual(["T" in batch.flags for batch in self.site.batches()], [True] * 4 + [False] * 6)
        self.assertEqual("PASV" in self.bank.commands(), passive)

    def test_vsftpd_plain_active(self) -> None:
        self.every_command(Vsftpd, tls=False, passive=False)

    def test_vsftpd_plain_passive(self) -> None:
        self.every_command(Vsftpd, tls=False, passive=True)

    def test_vsftpd_tls_active(self) -> None:
        self.every_command(Vsftpd, tls=True, passive=False)

    def test_vsftpd_tls_passive(self) -> None:
        self.every_command(Vsftpd, tls=True, passive=True)

    def test_pyftpdlib_plain_active(self) -> None:
        self.every_command(Pyftpd, tls=False, passive=False)

    def test_pyftpdlib_plain_passive(self) -> None:
        self.every_command(Pyftpd, tls=False, passive=True)

    def test_pyftpdlib_tls_active(self) -> None:
        self.every_command(Pyftpd, tls=True, passive=False)

    def test_pyftpdlib_tls_passive(self) -> None:
        self.every_command(Pyftpd, tls=True, passive=True)

    def library(self, bank: Vsftpd | Pyftpd) -> None:
        paths = "&SENDPATH=inbox &RECVPATH=outbox SEND_TEMP_SUFFIX=.part"
        site = self.calling_bank(bank, f"LOGON_SCRIPT=RETRY SSL_POLICY=REQUIRED SENDPASV=YES {paths}")
        server = self.serve(site)
        self.assert_run(server, 0, 0, "ACSCRIPT=SENDRECV")
        site.add("BANK", "week 52", PAYROLL)
        site.add("NIGHTLY", "rates", SCANS)
        (bank.outbox / "archive").mkdir()
        for name, content in {"remit 1": REMIT, "empty": b"", ".in.upload": b"half", "next.part": b"half"}.items():
            (bank.outbox / name).write_bytes(content)
        after = len(server.lines)
        site.run("console", "$$CONNECT L=NIGHTLY ACSCRIPT=SENDRECV")
        run = await_run(server, "NIGHTLY", after)
        self.assertEqual((run.sent, run.collected, len(run.errors)), (2, 1, 2), run)
        self.assertIn("empty is left for the next run: it is empty", run.errors[0])
        self.assert_run(server, 0, 0, "ACSCRIPT=SENDRECV")
        self.assert_same_files(files_in(bank.inbox), {"week 52.#0000001": PAYROLL, "rates.#0000002": SCANS})
        self.assert_same_files(self.collected(site, "BANK"), {"remit 1": REMIT})

    def test_the_library_with_vsftpd_under_tls_1_2(self) -> None:
        self.library(self.own(Vsftpd(self.folder / "bank", self.identity(), tls_1_2_only=True)))

    def test_the_library_with_pyftpdlib(self) -> None:
        self.library(self.own(Pyftpd(self.folder / "bank", self.identity())))

    def test_a_type_and_structure_that_the_server_refuses_leave_text_as_it_is(self) -> None:
        self.start(Vsftpd, False, "")
        self.site.script("WORK", '"TYPE E"; "MODE S"; "STRU R"; "CD inbox"; "PUT /PAY/*" ach; exit hcrc')
        for _ in range(2):
            self.site.add("PAY", "ach", samples.nacha(), "--text")
        self.assert_run(self.serve(self.site), sent=2, collected=0)
        self.assert_same_files(files_in(self.bank.inbox), {"ACH": samples.nacha(line_end="\n") * 2})

    def test_sendsite_announces_the_format_that_came_with_the_batch(self) -> None:
        self.start(Vsftpd, False, "SENDSITE=YES", f'"CD inbox"; "PUT /{USER}/pay"')
        server = self.serve(self.site)
        with ftplib.FTP() as ftp, self.file("pay", PAYROLL).open("rb") as file:
            ftp.connect(loopback.HOST, server.account.port)
            ftp.login(USER, PASSWORD)
            ftp.voidcmd("SITE LRECL=105 BLKSIZE=27930 RECFM=FB")
            ftp.storbinary("STOR pay", file)
        self.assert_run(server, sent=1, collected=0)
        heard = [command for command in self.bank.commands() if command.startswith(("SITE L", "STOR"))]
        self.assertEqual(heard, ["SITE LRECL=00105 BLKSIZE=27930 RECFM=FB", "STOR pay"])
        self.assert_same_files(files_in(self.bank.inbox), {"pay": PAYROLL})

    def test_a_server_without_ccc_is_left_only_if_ccc_is_required(self) -> None:
        self.start(Vsftpd, True, "SSL_CCC_POLICY=REQUIRED", '"PUT pay inbox/pay"')
        self.site.add("BANK", "pay", PAYROLL)
        server = self.serve(self.site)
        self.assertRegex(server.connect("NIGHTLY").errors[0], r"\(181\)")
        server.stop()
        self.site.edit_odf("SSL_CCC_POLICY=REQUIRED", "SSL_CCC_POLICY=OPTIONAL")
        self.assert_run(self.serve(self.site), sent=1, collected=0)


class OurCertificate(Calls):
    def test_vsftpd_takes_the_remote_s_certificate_and_no_call_without_it(self) -> None:
        identity = self.identity()
        ours = certificates.signed(self.folder / "ours", self.authority, "DNS:payer.invalid")
        demands = {"require_cert": "YES", "validate_cert": "YES", "ca_certs_file": self.authority.certificate}
        bank = self.own(Vsftpd(self.folder / "bank", identity, more=demands))
        site = self.calling_bank(bank, "SSL_POLICY=REQUIRED", '"BINARY"; "PUT pay inbox/pay"; "GET inbox/pay back"')
        site.add("BANK", "pay", PAYROLL)
        server = self.serve(site)
        self.assertRegex(server.connect("NIGHTLY").errors[0], "CertificateRequired")
        self.assertEqual((files_in(bank.inbox), "T" in site.batch("pay").flags), ({}, False))
        server.stop()

        shutil.copy(ours.certificate, site.path / "certs/ours.pem")
        shutil.copy(ours.key, site.path / "certs/ours.key")
        site.edit_odf("SSL_POLICY=REQUIRED", "SSL_CERT_FILE='certs/ours.pem' SSL_KEY_FILE='certs/ours.key'")
        self.assert_run(self.serve(site), sent=1, collected=1)
        self.assert_same_files(self.collected(site, "BANK"), {"back": PAYROLL})


class Ports(Calls):
    def ports_seen(self, remote: str) -> tuple[list[int], list[int]]:
        """Our ports for the control connection, and for two listings, three passive and three active transfers."""
        bank = self.own(Pyftpd(self.folder / "bank", None))
        moves = '"PUT /BANK/#1 pay"; "GET pay back"; "GET pay again"'
        site = self.calling_bank(bank, remote, f'"BINARY"; {moves}; "LOCSITE SENDPASV=YES"; {moves}')
        site.add("BANK", "pay", PAYROLL)
        self.assert_run(self.serve(site), sent=2, collected=4)
        bank.expect("command QUIT")
        return bank.peer_ports("control"), bank.peer_ports("data")

    def test_ranges(self) -> None:
        ports = free_ports(6)
        control, data = self.ports_seen(
            f"FTP_CONTROL_PORT_RANGE={ports[0]}-{ports[1]} FTP_DATA_PORT_RANGE={ports[2]}-{ports[5]}"
        )
        self.assertIn(control, [[ports[0]], [ports[1]]])
        self.assertEqual([port in ports[2:] for port in data], [True] * 8)

    def test_data_on_the_control_connection_s_port(self) -> None:
        control, data = self.ports_seen("FTP_DATA_PORT_RANGE=U")
        self.assertEqual(data, control * 8)


class AnotherRestante(Calls):
    def start_hub(self, options: str = "") -> None:
        self.hub = self.new_site("hub", options=options)
        self.hub.run("grant", USER, "ALL", "PAY")
        self.port = self.serve(self.hub).account.port

    def branch(self, name: str, remote: str, script: str) -> Site:
        site = self.calling(self.port, USER, PASSWORD, remote, script, name=name)
        shutil.copy(self.hub.ca, site.trusted / "hub.pem")
        return site

    def test_scput_and_scget_keep_mailbox_and_batch_ids(self) -> None:
        self.start_hub()
        east = self.branch("east", "SSL_POLICY=DISALLOWED", '"SCPUT /PAY/*"')
        west = self.branch("west", "SSL_POLICY=REQUIRED SENDPASV=YES", '"SCGET /PAY/p*"; "CD PAY"; "SCGET"')
        names = ["pay", "pay", "2008", "O'Neil's week 52", "x.#0000001", "L" * 64]
        batches = [(name, samples.binary(70_000, seed)) for seed, name in enumerate(names)]
        for name, content in batches:
            east.add("PAY", name, content)
        batches.append(("ach", samples.nacha()))
        east.add("PAY", *batches[-1], "--text")

        self.assert_run(self.serve(east), sent=len(batches), collected=0)
        self.assert_run(self.serve(west), sent=0, collected=len(batches))
        for site in [east, self.hub, west]:
            held = site.batches()
            self.assertEqual([(one.mailbox, one.batch_id) for one in held], [("PAY", name) for name, _ in batches])
            self.assertEqual({"T" in one.flags for one in held}, {site is not west})
        for batch, (name, content) in zip(west.batches(), batches):
            self.assert_same(west.extract(batch), content, name)

    def test_records_there_and_back_after_ccc(self) -> None:
        self.start_hub("SSL_DEFAULT_CLIENT_CCC_POLICY=REQUIRED")
        script = '"TYPE E"; "STRU R"; "CD PAY"; "PUT /OUT/*" ach; "DIR"; "MGET *"; "DELETE ACH"'
        for name, passive in [("east", "YES"), ("west", "NO")]:
            site = self.branch(name, f"SSL_POLICY=REQUIRED SSL_CCC_POLICY=REQUIRED SENDPASV={passive}", script)
            site.add("OUT", "ach", samples.nacha(), "--text")
            self.assert_run(self.serve(site), sent=1, collected=2)
            self.assert_same(site.extract(site.batch("ACH")), samples.nacha(line_end="\x85").decode().encode("cp037"))
        self.assertEqual([{"T", "D"} <= set(batch.flags) for batch in self.hub.batches()], [True, True])

    def test_the_library(self) -> None:
        self.start_hub()
        site = self.branch("east", f"LOGON_SCRIPT=LOGON &SENDPATH={USER} &RECVPATH=PAY", "")
        site.add("BANK", "week 52", PAYROLL)
        for content in [REMIT, SCANS]:
            self.hub.add("PAY", "remit 1", content)
        server = self.serve(site)
        # The hub has ONEBATCH=YES, and hands out one batch of a name at a time.
        for sent, collected in [(1, 1), (0, 1), (0, 0)]:
            self.assert_run(server, sent, collected, "ACSCRIPT=SENDRECV")
        self.assert_same_files(self.collected(self.hub, USER), {"week 52": PAYROLL})
        self.assertTrue([site.extract(batch) for batch in site.batches()[1:]] == [REMIT, SCANS])
