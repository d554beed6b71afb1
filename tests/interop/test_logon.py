"""CCC, implicit TLS, client certificates, changing a password, and many logons at once."""

import ftplib
import shutil
import ssl
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from harness import certificates, process, samples
from harness.case import Case
from harness.commons_net import CommonsNet
from harness.curl import Curl
from harness.lftp import Lftp
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.server import PASSWORD
from harness.tnftp import Tnftp

CONTENT = samples.payroll()


class Ccc:
    def setUp(self):
        super().setUp()
        # REQUIRED, so that a transfer proves that the client did send CCC.
        self.account = self.serve(self.new_site(rest="SSL_POLICY=REQUIRED SSL_CCC_POLICY=REQUIRED")).account
        self.source, self.target = self.file("pay", CONTENT), self.folder / "fetched"

    def through_curl(self, mode):
        curl = Curl(self.account, tls=True, seconds=10)
        options = [*self.curl_options, "--ftp-ssl-ccc", "--ftp-ssl-ccc-mode", mode]
        curl.run(*options, "--upload-file", self.source, curl.url("pay"))
        self.assert_same(curl.run(*options, curl.url("pay")), CONTENT)

    def test_curl_active_shutdown(self):
        self.through_curl("active")

    def test_curl_passive_shutdown(self):
        self.through_curl("passive")

    def test_ftplib(self):
        with Ftplib(self.account, tls=True, seconds=10).session(self.version) as ftp:
            self.assertRaisesRegex(ftplib.error_perm, "^550.*CCC", put, ftp, "pay", CONTENT)
            ftp.ccc()
            put(ftp, "pay", CONTENT)
            self.assert_same(get(ftp, "pay"), CONTENT)

    def test_lftp(self):
        settings = ["set ftp:ssl-use-ccc yes", f"set ssl:priority NORMAL:-VERS-ALL:+VERS-{self.name.replace('v', '')}"]
        Lftp(self.account, tls=True, seconds=10).run(*settings, f"put {self.source}", f"get pay -o {self.target}")
        self.assert_same(self.target.read_bytes(), CONTENT)

    def test_commons_net(self):
        steps = [["ccc"], ["binary"], ["put", self.source, "pay"], ["get", "pay", self.target]]
        CommonsNet(self.account, tls=True, seconds=10).run(*steps, protocol=self.name)
        self.assert_same(self.target.read_bytes(), CONTENT)


class CccTls12(Ccc, Case):
    version, name, curl_options = ssl.TLSVersion.TLSv1_2, "TLSv1.2", ["--tls-max", "1.2"]


class CccTls13(Ccc, Case):
    version, name, curl_options = ssl.TLSVersion.TLSv1_3, "TLSv1.3", ["--tlsv1.3"]


class Implicit(Case):
    def round_trip(self, kind):
        site = self.new_site(options="FTP_IMPLICIT_PORT='127.0.0.1',0", rest="SSL_POLICY=REQUIRED")
        client = kind(self.serve(site).implicit_account, tls=True)
        client.store(self.file("pay", CONTENT), "pay")
        self.assertEqual(client.names(), ["pay"])
        client.fetch("pay", self.folder / "fetched")
        self.assert_same((self.folder / "fetched").read_bytes(), CONTENT)

    def test_curl(self):
        self.round_trip(Curl)

    def test_lftp(self):
        self.round_trip(Lftp)

    def test_commons_net(self):
        self.round_trip(CommonsNet)


class ClientCertificates(Case):
    def start(self, trusted, settings=""):
        site = self.new_site(rest=f"SSL_POLICY=REQUIRED SSL_CLIENT_AUTH_POLICY=REQUIRED {settings}")
        shutil.copy(trusted.certificate, site.trusted)
        self.account = self.serve(site).account

    def assert_admitted(self, **changes):
        for kind in [Curl, Ftplib]:
            client = kind(replace(self.account, **changes), tls=True)
            client.store(self.file("pay", CONTENT), "pay")
            client.fetch("pay", self.folder / "fetched")
            self.assert_same((self.folder / "fetched").read_bytes(), CONTENT)

    def assert_refused(self, **changes):
        for kind in [Curl, Ftplib]:
            with self.assertRaisesRegex((process.Failed, ftplib.error_perm), r"(^|: )530\b"):
                kind(replace(self.account, **changes), tls=True).names()

    def test_an_authority_vouches_only_for_the_name_that_it_signed(self):
        authority = certificates.self_signed(self.folder / "authority", "Partners CA")
        self.start(authority)
        self.assert_admitted(identity=certificates.signed(self.folder / "acme", authority, "DNS:a.invalid", "ACME"))
        self.assert_refused(identity=certificates.signed(self.folder / "other", authority, "DNS:a.invalid", "OTHER"))

    def test_a_self_signed_one_must_be_the_trusted_one(self):
        identity = certificates.self_signed(self.folder / "acme", "ACME")
        self.start(identity)
        self.assert_admitted(identity=identity)
        self.assert_refused(identity=certificates.self_signed(self.folder / "twin", "ACME"))

    def test_both_the_certificate_and_the_password_are_needed(self):
        identity = certificates.self_signed(self.folder / "acme", "ACME")
        self.start(identity)
        self.assert_refused(identity=None)
        self.assert_refused(identity=identity, password="wrong")

    def test_the_certificate_alone_can_log_on(self):
        identity = certificates.self_signed(self.folder / "acme", "ftp.acme.invalid")
        self.start(identity, "SSL_CLIENT_CERT_LOGON=YES SSL_CLIENT_CERT_NAME='ftp.acme.invalid'")
        self.assert_admitted(identity=identity, password="")
        self.assert_refused(identity=None, password="")


class Passwords(Case):
    def test_each_client_changes_it_and_the_last_outlives_a_restart(self):
        site, old = self.new_site(), PASSWORD
        server = self.serve(site)
        for kind in [Curl, Lftp, Tnftp, Ftplib, CommonsNet]:
            new = f"Changed-by-{kind.__name__}"
            self.assertEqual(kind(replace(server.account, password=f"{old}/{new}/{new}")).names(), [])
            old = new
        server.kill()
        account = self.serve(site).account
        self.assertEqual(Ftplib(replace(account, password=old)).names(), [])
        self.assertRaisesRegex(ftplib.error_perm, "^530", Ftplib(account).names)

    def test_new_passwords_that_differ_change_nothing(self):
        account = self.serve(self.new_site()).account
        with self.assertRaisesRegex(ftplib.error_perm, "^530 New passwords are not the same"):
            Ftplib(replace(account, password=f"{PASSWORD}/Second-2009/Second-2090")).names()
        self.assertEqual(Ftplib(account).names(), [])


class Flood(Case):
    def test_a_transfer_goes_on_and_memory_is_that_of_the_hashes_at_work(self):
        site, content = self.new_site(), samples.binary()
        server = self.serve(site)
        client = Ftplib(server.account)
        with client.session() as ftp, ThreadPoolExecutor(60) as pool:
            before = server.peak_memory()
            logons = [pool.submit(client.listing) for _ in range(60)]
            put(ftp, "scans.zip", content)
            self.assert_same(get(ftp, "scans.zip"), content)
        self.assertEqual([logon.exception() for logon in logons], [None] * 60)
        # At most four hashes of 19 MiB, and room for the sessions.
        self.assertLess((server.peak_memory() - before) // MIB, 4 * 19 + 40)
