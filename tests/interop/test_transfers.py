"""Every client stores, lists and fetches: plain and with verified TLS, active and passive, over IPv4 and IPv6."""

import itertools
import socket
import time

from harness import loopback, process, samples
from harness.case import Case
from harness.commons_net import CommonsNet
from harness.curl import Curl, protects_active_data
from harness.lftp import Lftp
from harness.python_ftp import Ftplib, get, put
from harness.server import Server
from harness.tnftp import Tnftp

CLIENTS = [Curl, Lftp, Ftplib, CommonsNet]
# tnftp has no FTP over TLS.
WAYS = [*itertools.product(CLIENTS, [False, True], [False, True]), (Tnftp, False, False), (Tnftp, False, True)]


class RoundTrip:
    def test_store_list_and_fetch(self):
        site = self.new_site()
        client = self.kind(self.serve(site).account, self.tls, self.active)
        files = {samples.PAYROLL_NAME: samples.payroll(), "claims.837": samples.x12(), "scans.zip": samples.binary()}
        for name, content in files.items():
            client.store(self.file(name, content), name, text=name == "claims.837")

        self.assertEqual(sorted(client.names()), sorted(files))
        sizes = {line.split()[-1].split(".#")[0]: int(line.split()[4]) for line in client.listing()}
        self.assertEqual(sorted(sizes), sorted(files))
        self.assertEqual(sizes["scans.zip"], len(files["scans.zip"]))

        for name, content in files.items():
            client.fetch(name, self.folder / "fetched", text=name == "claims.837")
            self.assert_same((self.folder / "fetched").read_bytes(), content, name)

        self.assertEqual(["T" in batch.flags for batch in site.batches()], [True] * 3)
        self.assertEqual(client.listing(), [])
        self.assertEqual(client.names(), [])


for kind, tls, active in WAYS:
    name = f"{kind.__name__}{'Tls' if tls else 'Plain'}{'Active' if active else 'Passive'}"
    if kind is Curl and tls and active and not protects_active_data():
        name += "WithClearDataAsThisCurlCannotProtectIt"
    globals()[name] = type(name, (RoundTrip, Case), {"kind": kind, "tls": tls, "active": active})


class Text(Case):
    def setUp(self):
        super().setUp()
        self.site = self.new_site()
        self.ftp = self.enterContext(Ftplib(self.serve(self.site).account).session())

    def through(self, stored_as, content, fetched_as):
        self.ftp.voidcmd(f"TYPE {stored_as}")
        put(self.ftp, "claims.837", content)
        self.ftp.voidcmd(f"TYPE {fetched_as}")
        return get(self.ftp, "claims.837")

    def test_type_a_gives_crlf(self):
        for line_end in ["\n", "\r\n"]:
            self.assert_same(self.through("A", samples.x12(line_end=line_end), "A"), samples.x12(line_end="\r\n"))

    def test_type_i_gives_text_as_received(self):
        for line_end in ["\n", "\r\n"]:
            content = samples.x12(line_end=line_end)
            self.assert_same(self.through("A", content, "I"), content)

    def test_type_e_gives_ebcdic_with_nl(self):
        self.assertEqual(self.through("A", b"GE*1*1~\r\nIEA~\r\n", "E"), "GE*1*1~\x85IEA~\x85".encode("cp037"))

    def test_an_interchange_with_no_line_end_gains_none(self):
        content = samples.x12(line_end="")
        self.assert_same(self.through("A", content, "A"), content)

    def test_utf_8_and_a_lone_cr_survive(self):
        content = "NM1*IL*1*MÜLLER*Zoë 李~\r\na\rb\r\n".encode()
        self.assertEqual(self.through("A", content, "A"), content)

    def test_line_ends_come_out_the_same_wherever_the_data_is_split(self):
        content = b"a\r\nb\rc\r"
        self.ftp.voidcmd("TYPE A")
        for at in range(len(content)):
            with self.ftp.transfercmd("STOR split") as data:
                data.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                data.sendall(content[:at])
                # Nothing tells when the server has read the first piece.
                time.sleep(0.02)
                data.sendall(content[at:])
            self.ftp.voidresp()
            self.assertEqual(get(self.ftp, "split"), content, at)

    def test_a_binary_batch_is_never_converted(self):
        for fetched_as in "AE":
            self.assert_same(self.through("I", samples.payroll(), fetched_as), samples.payroll())


class Habits(Case):
    def setUp(self):
        super().setUp()
        self.site = self.new_site()
        self.account = self.serve(self.site).account

    def test_lftp_mput_cd_and_mget(self):
        files = {"a.837": samples.x12(5), "week 52.837": samples.x12(6), "2008": samples.payroll(3)}
        for name, content in files.items():
            self.file(f"up/{name}", content)
        down = self.folder / "down"
        down.mkdir()
        Lftp(self.account, tls=True).run(f'lcd "{self.folder}"', "mput up/*", "cd /", "cd ACME", "mget -O down *")
        self.assert_same_files({path.name.split(".#")[0]: path.read_bytes() for path in down.iterdir()}, files)

    def test_the_options_of_ls_are_skipped(self):
        self.site.add("ACME", "remit", b"paid")
        with Ftplib(self.account).session() as ftp:
            self.assertEqual(ftp.nlst("-a"), ["remit"])
        self.assertEqual(Tnftp(self.account).run("ls -la", 'dir "-al /ACME"').count(" remit.#0000001"), 2)

    def test_curl_without_epsv_and_eprt(self):
        source = self.file("payroll", samples.payroll())
        for active in [False, True]:
            curl, old = Curl(self.account, tls=True, active=active), ["--disable-epsv", "--disable-eprt"]
            curl.run(*old, "--upload-file", source, curl.url(samples.PAYROLL_NAME))
            self.assert_same(curl.run(*old, curl.url(samples.PAYROLL_NAME)), samples.payroll())

    def test_curl_is_told_why_a_transfer_is_refused(self):
        # Under TLS curl has begun the data handshake by then, and takes a reset for a failure of EPSV.
        source = self.file("payroll", samples.payroll())
        for tls in [False, True]:
            curl = Curl(self.account, tls)
            with self.subTest(tls=tls), self.assertRaisesRegex(process.Failed, "Failed FTP upload: 550"):
                curl.store(source, "OTHER/payroll")


class Ipv6(Case):
    """The machine decides which of the two runs, and the test's name in the output says which did."""

    if loopback.can_listen("::1"):

        def test_every_client_stores_and_fetches(self):
            site = self.new_site(host="::1")
            account = self.serve(site).account
            source, target = self.file("payroll", samples.payroll()), self.folder / "fetched"
            # On loopback an active lftp offers the address `::`, which is not the control connection's.
            ways = [(kind, tls, active) for kind, tls, active in WAYS if not (kind is Lftp and active)]
            for number, (kind, tls, active) in enumerate(ways):
                with self.subTest(client=kind.__name__, tls=tls, active=active):
                    client = kind(account, tls, active)
                    client.store(source, f"payroll{number}")
                    client.fetch(f"payroll{number}", target)
                    self.assert_same(target.read_bytes(), samples.payroll())

    else:

        def test_THIS_MACHINE_HAS_NO_IPV6_so_the_server_names_the_address_and_stops(self):
            server = self.own(Server(self.new_site(host="::1")))
            self.assertNotEqual(server.wait(), 0)
            self.assertIn("::1", server.tail())
