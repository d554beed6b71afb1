"""Auto connect with ProFTPD and Pure-FTPd; implicit TLS; old SSH algorithms; and handshakes that cannot succeed."""

import shutil
from pathlib import Path

from harness import certificates, loopback, process, proftpd, pure_ftpd, samples
from harness.case import Case
from harness.server import Run
from harness.sshd import Sshd, make_key
from harness.vsftpd import Vsftpd

OUTGOING = {"scans.zip": samples.binary(), **{f"pay{number}": samples.x12(number + 1) for number in range(6)}}
INCOMING = {"statements.zip": samples.binary(seed=1), **{f"ack {number}": b"AK9*A~" * number for number in (1, 2, 3)}}
ACCOUNT = f"&USERID={proftpd.USER} &PASSWORD={proftpd.PASSWORD}"
ANONYMOUS = "&USERID=anonymous &PASSWORD=guest-2026"


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


class Calling(Case):
    def setUp(self):
        super().setUp()
        self.home, self.site, self.server = self.folder / "bank", self.new_site(), None
        self.head = self.site.odf.read_text()

    def identity(self):
        identity = certificates.self_signed(self.folder / "identity", "127.0.0.1")
        shutil.copy(identity.certificate, self.site.trusted)
        return identity

    def start(self, bank):
        self.bank = self.own(bank)
        bank.await_ready()

    def start_paramiko(self, program, *arguments):
        path = Path(__file__).with_name("harness") / program
        self.bank = self.own(process.Daemon(["/usr/bin/python3", "-I", path, *arguments]))
        self.bank.port = int(self.bank.expect(r"^port (\d+)")[1])

    def define(self, remote, entry=""):
        if self.server:
            self.server.stop()
        self.server = None
        address = f"&IPADDR=127.0.0.1 &PORTNO={self.bank.port} &SENDPATH='inbox' &RECVPATH='outbox'"
        lists = f"*CONNECT\nLISTNAME=NIGHTLY\nTYPE=FTP\nBANK {entry}\n"
        self.site.odf.write_text(f"{self.head}NAME=BANK\n{remote}\n{address}\n{lists}")

    def call(self):
        self.server = self.server or self.serve(self.site)
        return self.server.connect("NIGHTLY")

    def assert_exchanges(self):
        for name, content in OUTGOING.items():
            self.site.add("BANK", name, content)
        for name, content in INCOMING.items():
            (self.bank.outbox / name).write_bytes(content)
        self.assertEqual(self.call(), Run(len(OUTGOING), len(INCOMING)))
        self.assert_same_files(files_in(self.bank.inbox), OUTGOING)
        collected = {batch.batch_id: self.site.extract(batch) for batch in self.site.batches() if "C" in batch.flags}
        self.assert_same_files(collected, INCOMING)

    def assert_fails(self, pattern):
        self.assertRegex("\n".join(self.call().errors), pattern)

    def trust(self):
        self.site.run("trust", "BANK", stdin=b"yes\n")


