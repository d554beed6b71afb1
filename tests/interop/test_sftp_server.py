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

    def test_rclone_moves_over_sftp(self):
        self.exchange_with_rclone(self.account, "sftp", "move", "DT")

    def test_rclone_copies_over_sftp(self):
        self.exchange_with_rclone(self.account, "sftp", "copy", "T")

    def test_rclone_moves_over_ftp(self):
        self.exchange_with_rclone(self.server.account, "ftp", "move", "DT")

    def test_rclone_copies_over_ftp(self):
        self.exchange_with_rclone(self.server.account, "ftp", "copy", "T")

    def exchange_with_rclone(self, account, protocol, verb, flags):
        self.offer()
        listed = rclone(account, protocol, "lsf", "--format=sp", "far:")
        self.assertEqual(sorted(listed), sorted(f"{len(content)};{name}" for name, content in WAITING.items()))
        rclone(account, protocol, verb, "far:", self.inbox)
        self.assert_collected(flags)
        self.assertEqual(rclone(account, protocol, "lsf", "far:"), [])
        files = self.outgoing()
        rclone(account, protocol, verb, self.folder / "out", "far:/ACME")
        self.assert_stored(files)

    def test_lftp_mirrors_each_way(self):
        self.offer()
        files, lftp = self.outgoing(), Lftp(self.server.account, tls=True)
        lftp.run(f"mirror . {self.inbox}", "set xfer:use-temp-file yes", "set xfer:temp-file-name *.part", f"mirror -R {self.folder}/out .")
        self.assert_collected()
        self.assert_stored(files)
        self.assertEqual(lftp.run("cls -1 /").split(), [b"/ACME/"])

    def test_lftp_and_curl_over_sftp(self):
        self.offer()
        self.site.add(server.USER, "pay 1.ach", b"ours")
        files, url = self.outgoing(), f"sftp://{self.account.host}:{self.account.port}"
        ssh = " ".join(map(str, self.ssh.command("ssh")))
        steps = ["set cmd:fail-exit yes", "set net:max-retries 1", f"set sftp:connect-program '{ssh}'", f"open -u acme, {url}"]
        steps += [f"mirror -x ach . {self.inbox}", "set xfer:use-temp-file yes", "set xfer:temp-file-name *.part"]
        process.run(["lftp", "--norc", "-c", "; ".join([*steps, f"mirror -R {self.folder}/out ."])])
        self.assert_collected()
        curl = Curl(self.account)
        self.assertEqual(curl.run("--insecure", f"{url}/~/pay%201.ach"), b"ours")
        curl.run("--insecure", "--upload-file", self.file("back", b"theirs"), f"{url}/~/")
        self.assert_stored({**files, "back": b"theirs"})

    def test_each_host_key_and_each_kind_of_partner_key_serves(self):
        for host, own in [("ssh-ed25519", "rsa"), ("ecdsa-sha2-nistp256", "ecdsa"), ("rsa-sha2-256", "ed25519")]:
            saved = process.run(["ssh-keygen", "-e", "-f", new_key(self.folder / own, own)])
            self.site.run("passwd", server.USER, "--ssh-key", self.file("saved", saved.decode().encode("utf-16")))
            client = dataclasses.replace(self.ssh, key=self.folder / own, more=(f"HostKeyAlgorithms={host}", "Compression=yes", "Ciphers=aes128-gcm@openssh.com"))
            self.assertEqual(client.sftp("ls -1 /"), ["/ACME"])


