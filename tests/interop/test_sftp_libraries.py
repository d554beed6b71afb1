"""The folder view with the libraries and the default settings that partners' jobs are built on."""

import os

import test_sftp_server
from harness import server
from harness.cluster import ClusterCase
from harness.jsch import jsch
from harness.lftp import Lftp
from harness.samples import MIB
from harness.sftp_clients import asyncssh, paramiko, rclone

# By default rclone divides a file of about 500 MiB or more. This makes it divide one that a test can afford.
IN_STREAMS = "--multi-thread-cutoff=4M"


class Libraries(test_sftp_server.FolderCase):
    def test_jsch_probes_for_a_shell_sends_by_temporary_names_and_moves_what_it_fetched(self):
        self.site.add(server.USER, "ack", b"theirs")
        steps = [["exec", "id -u"], ["mkdir", "/ACME"], ["put", self.file("pay", b"ours"), "pay"]]
        for temporary in ["pay.writing", "pay.inprogress"]:
            steps += [["put", self.folder / "pay", temporary], ["rm", "pay"], ["rename", temporary, "pay"]]
        steps += [["get", "ack", self.inbox], ["size", "ack"], ["mkdir", ".camel"], ["rename", "ack", ".camel/ack"]]
        self.assertEqual(jsch(self.account, *steps), ["1", "6"])
        self.assertEqual((self.inbox / "ack").read_bytes(), b"theirs")
        self.assertEqual(self.states(), ["ack:T", "pay:", "pay:", "pay:"])

    def test_jsch_with_only_a_nist_curve_or_its_2048_bit_group_exchange(self):
        for kex in ["ecdh-sha2-nistp384", "diffie-hellman-group-exchange-sha256"]:
            self.assertEqual(jsch(self.account, ["count", "/"], kex=kex), ["1"])

    def test_asyncssh_fetches_with_attributes_and_sends(self):
        self.offer()
        files = self.outgoing()
        program = f"""
            await sftp.mget("*", "{self.inbox}", preserve=True)
            await sftp.posix_rename("claims 837.txt", "claims 837.txt.done")
            print(await sftp.listdir(), await sftp.getsize("claims 837.txt.done"), await sftp.exists("claims 837.txt"))
            await sftp.makedirs("/ACME", exist_ok=True)
            await sftp.mput("{self.folder}/out/*", "/ACME", preserve=True)
        """
        self.assertEqual(asyncssh(self.account, program), "[] 9 False\n")
        self.assert_collected()
        self.assert_stored(files)

    def test_sftp_fetches_and_deletes_everything_after_an_upload(self):
        self.site.add(server.USER, "ack", b"theirs")
        self.ssh.sftp(f"put {self.file('pay', b'ours')}", f"get * {self.inbox}", "rm ack", "rm pay")
        self.assertEqual(self.states(), ["ack:DT", "pay:"])

    def test_lftp_mirrors_over_waiting_namesakes(self):
        lftp = Lftp(self.server.account)
        for name, settings in {"plain": [], "temporary": ["set xfer:use-temp-file yes"]}.items():
            self.site.add(server.USER, name, b"theirs")
            self.file(f"{name}/{name}", b"ours, and longer")
            lftp.run(*settings, f"mirror -R {self.folder}/{name} .")
        self.assertEqual(self.states(), ["plain:", "plain:", "temporary:", "temporary:"])

    def test_rclone_moves_a_file_whose_namesake_has_the_same_size(self):
        def last_weeks(name):
            path = self.file(name, b"PAY 100")
            os.utime(path, (path.stat().st_mtime - 7 * 86400,) * 2)
            return path

        for protocol, account in {"sftp": self.account, "ftp": self.server.account}.items():
            self.site.add(server.USER, protocol, b"PAY 999")
            local = last_weeks(f"in-{protocol}/{protocol}")
            rclone(account, protocol, "move", "far:", local.parent)
            self.assertEqual(local.read_bytes(), b"PAY 999")
        for protocol, account in {"sftp": self.account, "ftp": self.server.account}.items():
            self.site.add(server.USER, f"up-{protocol}", b"PAY 999")
            rclone(account, protocol, "move", last_weeks(f"out-{protocol}/up-{protocol}").parent, "far:")
        self.assertEqual(self.states(), ["ftp:DT", "sftp:DT", "up-ftp:", "up-ftp:", "up-sftp:", "up-sftp:"])
        self.assert_stored({"up-ftp": b"PAY 100", "up-sftp": b"PAY 100"})

    def test_rclone_moves_a_large_file_in_several_streams(self):
        content = os.urandom(48 * MIB + 7)
        for protocol, account in {"sftp": self.account, "ftp": self.server.account}.items():
            self.site.add(server.USER, protocol, content)
            rclone(account, protocol, "move", IN_STREAMS, "far:", self.inbox)
            self.assert_same((self.inbox / protocol).read_bytes(), content)
        self.assertEqual(self.states(), ["ftp:DT", "sftp:DT"])