class ProftpdTls(Calling):
    def arrange(self, versions, options="", remote="SENDPASV=YES", entry=""):
        self.start(proftpd.with_tls(self.home, self.identity(), versions, options))
        self.define(f"TYPE=FTP_SERVER {ACCOUNT} SSL_POLICY=REQUIRED {remote}", entry)

    def assert_each_stored_once(self):
        self.assertEqual(self.bank.verbs().count("STOR"), len(OUTGOING))

    def test_with_only_tls_1_3_the_first_call_moves_more_files_than_there_are_tickets(self):
        self.arrange("TLSv1.3")
        self.assert_exchanges()
        self.assert_each_stored_once()
        self.assertEqual(self.call(), Run(0, 0))

    def test_the_same_over_active_connections_with_a_clear_control_connection(self):
        self.start(proftpd.with_tls(self.home, self.identity(), "TLSv1.3", required="auth+data"))
        self.define(f"TYPE=FTP_SERVER {ACCOUNT} SSL_CCC_POLICY=REQUIRED SEND_TEMP_SUFFIX=.part")
        self.assert_exchanges()
        self.assert_each_stored_once()

    def test_with_tls_1_2_as_well_a_second_logon_is_enough(self):
        self.arrange("TLSv1.2 TLSv1.3")
        self.assert_exchanges()
        self.assertEqual(self.bank.verbs().count("PASS"), 2)

    def test_one_logon_is_enough_where_resumption_is_not_required(self):
        self.arrange("TLSv1.3", "NoSessionReuseRequired")
        self.assert_exchanges()
        self.assertEqual(self.bank.verbs().count("PASS"), 1)

    def test_a_script_keeps_its_directory_and_type_and_nothing_is_done_twice(self):
        self.arrange("TLSv1.3", remote="SENDPASV=YES LOGON_SCRIPT=LOGON", entry="AC_SCRIPT=WORK")
        puts = "; ".join(f'"PUT {name} {name}"' for name in OUTGOING)
        work = f'"CD inbox"; "MKDIR week"; "SITE CHMOD 700 week"; "CD week"; "BINARY"; {puts}; exit hcrc'
        self.site.script("WORK", work)
        for name, content in OUTGOING.items():
            self.site.add("BANK", name, content + b"\r\n")
        self.assertEqual(self.call(), Run(len(OUTGOING), 0))
        sent = {name: content + b"\r\n" for name, content in OUTGOING.items()}
        self.assert_same_files(files_in(self.bank.inbox / "week"), sent)
        self.assertEqual([self.bank.heard(start) for start in ("MKD", "SITE CHMOD")], [1, 1])

    def test_implicit_tls(self):
        self.arrange("TLSv1.3", "UseImplicitSSL", "SENDPASV=YES SSL_IMPLICIT=YES")
        self.assert_exchanges()
        self.assertNotIn("AUTH", self.bank.verbs())


class PureFtpd(Calling):
    def exchange(self, passive):
        self.start(pure_ftpd.PureFtpd(self.home, self.identity()))
        account = f"&USERID={pure_ftpd.USER} &PASSWORD={pure_ftpd.PASSWORD}"
        self.define(f"TYPE=FTP_SERVER {account} SSL_POLICY=REQUIRED SENDPASV={passive} SEND_TEMP_SUFFIX=.part")
        self.assert_exchanges()
        self.assertEqual(self.call(), Run(0, 0))

    def test_passive(self):
        self.exchange("YES")

    def test_active(self):
        self.exchange("NO")


class Tls(Calling):
    IMPLICIT = f"TYPE=FTP_SERVER {ANONYMOUS} SENDPASV=YES SSL_IMPLICIT=YES"

    def test_an_implicit_server_is_trusted_and_called(self):
        unknown = certificates.self_signed(self.folder / "identity", "bank.invalid")
        self.start(Vsftpd(self.home, unknown, more={"implicit_ssl": "YES"}))
        self.define(self.IMPLICIT)
        self.assert_fails("restante trust")
        self.trust()
        self.assert_exchanges()

    def test_a_list_with_an_implicit_server_can_be_rehearsed(self):
        self.start(Vsftpd(self.home, None))
        self.define(f"{self.IMPLICIT} &ACCT=ledger77")
        self.site.add("BANK", "pay", b"x")
        self.assertIn(b"STOR pay", self.site.run("rehearse", "NIGHTLY"))
        self.assertEqual(self.bank.verbs(), [])

    def test_a_server_that_is_not_implicit_is_named(self):
        self.start(Vsftpd(self.home, self.identity()))
        self.define(self.IMPLICIT)
        self.assert_fails("set SSL_IMPLICIT=NO")

    def test_an_ssh_server_is_named(self):
        self.start(Sshd(self.home))
        self.define(self.IMPLICIT)
        self.assert_fails("set TYPE=SFTP_SERVER.*OpenSSH")

    def test_a_server_with_only_old_ciphers(self):
        self.start(Vsftpd(self.home, self.identity(), tls_1_2_only=True, more={"ssl_ciphers": "AES128-SHA"}))
        self.define(f"TYPE=FTP_SERVER {ANONYMOUS}")
        self.assert_fails("no keyword allows older ciphers.*HandshakeFailure.*We offer TLS 1.3")

    def test_a_server_with_only_an_old_version(self):
        old = ["-tls1", "-cipher", "DEFAULT@SECLEVEL=0", "-www"]
        identity, port = self.identity(), loopback.free_port()
        files = ["-cert", identity.certificate, "-key", identity.key]
        self.bank = self.own(process.Daemon(["openssl", "s_server", "-accept", f"127.0.0.1:{port}", *files, *old]))
        self.bank.port = port
        self.bank.expect("ACCEPT")
        self.define(self.IMPLICIT)
        self.assert_fails("ask the partner for TLS 1.2 or 1.3.*no keyword allows.*We offer TLS 1.3")

    def test_a_server_that_wants_a_client_certificate(self):
        self.start(Vsftpd(self.home, self.identity(), more={"require_cert": "YES"}))
        self.define(f"TYPE=FTP_SERVER {ANONYMOUS}")
        self.assert_fails("SSL_CERT_FILE")


