"""The folder view, over SFTP and over FTP, with the clients that expect folders and files."""

import dataclasses
import os

from harness import loopback, process, server
from harness.case import Case
from harness.curl import Curl
from harness.lftp import Lftp
from harness.python_ftp import Ftplib
from harness.samples import MIB
from harness.sftp_clients import OpenSsh, new_key, paramiko, rclone

WAITING = {"claims 837.txt": b"one\r\ntwo\n", "größe.bin": os.urandom(3 * MIB + 5), "n" * 100 + ".csv": b"long name"}


class FolderCase(Case):
    remote = ""

    def setUp(self):
        super().setUp()
        options = f"SFTP_SERVER_PORT='{loopback.HOST}',0 FTP_LOGON_FAILURE_LIMIT=3"
        self.site = self.new_site(options=options, rest=f"VIEW=FOLDERS {self.remote}")
        # As most partners are: what it sends is for the site, not for itself.
        self.site.edit_odf("RECEIVE_OPTIONS=(XMIT=YES)", "")
        self.site.run("passwd", server.USER, "--ssh-key", new_key(self.folder / "key"))
        self.server = self.serve(self.site)
        self.account = self.server.sftp_account
        self.ssh = OpenSsh(self.account.host, self.account.port, "acme", self.folder / "key", self.folder / "known")
        self.ssh.trust(*self.site.path.glob("certs/ssh_host_*_key.pub"))
        self.inbox = self.folder / "inbox"
        self.inbox.mkdir()

    def offer(self):
        for name, content in WAITING.items():
            self.site.run("add", self.file(f"waiting/{name}", content), "--id", server.USER)

    def states(self):
        self.server.await_idle()
        return sorted(f"{b.batch_id}:{''.join(flag for flag in b.flags if flag in 'IDTH')}" for b in self.site.batches())

    def assert_collected(self, flags="T"):
        self.assert_same_files({path.name: path.read_bytes() for path in self.inbox.iterdir()}, WAITING)
        self.assertLessEqual({f"{name[:64]}:{flags}" for name in WAITING}, set(self.states()))

    def outgoing(self):
        files = {f"pay {number}.ach": os.urandom(number * 150_001) for number in range(1, 7)}
        for name, content in files.items():
            self.file(f"out/{name}", content)
        return files

    def assert_stored(self, files):
        stored = [batch for batch in self.site.batches() if "C" in batch.flags]
        self.assertEqual([batch for batch in stored if set(batch.flags) & set("IDH")], [])
        self.assertEqual(len(stored), len(files))
        self.assert_same_files({batch.batch_id: self.site.extract(batch) for batch in stored}, files)


