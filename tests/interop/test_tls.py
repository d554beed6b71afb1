"""What TLS clients need of data connections."""

import dataclasses
import ftplib
import ssl
from concurrent.futures import ThreadPoolExecutor

from harness import certificates, process, samples
from harness.case import Case
from harness.commons_net import CommonsNet
from harness.curl import Curl
from harness.lftp import Lftp
from harness.python_ftp import Ftplib, put, read_to_end
from harness.samples import MIB


def open_data(ftp, command, session=None):
    """A data connection on which an end without close_notify is an error."""
    tcp, _ = ftplib.FTP.ntransfercmd(ftp, command)
    ftp.context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    return ftp.context.wrap_socket(tcp, server_hostname=ftp.host, session=session, suppress_ragged_eofs=False)


class TlsCase(Case):
    def setUp(self):
        super().setUp()
        self.site = self.new_site()
        self.server = self.serve(self.site)
        self.client = Ftplib(self.server.account, tls=True)


class KeyExchange(TlsCase):
    def test_a_client_gets_the_group_that_it_puts_first_with_no_second_hello(self):
        address = f"{self.server.account.host}:{self.server.account.port}"
        for groups, chosen in [("X25519:P-256:P-384", "X25519"), ("P-384:X25519", "secp384r1"), ("P-384", "secp384r1")]:
            said = process.run(["openssl", "s_client", "-starttls", "ftp", "-connect", address, "-groups", groups, "-msg"]).decode(errors="replace")
            self.assertRegex(said, f"Temp Key: .*{chosen}")
            self.assertEqual(said.count("ClientHello"), 1)


class EitherVersion:
    def test_one_session_resumes_on_every_data_connection(self):
        with self.client.session(self.version) as ftp:
            session = ftp.sock.session
            for number in range(12):
                ftp.set_pasv(number % 2 == 0)
                content = samples.payroll(number + 1)
                with open_data(ftp, "STOR payroll", session) as data:
                    self.assertEqual((data.session_reused, data.version()), (True, self.name))
                    data.sendall(content)
                    data.unwrap()
                ftp.voidresp()
                for command, expected in [("NLST", b"payroll\r\n"), ("RETR payroll", content)]:
                    with open_data(ftp, command, session) as data:
                        self.assertTrue(data.session_reused, command)
                        self.assertEqual(read_to_end(data), expected)
                    ftp.voidresp()

    def test_an_empty_listing_has_a_handshake_and_close_notify(self):
        with self.client.session(self.version) as ftp:
            for command in ["LIST", "NLST"]:
                with open_data(ftp, command) as data:
                    self.assertEqual((data.version(), read_to_end(data)), (self.name, b""))
                self.assertRegex(ftp.voidresp(), "^226")

    def test_an_empty_file_has_a_handshake_both_ways(self):
        with self.client.session(self.version) as ftp:
            ftp.voidcmd("SITE COLL_EMPTY_BATCH=YES XMIT_EMPTY_BATCH=YES")
            put(ftp, "empty", b"")
            with open_data(ftp, "RETR empty") as data:
                self.assertEqual((data.version(), read_to_end(data)), (self.name, b""))
            self.assertRegex(ftp.voidresp(), "^226")

    def test_a_download_that_fails_has_no_close_notify(self):
        self.site.add("ACME", "scans.zip", samples.binary(32 * MIB))
        with self.client.session(self.version) as ftp, open_data(ftp, "RETR scans.zip") as data:
            self.assertTrue(data.recv(1000))
            self.assertRaisesRegex(ftplib.error_temp, "^426", ftp.sendcmd, "ABOR")
            self.assertRaises((ssl.SSLError, ConnectionResetError), read_to_end, data)

    def test_an_uploader_that_never_reads_loses_nothing(self):
        content = samples.binary(8 * MIB)
        with self.client.session(self.version) as ftp:
            for name, session in [("fresh", None), ("resumed", ftp.sock.session)]:
                with open_data(ftp, f"STOR {name}", session) as data:
                    data.sendall(content)
                self.assertRegex(ftp.voidresp(), "^226")
                self.assert_same(self.site.extract(self.site.batch(name)), content, name)

    def test_no_curl_download_draws_a_reset(self):
        # curl knows the size and closes at the last byte, so whatever the server sends after it is answered
        # with a reset. The sizes lie around the edges of TLS records and of the server's blocks.
        sizes = [1, 105, 255, 256, 257, 4096, 16383, 16384, 16385, 16640, 32768, 65537, 262144, 262145, 300_000]
        files = {f"f{number}": samples.binary(sizes[number % len(sizes)], number) for number in range(195)}
        curl, down = Curl(self.server.account, tls=True), self.folder / "down"
        down.mkdir()
        with Ftplib(self.server.account).session() as ftp:
            for name, content in files.items():
                put(ftp, name, content)
        # Several at once, since curl idles for up to a second in each transfer.
        options, urls = [*self.curl_options, "--output-dir", down, "--remote-name-all"], list(map(curl.url, files))
        with ThreadPoolExecutor(13) as pool:
            list(pool.map(lambda first: curl.run(*options, *urls[first::13]), range(13)))

        self.assert_same_files({path.name: path.read_bytes() for path in down.iterdir()}, files)
        self.assertEqual(curl.names(), [])
        self.assertEqual([record for record in self.site.report("rcdetail") if record["failure"]], [])
        self.assertEqual(["T" in batch.flags for batch in self.site.batches()], [True] * len(files))


class Tls12(EitherVersion, TlsCase):
    version, name, curl_options = ssl.TLSVersion.TLSv1_2, "TLSv1.2", ["--tls-max", "1.2"]


class Tls13(EitherVersion, TlsCase):
    version, name, curl_options = ssl.TLSVersion.TLSv1_3, "TLSv1.3", ["--tlsv1.3"]


class Verification(TlsCase):
    def test_the_clients_do_check_the_certificate(self):
        # Otherwise their other TLS tests would prove nothing about ours.
        other = certificates.self_signed(self.folder / "other", "Another CA")
        account = dataclasses.replace(self.server.account, ca=other.certificate)
        for kind in [Curl, Lftp, Ftplib, CommonsNet]:
            with self.assertRaisesRegex((process.Failed, ssl.SSLError), "(?i)certificate (problem|verif)|PKIX"):
                kind(account, tls=True).names()
