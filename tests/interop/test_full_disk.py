"""A disk with no free byte or inode, and a limit on the size of the server's files."""

import contextlib
import ftplib
import os
import shutil

from harness import process, samples
from harness.case import Case
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.tnftp import Tnftp


class FileSizeLimit(Case):
    def test_the_upload_is_refused_and_the_server_goes_on(self):
        site = self.new_site()
        server = self.serve(site)
        site.add("ACME", "before", samples.payroll())
        source = self.file("scans.zip", samples.binary(8 * MIB))
        server.limit_file_size(2 * MIB)
        with self.assertRaisesRegex(process.Failed, r"\n[45]52 "):
            Tnftp(server.account).store(source, "cut")
        self.assertIn("I", site.batch("cut").flags)

        with Ftplib(server.account).session() as ftp:
            self.assert_same(get(ftp, "before"), samples.payroll())
            server.limit_file_size(None)
            put(ftp, "after", source.read_bytes())
            self.assert_same(get(ftp, "after"), source.read_bytes())
            self.assertEqual(ftp.nlst(), [])
        self.assertIn(b"no damage", site.run("verify"))

    def test_small_batches_go_on_in_new_files(self):
        site = self.new_site()
        server = self.serve(site)
        server.limit_file_size(20_000)
        with Ftplib(server.account).session() as ftp:
            for count in range(80):
                put(ftp, f"small{count}", samples.binary(3000))
            self.assert_same(get(ftp, "small79"), samples.binary(3000))
        self.assertEqual(server.stop(), 0)
        self.assertEqual(len(site.batches()), 80)
        self.assertIn(b"no damage", site.run("verify"))

    def test_a_command_fails_with_the_cause(self):
        site = self.new_site()
        add = site.command("add", self.file("scans.zip", samples.binary(2 * MIB)), "--id", "ACME", "--bid", "cut")
        with self.assertRaisesRegex(process.Failed, r"(?s)exited with 1:.*File too large"):
            process.run(["prlimit", f"--fsize={MIB}", *add])
        self.assertIn(b"no damage", site.run("verify"))


class FullDisk(Case):
    """The site lies on a tmpfs of its own, mounted where only a process of the test's sees it."""

    def setUp(self):
        super().setUp()
        mount = 'mount -t tmpfs -o size=64m,nr_inodes=400 tmpfs "$0" && echo mounted && exec sleep infinity'
        holder = self.own(process.Daemon(["unshare", "--map-root-user", "--mount", "sh", "-c", mount, self.folder]))
        holder.expect("^mounted$")
        self.folder = self.folder.joinpath(f"/proc/{holder.family()[0]}/root", *self.folder.parts[1:])
        self.site = self.new_site()
        self.site.add("OLD", "part", b"x" * 4000 * 1500, "--lrecl", "4000", "--split", "1")
        self.site.add("OLD", "large", samples.binary(4 * MIB))
        self.site.add("ACME", "wages", samples.payroll())

    def fill(self):
        with (self.folder / "filler").open("ab", 0) as filler, contextlib.suppress(OSError):
            while True:
                filler.write(bytes(MIB))
        self.assertEqual(self.free(), 0)

    def free(self):
        return shutil.disk_usage(self.folder).free

    def assert_recovers(self, server):
        (self.folder / "filler").unlink()
        with Ftplib(server.account).session() as ftp:
            put(ftp, "after", samples.binary(MIB))
        server.expect("RST211I")
        self.assertEqual(server.stop(), 0)
        self.assertIn(b"no damage", self.site.run("verify"))

    def test_a_server_delivers_once_and_erases(self):
        server = self.serve(self.site)
        self.fill()
        with Ftplib(server.account).session() as ftp:
            with self.assertRaisesRegex(ftplib.error_temp, "^452"):
                put(ftp, "refused", b"x")
            self.assert_same(get(ftp, "wages"), samples.payroll())
            self.assertEqual(ftp.nlst(), [])
        self.site.run("delete", "--id", "OLD")
        self.fill()
        self.site.run("erase", "--id", "OLD")
        self.assertGreater(self.free(), 9 * MIB)
        self.assertEqual([(batch.batch_id, "T" in batch.flags) for batch in self.site.batches()], [("wages", True)])
        self.assert_recovers(server)

    def test_with_the_server_down_and_no_index_to_give_up(self):
        shutil.rmtree(self.site.repository / "index")
        self.fill()
        self.site.run("erase", "--id", "OLD", "--bid", "part")
        self.assertGreater(self.free(), 5 * MIB)
        self.assertEqual([batch.batch_id for batch in self.site.batches()], ["large", "wages"])

    def test_a_killed_server_starts_again(self):
        self.serve(self.site).kill()
        shutil.rmtree(self.site.repository / "index")
        self.fill()
        server = self.serve(self.site)
        self.site.run("erase", "--id", "OLD", "--bid", "large")
        self.assertGreater(self.free(), 3 * MIB)
        self.assert_recovers(server)

    def test_a_server_starts_and_erases_without_a_free_inode(self):
        def use_up_inodes():
            for _ in range(os.statvfs(self.folder).f_favail):
                (self.folder / os.urandom(8).hex()).touch()

        self.serve(self.site).stop()
        use_up_inodes()
        server = self.serve(self.site)
        use_up_inodes()
        with self.assertRaisesRegex(process.Failed, "run out of inodes"):
            self.site.add("ACME", "refused", samples.binary(MIB))
        self.site.run("erase", "--id", "OLD", "--bid", "large")
        self.site.add("ACME", "taken", samples.binary(MIB))
        self.assertEqual(server.stop(), 0)