class Clients(FolderCase):
    def test_sftp_lists_collects_deletes_and_uploads(self):
        self.offer()
        self.site.run("grant", server.USER, "DIR,REQ", "RATES*")
        self.site.add("RATES1", "rates", b"1.07")
        self.site.add("OTHER", "secret", b"x")
        self.assertEqual(self.ssh.sftp("pwd", "ls -1 /"), ["Remote working directory: /ACME", "/ACME", "/RATES1"])
        self.assertRegex(self.ssh.sftp("ls -l")[0], r"^-rw-r--r-- .* 9 \w+ +\d+ \d\d:\d\d claims 837.txt$")
        self.assertEqual(self.ssh.sftp(f"get -p * {self.inbox}", 'rm "claims 837.txt"', "ls")[-1:], [])
        self.assertIn("claims 837.txt:DT", self.states())
        self.assert_same_files({path.name: path.read_bytes() for path in self.inbox.iterdir()}, WAITING)
        self.ssh.sftp(f"get /RATES1/rates {self.folder}/rates", "rm /RATES1/rates")
        files = self.outgoing()
        self.assertEqual(self.ssh.sftp(f"put -p {self.folder}/out/*", "ls -1"), sorted(files))
        self.server.await_idle()
        self.assertEqual(self.ssh.sftp("ls"), [])
        self.assert_stored(files)
        for step in ["get /OTHER/secret", "cd /OTHER", f"put {self.folder}/rates /RATES1/x", "mkdir new", "ln -s a b"]:
            with self.assertRaises(process.Failed, msg=step):
                self.ssh.sftp(step)

    def test_scp_copies_each_way(self):
        self.offer()
        files = self.outgoing()
        self.ssh.scp("-p", *(self.folder / "out").iterdir(), f"{self.ssh.host}:")
        self.ssh.scp(f"{self.ssh.host}:*", self.inbox)
        self.assert_stored(files)
        self.assert_collected()

    def test_rclone_over_sftp(self):
        self.exchange_with_rclone(self.account, "sftp", "move", "DT")

    def test_rclone_over_ftp(self):
        # Over FTP its `move` looks for the file again before it deletes it.
        self.exchange_with_rclone(self.server.account, "ftp", "copy", "T")

    def exchange_with_rclone(self, account, protocol, collect, flags):
        self.offer()
        listed = rclone(account, protocol, "lsf", "--format=sp", "far:")
        self.assertEqual(sorted(listed), sorted(f"{len(content)};{name}" for name, content in WAITING.items()))
        rclone(account, protocol, collect, "far:", self.inbox)
        self.assert_collected(flags)
        self.assertEqual(rclone(account, protocol, "lsf", "far:"), [])
        files = self.outgoing()
        rclone(account, protocol, "copy", self.folder / "out", "far:/ACME")
        self.assert_stored(files)

    def test_lftp_mirrors_each_way(self):
        self.offer()
        files, lftp = self.outgoing(), Lftp(self.server.account, tls=True)
        lftp.run(f"mirror . {self.inbox}", "set xfer:use-temp-file yes", "set xfer:temp-file-name *.part", f"mirror -R {self.folder}/out .")
        self.assert_collected()
        self.assert_stored(files)
        self.assertEqual(lftp.run("cls -1 /").split(), [b"/ACME/"])

    def test_each_host_key_and_each_kind_of_partner_key_serves(self):
        for host, own in [("ssh-ed25519", "rsa"), ("ecdsa-sha2-nistp256", "ecdsa"), ("rsa-sha2-256", "ed25519")]:
            saved = process.run(["ssh-keygen", "-e", "-f", new_key(self.folder / own, own)])
            self.site.run("passwd", server.USER, "--ssh-key", self.file("saved", saved.decode().encode("utf-16")))
            client = dataclasses.replace(self.ssh, key=self.folder / own, more=(f"HostKeyAlgorithms={host}", "Compression=yes"))
            self.assertEqual(client.sftp("ls -1 /"), ["/ACME"])


class BothProtocols(FolderCase):
    def test_a_batch_sent_by_one_is_collected_by_the_other(self):
        self.site.edit_odf("VIEW=FOLDERS", "RECEIVE_OPTIONS=(XMIT=YES)")
        self.site.run("console", "$$REFRESH ODF")
        content, curl = os.urandom(20 * MIB + 1), Curl(self.server.account)
        self.ssh.sftp(f"put {self.file('there', content)}")
        curl.fetch("there", self.folder / "back")
        curl.store(self.folder / "back", "again")
        self.ssh.sftp(f"get again {self.folder}/last")
        self.assert_same((self.folder / "last").read_bytes(), content)
        self.assertEqual(self.states(), ["again:T", "there:T"])


