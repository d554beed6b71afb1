"""A batch is delivered once, and a transfer that broke off counts for nothing."""

import ftplib
import socket

from harness import process, samples
from harness.case import Case
from harness.curl import Curl
from harness.lftp import Lftp
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.waiting import until

# More than the buffers between the two ends can hold, so that the server is still at work half way.
LARGE = samples.binary(32 * MIB)

# Perl closes a dying script's connections in good order. The pause stands for the rest of its clearing up.
DYING_UPLOADER = """
    use Net::FTP;
    my ($host, $port, $user, $password, $name, $pause) = @ARGV;
    my $ftp = Net::FTP->new($host, Port => $port, Passive => 1) or die;
    $ftp->login($user, $password) && $ftp->binary or die;
    my $data = $ftp->stor($name) or die;
    $data->write("half", 4);
    undef $data;
    delete ${*$ftp}{net_ftp_dataconn};
    select(undef, undef, undef, $pause);
    die "the database is away";
"""

# In active mode Net::FTP gives a file's size with ALLO. This one then sends less, and ends its session as if all were well.
SHORT_UPLOADER = """
    use Net::FTP;
    my ($host, $port, $user, $password) = @ARGV;
    my $ftp = Net::FTP->new($host, Port => $port, Passive => 0) or die;
    $ftp->login($user, $password) && $ftp->binary or die;
    $ftp->alloc(8);
    my $data = $ftp->stor("short") or die;
    $data->write("half", 4);
    $data->close && $ftp->quit or die;
"""


class Interruptions:
    def setUp(self):
        super().setUp()
        self.site = self.new_site()
        self.server = self.serve(self.site)
        self.curl, self.lftp, self.ftplib = (kind(self.server.account, self.tls) for kind in (Curl, Lftp, Ftplib))

    def assert_offered_once_more(self, name, content):
        self.server.await_idle()
        self.assertNotIn("T", self.site.batch(name).flags)
        with self.ftplib.session() as ftp:
            self.assert_same(get(ftp, name), content)
            self.assertRaisesRegex(ftplib.error_perm, "^550", get, ftp, name)

    def assert_incomplete(self, name):
        self.server.await_idle()
        batch = self.site.batch(name)
        self.assertIn("I", batch.flags)
        with self.ftplib.session() as ftp:
            self.assertEqual(ftp.nlst(), [])
            for request in [name, f"#{batch.number}"]:
                self.assertRaisesRegex(ftplib.error_perm, "^550", get, ftp, request)

    def kill_downloader(self, command):
        self.site.add("ACME", "scans.zip", LARGE)
        with process.piped(command) as client:
            self.assert_same(client.stdout.read(MIB), LARGE[:MIB])
        self.assert_offered_once_more("scans.zip", LARGE)

    def kill_uploader(self, command):
        with process.piped(command) as client:
            client.stdin.write(LARGE)
            client.stdin.flush()
        self.assert_incomplete("scans.zip")

    def test_a_fetched_batch_is_not_offered_again(self):
        for client in [self.curl, self.lftp, self.ftplib]:
            self.site.add("ACME", "claims.837", samples.x12())
            client.fetch("claims.837", self.folder / "first")
            self.assert_same((self.folder / "first").read_bytes(), samples.x12())
            with self.assertRaisesRegex((process.Failed, ftplib.error_perm), "550|does not exist"):
                client.fetch("claims.837", self.folder / "second")

    def test_curl_killed_in_a_download(self):
        self.kill_downloader(self.curl.command(self.curl.url("scans.zip")))

    def test_lftp_killed_in_a_download(self):
        self.kill_downloader(self.lftp.command("cat -b scans.zip"))

    def test_a_download_closed_early(self):
        # The small batch has wholly left the server by the time that the client closes.
        for name, content, wanted in [("large", LARGE, MIB), ("small", LARGE[:40_000], 100), ("unread", b"x" * 99, 0)]:
            with self.subTest(name):
                self.site.add("ACME", name, content)
                with self.ftplib.session() as ftp:
                    with ftp.transfercmd(f"RETR {name}") as data:
                        while wanted:
                            wanted -= len(data.recv(wanted) or self.fail("the data ended early"))
                    self.assertRaisesRegex(ftplib.error_temp, "^42[56]", ftp.voidresp)
                self.assert_offered_once_more(name, content)

    def test_a_batch_being_fetched_is_not_given_to_another_session(self):
        self.site.add("ACME", "scans.zip", LARGE)
        with process.piped(self.curl.command(self.curl.url("scans.zip"))) as first:
            start = first.stdout.read(MIB)
            with self.ftplib.session() as second:
                self.assertRaisesRegex(ftplib.Error, "^[45]50", get, second, "scans.zip")
            self.assert_same(start + first.stdout.read(), LARGE)
            self.assertEqual(first.wait(), 0)

    def test_curl_killed_in_an_upload(self):
        self.kill_uploader(self.curl.command("--upload-file", "-", self.curl.url("scans.zip")))

    def test_lftp_killed_in_an_upload(self):
        self.kill_uploader(self.lftp.command("put /dev/stdin -o scans.zip"))

    def abort(self, ftp):
        if self.tls:
            # abort() sends urgent data, which Python refuses to do on a TLS socket.
            ftp.putcmd("ABOR")
            self.assertRegex(ftp.getmultiline(), "^426")
        else:
            self.assertRegex(ftp.abort(), "^426")
        self.assertRegex(ftp.getresp(), "^226")
        self.assertRegex(ftp.sendcmd("PWD"), "^257")

    def test_abort_of_a_download(self):
        self.site.add("ACME", "scans.zip", LARGE)
        with self.ftplib.session() as ftp, ftp.transfercmd("RETR scans.zip") as data:
            self.assertTrue(data.recv(1000))
            self.abort(ftp)
        self.assert_offered_once_more("scans.zip", LARGE)

    def test_abort_of_an_upload(self):
        with self.ftplib.session() as ftp, ftp.transfercmd("STOR scans.zip") as data:
            data.sendall(LARGE[:MIB])
            self.abort(ftp)
            put(ftp, "next", b"the session goes on")
            self.assertEqual(get(ftp, "next"), b"the session goes on")
        self.assert_incomplete("scans.zip")