class ProftpdSftp(Calling):
    def arrange(self, *settings, remote=ACCOUNT):
        make_key(self.site.path / "own", "rsa")
        self.start(proftpd.with_sftp(self.home, *settings, client_key=(self.site.path / "own.pub").read_bytes()))
        self.define(f"TYPE=SFTP_SERVER {remote}")
        self.trust()

    def test_a_password(self):
        self.arrange()
        self.assert_exchanges()
        self.assertEqual(self.call(), Run(0, 0))

    def test_the_key_and_then_the_password(self):
        self.arrange("SFTPAuthMethods publickey+password", remote=f"{ACCOUNT} SSH_KEY_FILE=own")
        self.assert_exchanges()

    def test_the_password_and_then_the_key(self):
        self.arrange("SFTPAuthMethods password+publickey")
        self.assert_fails("wants a key too; name one in SSH_KEY_FILE")
        self.define(f"TYPE=SFTP_SERVER {ACCOUNT} SSH_KEY_FILE=own LOGON_SCRIPT=LOGON")
        self.assert_exchanges()


class Prompts(Calling):
    """The server takes the password only at a prompt, and then wants a key."""

    def arrange(self, remote, entry=""):
        for folder in ("inbox", "outbox"):
            (self.home / folder).mkdir(parents=True)
        (self.home / "private").touch()
        self.start_paramiko("paramiko_server.py", self.home, "prompt+key")
        self.define(f"TYPE=SFTP_SERVER SSH_KEY_FILE=own {remote}", entry)
        self.site.run("ssh-key", "BANK")
        self.trust()

    def test_the_key_follows_the_prompt(self):
        self.arrange("&PASSWORD=s3cret-Pass")
        self.site.add("BANK", "pay", b"x")
        self.assertEqual(self.call().sent, 1)

    def test_a_script_cannot_send_a_wrong_password_twice(self):
        self.arrange("&PASSWORD=s3cret-Pass LOGON_SCRIPT=TRIES", "AC_SCRIPT=WORK")
        tries = 'do 3; "USER" userid; "PASS wrong"; end; first = lastrc; "PASS" password'
        self.site.script("TRIES", f'"OPEN" ipaddr","portno; {tries}; "!WTO replies" first lastrc')
        self.site.script("WORK", '"QUIT"')
        self.call()
        self.server.expect("replies 530 230")
        self.assertEqual(self.bank.lines.count("password tried"), 2)