class Faults(FolderCase):
    remote = "SCAN=ALL MAX_REMOTE_LOGON=2"

    def test_paramiko_puts_and_gets_with_all_its_reads_sent_ahead(self):
        content = os.urandom(40 * MIB)
        self.site.add(server.USER, "large", content)
        paramiko(self.account, f"sftp.get('large', '{self.inbox}/large'); sftp.put('{self.inbox}/large', 'copy')")
        self.assert_stored({"copy": content})
        self.assertEqual(self.states(), ["copy:", "large:T"])

    def test_offsets_are_honoured_and_only_a_closed_whole_file_counts(self):
        program = """
            def write(name, *pieces):
                file = sftp.open(name, "w", bufsize=0)
                for offset, data in pieces:
                    file.seek(offset)
                    file.write(data)
                return file
            close = lambda file: sftp._request(paramiko.sftp.CMD_CLOSE, file.handle)
            close(write("shuffled", (3, b"def"), (0, b"abc")))
            print(refused(lambda: close(write("hole", (0, b"abc"), (9, b"x")))))
            print(refused(lambda: write("twice", (0, b"abc"), (1, b"x"))))
            short = write("short", (0, b"abc"))
            short.truncate(4)
            print(refused(lambda: close(short)), refused(lambda: sftp.open("shuffled", "a")))
            dropped = write("dropped", (0, b"abc"))
            print(dropped.stat().st_size, sftp.stat("dropped").st_size, flush=True)
            os._exit(0)
        """
        self.assertRegex(paramiko(self.account, program), "hole at byte 3\n.*twice\n.*3 of its 4 bytes .*extended.*\n3 3\n")
        self.assertEqual(self.states(), ["dropped:I", "hole:I", "short:I", "shuffled:", "twice:I"])
        self.assertEqual(self.site.extract(self.site.batch("shuffled")), b"abcdef")

    def test_only_a_file_that_was_read_whole_and_closed_is_flagged(self):
        content = os.urandom(12 * MIB)
        for name in ["head", "tail", "unread", "unclosed", "backwards"]:
            self.site.add(server.USER, name, content[: 12 * MIB if name == "backwards" else 100_000])
        program = f"""
            for name, offset, length in [("head", 0, 99_999), ("tail", 1, 99_999), ("unread", 0, 0)]:
                with sftp.open(name, bufsize=0) as file:
                    file.seek(offset)
                    file.read(length)
            with sftp.open("backwards") as file, open("{self.inbox}/got", "wb") as out:
                print(file.stat().st_size, sftp.stat("backwards").st_size, refused(lambda: sftp.open("backwards")))
                for offset in reversed(range(0, 12 << 20, 3_000_001)):
                    file.seek(offset), out.seek(offset)
                    out.write(file.read(3_000_001))
            unclosed = sftp.open("unclosed")
            print(len(unclosed.read()), flush=True)
            os._exit(0)
        """
        self.assertRegex(paramiko(self.account, program), "12582912 12582912 .*another session.*\n100000\n")
        self.assert_same((self.inbox / "got").read_bytes(), content)
        self.assertEqual(self.states(), ["backwards:T", "head:", "tail:", "unclosed:", "unread:"])

    def test_cards_in_a_held_upload_count_when_it_is_renamed_in_a_later_session(self):
        cards = self.file("cards", b"$$ADD BID='first'\none\n$$ADD\ntwo\n")
        self.ssh.sftp(f"put {cards} x.filepart")
        self.assertEqual((self.states(), self.ssh.sftp("ls")), (["first:IH", "x.filepart:IH"], []))
        self.assertEqual(self.ssh.sftp("rename x.filepart x", "ls"), ["x"])
        self.assert_stored({"first": b"one\n", "x": b"two\n"})

    def test_there_is_no_shell_command_or_forwarding(self):
        own_port = f"{self.account.host}:{self.server.account.port}"
        asked = {(): "shell", ("true",): "exec", ("-W", own_port): "stdio forwarding", ("-s", "other"): "subsystem"}
        asked["-N", "-oExitOnForwardFailure=yes", "-R", f"0:{own_port}"] = "remote port forwarding"
        for arguments, what in asked.items():
            with self.assertRaisesRegex(process.Failed, f"{what}.* failed"):
                process.run(self.ssh.command("ssh", self.ssh.host, *arguments))

    def test_sessions_and_failures_count_together_with_those_of_ftp(self):
        with Ftplib(self.server.account).session(), Ftplib(self.server.account).session():
            self.assertRaises(process.Failed, self.ssh.sftp, "ls")
            self.server.expect("MAX_REMOTE_LOGON is reached")
        fingerprint = process.run(["ssh-keygen", "-l", "-f", self.folder / "key.pub"]).split()[1].decode()
        self.site.run("passwd", server.USER, "--remove-ssh-key", fingerprint)
        self.assertRaises(process.Failed, self.ssh.sftp, "ls")
        self.server.expect("no such SSH key")
        for _ in range(2):
            self.assertRaises(process.Failed, paramiko, dataclasses.replace(self.account, password="wrong"), "")
        self.assertRaises(process.Failed, paramiko, self.account, "")
        with self.assertRaisesRegex(Exception, "421 Too many failed"), Ftplib(self.server.account).session():
            pass
