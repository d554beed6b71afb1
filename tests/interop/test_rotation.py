"""Small queues and logs rotate, and lose nothing."""

from harness import samples
from harness.case import Case
from harness.python_ftp import Ftplib, get, put


class Rotation(Case):
    def test_every_batch_and_record_stays_readable(self):
        site = self.new_site(options="VBQSIZE=256K VBQROTAT=3 VLFSIZE=4K VLFROTAT=3")
        server = self.serve(site)
        # Together they overfill every queue, and the last alone is larger than one.
        files = {f"pay{number}": samples.payroll(200 + number) for number in range(60)} | {"zip": samples.binary()}
        with Ftplib(server.account).session() as ftp:
            for name, content in files.items():
                put(ftp, name, content)

        for message in ["VBQ ROTATED FROM", "LOG FILE ROTATED FROM", "NO SUITABLE VBQ", "NO ELIGIBLE VLF"]:
            server.expect(f"CMB246I .*{message}")
        self.assertEqual({batch.vbq for batch in site.batches()}, {1, 2, 3})
        self.assertEqual(server.stop(), 0)

        with Ftplib(self.serve(site).account).session() as ftp:
            self.assert_same_files({name: get(ftp, name) for name in files}, files)
        logged = [record["batch_id"] for record in site.report("rcdetail") if "batch_id" in record]
        self.assertEqual(logged, [*files, *files])
        self.assertIn(b"no damage", site.run("verify"))