class Plain(Interruptions, Case):
    tls = False

    def test_a_perl_script_that_dies_in_an_upload(self):
        account = self.server.account
        logon = [account.host, str(account.port), account.user, account.password]
        for name, pause in [("at-once", "0"), ("slowly", "0.3")]:
            with self.assertRaisesRegex(process.Failed, "the database is away"):
                process.run(["perl", "-e", DYING_UPLOADER, *logon, name, pause])
        # Either is flagged I, with failure 145, or is named in a warning, with 170.
        until(lambda: self.failed_uploads() == {"at-once", "slowly"}, "both uploads to be logged as failures")

    def test_a_perl_upload_that_is_short_of_its_allo_is_logged(self):
        account = self.server.account
        process.run(["perl", "-e", SHORT_UPLOADER, account.host, str(account.port), account.user, account.password])
        until(lambda: self.failed_uploads() == {"short"}, "the upload to be logged as a failure")

    def failed_uploads(self):
        return {record.get("batch_id") for record in self.site.report("rcdetail") if record["failure"] in (145, 170)}

    def test_abort_behind_telnet_interrupt_and_synch(self):
        # BSD clients mark the second IAC as urgent, and others the data mark that follows it.
        for name, urgent, rest in [("iac", b"\xff\xf4\xff", b"\xf2"), ("mark", b"\xff\xf4\xff\xf2", b"")]:
            self.site.add("ACME", name, LARGE)
            with self.ftplib.session() as ftp, ftp.transfercmd(f"RETR {name}") as data:
                self.assertTrue(data.recv(1000))
                ftp.sock.sendall(urgent, socket.MSG_OOB)
                ftp.sock.sendall(rest + b"ABOR\r\nPWD\r\n")
                self.assertEqual([ftp.getmultiline()[:3] for _ in range(3)], ["426", "226", "257"])
            self.assert_offered_once_more(name, LARGE)


class Tls(Interruptions, Case):
    tls = True