class BothProtocols(FolderCase):
    def test_a_site_without_ftp_calls_it_and_collects_each_of_two_files_that_look_alike(self):
        near = self.starter_site("near")
        near.odf.write_text(f"""*OPTIONS
            *REMOTES
            NAME=BANK TYPE=SFTP_SERVER &IPADDR={self.account.host} &PORTNO={self.account.port}
              &USERID=acme &PASSWORD={server.PASSWORD} &RECVPATH='/ACME'
            *CONNECT
            LISTNAME=FETCH TYPE=FTP
              BANK
        """)
        near.run("trust", "BANK", "--fingerprint", self.server.expect(r"RST101I .*ed25519 (\S+)")[1])
        self.site.add(server.USER, "twin", b"one")
        self.site.add(server.USER, "twin", b"two")
        self.site.run("statflg", "--number", "2", "--off", "R")
        caller = self.serve(near)
        for _ in range(2):
            self.assertEqual(caller.connect("FETCH"), server.Run(sent=0, collected=1))
            self.site.run("statflg", "--number", "2", "--on", "R")
        self.assertEqual([near.extract(batch) for batch in near.batches()], [b"one", b"two"])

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
                print(file.stat().st_size, sftp.stat("backwards").st_size)
                for offset in reversed(range(0, 12 << 20, 3_000_001)):
                    file.seek(offset), out.seek(offset)
                    out.write(file.read(3_000_001))
            unclosed = sftp.open("unclosed")
            print(len(unclosed.read()), flush=True)
            os._exit(0)
        """
        self.assertRegex(paramiko(self.account, program), "12582912 12582912\n100000\n")
        self.assert_same((self.inbox / "got").read_bytes(), content)
        self.assertEqual(self.states(), ["backwards:T", "head:", "tail:", "unclosed:", "unread:"])

    def test_a_client_that_asked_for_everything_and_then_failed_does_not_have_the_file(self):
        self.site.add(server.USER, "large", os.urandom(12 * MIB))
        program = """
            with sftp.open("large") as file:
                for offset in range(0, 12 << 20, 1 << 15):
                    sftp._async_request(type(None), paramiko.sftp.CMD_READ, file.handle, 0, offset, 1 << 15)
            print(refused(lambda: sftp.get("large", "/dev/full")))
        """
        self.assertIn("No space", paramiko(self.account, program))
        self.assertEqual(self.states(), ["large:"])

    def test_the_send_after_a_resumed_download_is_marked_as_a_possible_repeat(self):
        self.site.add(server.USER, "pay", b"payroll")
        self.ssh.sftp(f"reget pay {self.file('pay', b'pay')}", f"get pay {self.inbox}")
        self.assertEqual(((self.folder / "pay").read_bytes(), self.states()), (b"payroll", ["pay:T"]))
        self.assertIn(b"POSSIBLE REPEAT", self.site.run("report"))

    def test_names_that_are_not_utf_8_stay_apart(self):
        program = r"""
            names = [b"M\xfcller", b"M\xf6ller", b"O\x92Neil"]
            for name in names:
                sftp.putfo(io.BytesIO(name), name + b".tmp")
            for name, rename in zip(names, [sftp.rename, sftp.posix_rename, sftp.rename]):
                rename(name + b".tmp", name)
            print(*(entry.st_size for entry in sftp.listdir_attr()))
        """
        self.assertEqual(paramiko(self.account, program), "6 6 6\n")
        self.assert_stored({"Müller": b"M\xfcller", "Möller": b"M\xf6ller", "O%92Neil": b"O\x92Neil"})

    def test_a_file_whose_last_write_is_malformed_is_not_committed(self):
        program = """
            file = sftp.open("cut", "w", bufsize=0)
            file.write(b"abc")
            sftp._async_request(type(None), paramiko.sftp.CMD_WRITE, file.handle, 0, 3, 1000)
            with contextlib.suppress(paramiko.SSHException):
                file.close()
        """
        paramiko(self.account, program)
        self.assertEqual(self.states(), ["cut:I"])

    def test_what_waits_in_memory_is_limited_for_all_handles_together(self):
        program = """
            for number in range(101):
                sftp.putfo(io.BytesIO(b"x"), str(number), confirm=False)
            listing = lambda: sftp._request(paramiko.sftp.CMD_OPENDIR, ".")
            print(len([listing() for _ in range(4)]), refused(listing))
            files = [sftp.open(name, "w", bufsize=0) for name in "ab"]
            for file in files:
                file.seek(1)
            files[0].write(bytes(15 << 20))
            print(refused(lambda: files[1].write(bytes(2 << 20))))
        """
        self.assertRegex(paramiko(self.account, program), "4 .* 4 long listings open\n.*hole")

    def test_a_connection_serves_any_number_of_channels_in_turn(self):
        program = """
            for _ in range(12):
                channel = paramiko.SFTPClient.from_transport(transport).get_channel()
                channel.shutdown_write()
                print(channel.recv_exit_status(), end="")
        """
        self.assertEqual(paramiko(self.account, program), "0" * 12)

    def test_after_logon_discintv_is_the_limit_of_time(self):
        self.site.edit_odf("FTP_LOGON_FAILURE_LIMIT=3", "FTP_CONNECT_INTERVAL=1")
        self.site.edit_odf("SCAN=ALL", "DISCINTV=3")
        self.site.run("console", "$$REFRESH ODF")
        program = f"""
            late = paramiko.Transport(transport.getpeername())
            late.connect(username={server.USER!r}, password={server.PASSWORD!r})
            time.sleep(1.5)
            file = paramiko.SFTPClient.from_transport(late).open("stalled", "w")
            late.join()
        """
        paramiko(self.account, program)
        self.assertEqual(self.states(), ["stalled:I"])

    def test_a_stop_lets_a_client_check_and_rename_the_file_that_it_was_sending(self):
        program = f"""
            with sftp.open("pay.part", "w") as file:
                subprocess.run({list(map(str, self.site.command("console", "$$STOP FTP")))}, check=True, capture_output=True)
                file.write(b"payroll")
            print(sftp.stat("pay.part").st_size, sftp.rename("pay.part", "pay"), refused(lambda: sftp.open("next", "w")))
            transport.join()
        """
        self.assertRegex(paramiko(self.account, program), "7 None .*shutdown")
        self.assert_stored({"pay": b"payroll"})

    def test_a_card_in_a_held_upload_counts_when_it_is_renamed_in_a_later_session(self):
        cards = self.file("cards", b"$$ADD BID='first'\none\n$$REQ ID=B\n")
        self.ssh.sftp(f"put {cards} x.filepart")
        self.assertEqual((self.states(), self.ssh.sftp("ls")), (["first:IH"], []))
        self.assertEqual(self.ssh.sftp("rename x.filepart x", "ls"), ["x"])
        self.assert_stored({"first": b"one\n$$REQ ID=B\n"})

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
