"""kill -9 during uploads: what was acknowledged is there and whole, and no part is offered."""

import contextlib
import ftplib
import itertools
import shutil
import zlib
from concurrent.futures import ThreadPoolExecutor

from harness import samples
from harness.case import Case
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.waiting import until

UPLOADERS = 6
SIZES = [105, 4096, 70_000, 300_000, MIB + 1]


def content_of(name):
    return samples.binary(SIZES[zlib.crc32(name.encode()) % len(SIZES)], name)


class Crash(Case):
    def setUp(self):
        super().setUp()
        self.site = self.new_site(options="VBQSIZE=16M VBQROTAT=4")
        self.acknowledged, self.partial = [], []

    def upload_until_cut_off(self, client, prefix):
        with contextlib.suppress(OSError, EOFError), client.session() as ftp:
            for number in itertools.count():
                put(ftp, f"{prefix}-{number}", content_of(f"{prefix}-{number}"))
                self.acknowledged.append(f"{prefix}-{number}")

    def kill_during_uploads(self, server, label):
        goal = len(self.acknowledged) + 40
        with contextlib.ExitStack() as stack:
            # These two are sure to be half way, wherever the kill finds the others.
            for tls in [False, True]:
                self.partial.append(f"{label}-partial-{tls}")
                ftp = stack.enter_context(Ftplib(server.account, tls).session())
                stack.enter_context(ftp.transfercmd(f"STOR {self.partial[-1]}")).sendall(samples.binary(3 * MIB))
            pool = stack.enter_context(ThreadPoolExecutor(UPLOADERS))
            stack.callback(server.kill)
            uploaders = [
                pool.submit(self.upload_until_cut_off, Ftplib(server.account, tls=number % 2 == 0), f"{label}{number}")
                for number in range(UPLOADERS)
            ]
            until(lambda: len(self.acknowledged) >= goal, "uploads to be acknowledged")
        for uploader in uploaders:
            uploader.result()

    def restart_and_check(self):
        server = self.serve(self.site)
        batches = self.site.batches()
        self.assertEqual(len({batch.number for batch in batches}), len(batches))
        self.assertEqual(len({batch.batch_id for batch in batches}), len(batches))
        complete = {batch.batch_id for batch in batches if "I" not in batch.flags}
        self.assertEqual(set(self.acknowledged) - complete, set())
        self.assertEqual(set(self.partial) - {batch.batch_id for batch in batches if "I" in batch.flags}, set())

        with Ftplib(server.account).session() as ftp:
            self.assertEqual(set(ftp.nlst()), complete - {batch.batch_id for batch in batches if "T" in batch.flags})
            # One that was committed as the kill came, and never acknowledged, must be whole too.
            for batch in batches:
                if batch.batch_id in complete:
                    self.assert_same(get(ftp, f"#{batch.number}"), content_of(batch.batch_id), batch.batch_id)
                else:
                    self.assertRaisesRegex(ftplib.error_perm, "^550", get, ftp, f"#{batch.number}")
        self.assertIn(b"no damage", self.site.run("verify"))
        return server

    def test_with_the_index_kept(self):
        server = self.serve(self.site)
        for label in "abc":
            self.kill_during_uploads(server, label)
            server = self.restart_and_check()

    def test_with_the_index_deleted(self):
        server = self.serve(self.site)
        for label in "ab":
            self.kill_during_uploads(server, label)
            shutil.rmtree(self.site.repository / "index")
            server = self.restart_and_check()
            server.expect("RST006I")

    def test_flags_outlive_a_kill_and_the_index(self):
        self.kill_during_uploads(self.serve(self.site), "a")
        server = self.restart_and_check()
        before = self.site.batches()
        self.assertTrue(all("T" in batch.flags or "I" in batch.flags for batch in before))
        server.kill()
        shutil.rmtree(self.site.repository / "index")
        self.serve(self.site)
        self.assertEqual(self.site.batches(), before)
