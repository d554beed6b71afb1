"""A write that the system refuses, brought about by a limit on the size of the server's files."""

from harness import process, samples
from harness.case import Case
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.tnftp import Tnftp


class FullDisk(Case):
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