class SshAlgorithms(Calling):
    def arrange(self, *settings):
        self.start(Sshd(self.home, more=settings))
        self.bank.authorized.write_bytes(self.site.run("ssh-key"))
        self.allow("")

    def allow(self, names):
        self.define(f"TYPE=SFTP_SERVER &USERID={self.bank.user} {names and f'SSH_ALGORITHMS=({names})'}")

    def needs(self, names, *settings):
        """The advice is followed to the letter, and works."""
        self.arrange(*settings)
        with self.assertRaisesRegex(process.Failed, rf"set SSH_ALGORITHMS=\({names}\).*OpenSSH.*We offer"):
            self.trust()
        self.assert_fails(rf"set SSH_ALGORITHMS=\({names}\)")
        self.allow(names)
        self.trust()
        self.assert_exchanges()

    def test_a_nist_curve_and_aes_128_gcm_need_no_keyword(self):
        self.arrange("KexAlgorithms ecdh-sha2-nistp521", "Ciphers aes128-gcm@openssh.com", "MACs hmac-md5")
        self.trust()
        self.assert_exchanges()

    def test_sha_1_and_cbc(self):
        settings = ["KexAlgorithms diffie-hellman-group14-sha1", "Ciphers aes128-cbc", "MACs hmac-md5,hmac-sha1"]
        self.needs("diffie-hellman-group14-sha1,aes128-cbc,hmac-sha1", *settings)

    def test_a_small_group_and_3des(self):
        settings = ["KexAlgorithms diffie-hellman-group1-sha1", "Ciphers 3des-cbc", "MACs hmac-sha1-etm@openssh.com"]
        self.needs("diffie-hellman-group1-sha1,3des-cbc,hmac-sha1-etm@openssh.com", *settings)

    def test_an_algorithm_that_we_lack(self):
        self.arrange("Ciphers aes128-ctr", "MACs hmac-md5")
        self.assert_fails("ask the partner for a newer MAC.*offers MAC hmac-md5. We offer MAC hmac-sha2")

    def test_a_dsa_host_key_and_a_group_exchange_with_sha_1(self):
        settings = ["SFTPKeyExchanges diffie-hellman-group-exchange-sha1"]
        self.start(proftpd.with_sftp(self.home, *settings, host_key="dsa"))
        self.define(f"TYPE=SFTP_SERVER {ACCOUNT}")
        self.assert_fails(r"set SSH_ALGORITHMS=\(diffie-hellman-group-exchange-sha1,ssh-dss\)")
        self.define(f"TYPE=SFTP_SERVER {ACCOUNT} SSH_ALGORITHMS=(diffie-hellman-group-exchange-sha1,ssh-dss)")
        self.trust()
        self.assert_exchanges()


class OldSshServer(Calling):
    GROUP_EXCHANGE = "diffie-hellman-group-exchange-sha256"

    def arrange(self, bits, *key_exchanges):
        self.start_paramiko("old_ssh_server.py", str(bits), *key_exchanges)
        self.define("TYPE=SFTP_SERVER")

    def test_a_group_exchange_of_2048_bits(self):
        self.arrange(2048, self.GROUP_EXCHANGE)
        self.trust()
        self.assertTrue((self.site.path / "certs/known/BANK.pub").exists())

    def test_a_smaller_one_gives_way_to_a_fixed_group(self):
        self.arrange(1024, self.GROUP_EXCHANGE, "diffie-hellman-group1-sha1")
        self.assert_fails(r"set SSH_ALGORITHMS=\(diffie-hellman-group1-sha1\).*2048 to 8192 bits")
        self.define("TYPE=SFTP_SERVER SSH_ALGORITHMS=diffie-hellman-group1-sha1")
        self.trust()
        self.assertTrue((self.site.path / "certs/known/BANK.pub").exists())

    def test_our_rsa_key_signs_with_sha_1_only_where_that_is_named(self):
        self.arrange(2048, "ecdh-sha2-nistp256")
        self.trust()
        self.site.run("ssh-key", "--rsa")
        self.site.script("WORK", '"PWD"; exit hcrc')
        self.assert_fails(r"only with SSH_ALGORITHMS=\(ssh-rsa\)")
        self.define("TYPE=SFTP_SERVER SSH_ALGORITHMS=ssh-rsa", "AC_SCRIPT=WORK")
        self.assertEqual(self.call(), Run(0, 0))