class UploadsThatWait(test_sftp_server.FolderCase):
    def test_rclone_moves_a_file_once_beside_its_own_waiting_namesake(self):
        self.site.edit_odf("VIEW=FOLDERS", "VIEW=FOLDERS RECEIVE_OPTIONS=(XMIT=YES)")
        self.server.stop()
        self.server = self.serve(self.site)
        for content in [b"PAY 100", b"PAY 999"]:
            path = self.file("out/pay", content)
            os.utime(path, (path.stat().st_mtime - 3600,) * 2)
            rclone(self.server.account, "ftp", "move", path.parent, "far:")
        self.assertEqual([self.site.extract(batch) for batch in self.site.batches() if "R" in batch.flags], [b"PAY 100", b"PAY 999"])


class Nodes(ClusterCase):
    """Behind a load balancer, each of a client's connections may reach another node."""

    def setUp(self):
        super().setUp()
        self.cluster = self.new_cluster(2, options="SFTP_SERVER_PORT='127.0.0.1',0", store=self.shared_folder()).start()
        self.site = self.cluster.sites[0]

    def on_both(self, program):
        """The program has `sftp` on the first node and `far` on the second."""
        near, far = (node.sftp_account for node in self.cluster.nodes)
        prelude = f"""
            link = paramiko.Transport(({far.host!r}, {far.port}))
            link.connect(username={far.user!r}, password={far.password!r})
            far = paramiko.SFTPClient.from_transport(link)
        """
        return paramiko(near, prelude + program)

    def flags(self):
        return ["".join(flag for flag in batch.flags if flag in "IDTH") for batch in self.site.batches()]

    def test_a_file_is_read_in_parts_through_both_whichever_closes_first(self):
        content = os.urandom(2 * MIB)
        for name in "ab":
            self.site.add(server.USER, name, content)
        program = f"""
            for name, order in ("a", 1), ("b", -1):
                files = [client.open(name, bufsize=0) for client in (sftp, far)]
                files[1].seek(1 << 20)
                open("{self.folder}/" + name, "wb").write(b"".join(file.read(1 << 20) for file in files))
                print("another session" in refused(lambda: far.open(name).read(1)), name in sftp.listdir(), end=" ")
                for file in files[::order]:
                    file.close()
                    print(name in sftp.listdir(), end=" ")
        """
        self.assertEqual(self.on_both(program), "True True True False " * 2)
        self.assertEqual(self.flags(), ["T", "T"])
        self.assertNotIn(b"POSSIBLE REPEAT", self.site.run("report"))
        for name in "ab":
            self.assert_same((self.folder / name).read_bytes(), content)

    def test_a_poller_that_has_the_claim_and_is_overtaken_on_the_other_node_does_not_get_the_file_too(self):
        self.site.add(server.USER, "pay", os.urandom(2 * MIB))
        program = """
            with sftp.open("pay") as slow:
                print(far.getfo("pay", io.BytesIO()), refused(lambda: slow.read(1)))
        """
        self.assertRegex(self.on_both(program), f"{2 * MIB} .*No such file")
        self.assertEqual(self.flags(), ["T"])

    def test_a_delete_on_a_node_that_dies_is_undone_by_the_rename_on_the_other(self):
        self.site.add(server.USER, "pay", b"theirs")
        self.on_both("""
            far.remove("pay")
            far.putfo(io.BytesIO(b"ours"), "upload.tmp")
        """)
        self.cluster.nodes[1].kill()
        paramiko(self.cluster.nodes[0].sftp_account, "sftp.rename('upload.tmp', 'pay')")
        self.assertEqual(self.flags(), ["", ""])

    def test_what_was_fetched_through_one_is_looked_at_and_moved_through_the_other(self):
        self.site.add(server.USER, "ack", b"theirs")
        program = """
            sftp.getfo("ack", io.BytesIO())
            print(far.stat("ack").st_size, far.rename("ack", "done/ack"), sftp.stat("done/ack").st_size)
        """
        self.assertEqual((self.on_both(program), self.flags()), ("6 None 6\n", ["T"]))
