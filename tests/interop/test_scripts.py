"""What partners' scripts do: mget and mput, `$$` names and cards, SITE, and resuming."""

import ftplib
import time

from harness import process, samples
from harness.case import Case
from harness.commons_net import CommonsNet
from harness.curl import Curl
from harness.lftp import Lftp
from harness.python_ftp import Ftplib, get
from harness.samples import MIB
from harness.tnftp import Tnftp

FILES = {"a.837": samples.x12(5), "week 52.837": samples.x12(6), "2008": samples.payroll(3)}
SECOND = samples.x12(7)


class ScriptCase(Case):
    def start(self, settings=None):
        """`settings` replaces those of the remote that suit stock clients."""
        self.site = self.new_site()
        if settings is not None:
            self.site.edit_odf("ONEBATCH=YES DIRFORM=UNIX64 DIR_FILTER=DIT NLST_QUOTES=NO", settings)
        self.server = self.serve(self.site)
        self.account = self.server.account

    def stored(self):
        return [(batch.mailbox, batch.batch_id, self.site.extract(batch)) for batch in self.site.batches()]


class Multiple:
    def mput_and_mget(self, settings, pattern="*"):
        """Stores FILES and a second a.837. Returns the files that came back."""
        self.start(settings)
        for name, content in FILES.items():
            self.file(f"up/{name}", content)
        self.run_in(self.folder / "up", "mput *")
        self.run_in(self.file("again/a.837", SECOND).parent, "mput *")
        self.assertCountEqual(self.stored(), [("ACME", *file) for file in [*FILES.items(), ("a.837", SECOND)]])
        down = self.folder / "down"
        down.mkdir()
        self.run_in(down, f"mget {pattern}")
        return {path.name: path.read_bytes() for path in down.iterdir()}

    def numbered(self):
        return {f"{batch.batch_id}.#{batch.number:07}": self.site.extract(batch) for batch in self.site.batches()}

    def assert_all_sent(self):
        self.assertEqual(["T" in batch.flags for batch in self.site.batches()], [True] * 4)

    def test_the_defaults_join_duplicates_and_quote_blanks(self):
        expected = {"a.837": FILES["a.837"] + SECOND, "'week 52.837'": FILES["week 52.837"], "2008": FILES["2008"]}
        self.assert_same_files(self.mput_and_mget(""), expected)
        self.assert_all_sent()


class LftpMultiple(Multiple, ScriptCase):
    def run_in(self, folder, step):
        Lftp(self.account, tls=True).run(f'lcd "{folder}"', step)

    def test_a_unix_form_gives_a_file_for_each_batch(self):
        self.assert_same_files(self.mput_and_mget("DIRFORM=UNIX"), self.numbered())
        self.assert_all_sent()

    def test_a_pattern_allows_for_the_number(self):
        fetched = self.mput_and_mget("DIRFORM=UNIX64", "*.837*")
        self.assert_same_files(fetched, {name: data for name, data in self.numbered().items() if ".837" in name})


class TnftpMultiple(Multiple, ScriptCase):
    def run_in(self, folder, step):
        Tnftp(self.account).run("binary", step, cwd=folder)

    def test_a_unix_form_without_quotes(self):
        fetched = self.mput_and_mget("DIRFORM=UNIX NLST_QUOTES=NO")
        self.assert_same_files(fetched, {**FILES, "a.837": FILES["a.837"] + SECOND})
        self.assert_all_sent()

    def test_opt4_gives_a_file_for_each_batch(self):
        self.assert_same_files(self.mput_and_mget("BCHSEP=OPT4 NLST_QUOTES=NO"), self.numbered())
        self.assert_all_sent()

    def test_a_pattern(self):
        self.assertCountEqual(self.mput_and_mget("NLST_QUOTES=NO", "*.837"), ["a.837", "week 52.837"])


class AnotherMailbox(ScriptCase):
    def test_the_names_that_nlst_gives_fetch_what_it_listed(self):
        # This is all that the mget of a classic client does.
        self.start("")
        self.site.run("grant", "ACME", "DIR,REQ", "BANK")
        for mailbox in ["ACME", "BANK"]:
            self.site.add(mailbox, "remit", mailbox.encode())
        with Ftplib(self.account).session() as ftp:
            self.assertEqual([get(ftp, name) for name in ftp.nlst("/BANK/*")], [b"BANK"])


class ListFiles(ScriptCase):
    def test_commons_net_parses_the_unix_form_and_fetches_what_it_names(self):
        self.start("DIRFORM=UNIX")
        batches = [*FILES.items(), ("a.837", SECOND)]
        for name, content in batches:
            self.site.add("ACME", name, content)
        client = CommonsNet(self.account)
        rows = [line.split("\t") for line in client.run(["files"])]
        expected = [[f"{name}.#{number:07}", str(len(data)), "true"] for number, (name, data) in enumerate(batches, 1)]
        self.assertEqual([row[:3] for row in rows], expected)
        for row in rows:
            self.assertAlmostEqual(int(row[3]), time.time(), delta=180)
        client.run(["binary"], *(["get", row[0], self.folder / row[0]] for row in rows))
        self.assertEqual([(self.folder / row[0]).read_bytes() for row in rows], [data for _, data in batches])


class Cards(ScriptCase):
    def setUp(self):
        super().setUp()
        self.start("SCAN=YES")
        self.site.run("grant", "ACME", "ADD", "BANK")

    def test_a_card_as_the_name_of_a_put(self):
        source, name = self.file("wages", samples.payroll(9)), "$$ ID=BANK BID='WAGES 51' PASSWORD=hush1"
        kinds = [Tnftp, Lftp, Curl, CommonsNet]
        for kind in kinds:
            kind(self.account).store(source, name)
        self.assertEqual(self.stored(), [("BANK", "WAGES 51", samples.payroll(9))] * len(kinds))
        self.assertNotIn("hush1", f"{self.server.lines}{self.site.report('rcdetail')}{self.site.run('list', '--json')}")

    def test_a_nacha_file_behind_a_card(self):
        card = "$$ADD ID=BANK     BID='NWFACH12345678'"
        for line_end, text in [("\n", True), ("\r\n", False)]:
            source = self.file("ach", f"{card:94}{line_end}".encode() + samples.nacha(line_end=line_end))
            for kind in [Tnftp, Lftp, Curl, CommonsNet]:
                kind(self.account).store(source, "ach.txt", text=text)
        self.assertEqual(self.stored(), [("BANK", "NWFACH12345678", samples.nacha())] * 8)

    def test_an_837_with_no_line_end_after_its_card(self):
        claims = samples.x12(line_end="")
        source = self.file("claims", b"$$ADD ID=BANK BID='ASC837' SCAN=Y" + claims)
        for text in [True, False]:
            Tnftp(self.account).store(source, "claims.837", text=text)
        self.assertEqual([(*where, data == claims) for *where, data in self.stored()], [("BANK", "ASC837", True)] * 2)

    def test_a_card_for_a_mailbox_that_is_not_granted_fails_the_whole_file(self):
        deck = b"$$ADD ID=BANK BID='A' SCAN=Y\r\n" + samples.nacha() + b"$$ADD ID=TAX BID='B'\r\n" + samples.nacha()
        with self.assertRaisesRegex(process.Failed, "550"):
            Tnftp(self.account).store(self.file("deck", deck), "deck", text=True)
        self.assertEqual([(batch.mailbox, "I" in batch.flags) for batch in self.site.batches()], [("BANK", True)])


class Site(ScriptCase):
    def test_options_through_quote_govern_the_next_upload(self):
        self.start()
        source, site = self.file("pay", samples.payroll(9)), "FIXrecfm 80 LRECL=80 RECFM=FB BLKSIZE=23440 MULTXMIT=YES"
        Tnftp(self.account).run(f"quote SITE {site}", f"put {source} tnftp")
        Lftp(self.account, tls=True).run(f"quote SITE {site}", f"put {source} -o lftp")
        CommonsNet(self.account).run(["site", site], ["put", source, "java"])
        curl = Curl(self.account, tls=True)
        curl.run("--quote", f"SITE {site}", "--upload-file", source, curl.url("curl"))
        curl.store(source, "without")
        self.assertEqual(["M" in batch.flags for batch in self.site.batches()], [True] * 4 + [False])


class Resuming(ScriptCase):
    content = samples.binary(24 * MIB)

    def break_off(self):
        self.start()
        self.site.add("ACME", "scans.zip", self.content)
        curl = Curl(self.account)
        with process.piped(curl.command(curl.url("scans.zip"))) as client:
            part = self.file("scans.zip", client.stdout.read(MIB + 7))
        self.server.await_idle()
        return part

    def assert_whole_and_sent(self, part):
        self.assert_same(part.read_bytes(), self.content)
        self.assertIn("T", self.site.batch("scans.zip").flags)
        with Ftplib(self.account).session() as ftp:
            self.assertRaisesRegex(ftplib.error_perm, "^550", get, ftp, "scans.zip")

    def test_curl(self):
        part, curl = self.break_off(), Curl(self.account, tls=True)
        curl.run("--continue-at", "-", "--output", part, curl.url("scans.zip"))
        self.assert_whole_and_sent(part)

    def test_lftp(self):
        part, log = self.break_off(), self.folder / "dialog"
        Lftp(self.account, tls=True).run(f"debug -o {log} 5", f"get -c scans.zip -o {part}")
        # It would start again from the first byte if REST were refused.
        self.assertRegex(log.read_text(), rf"REST {MIB + 7}\s+<--- 350")
        self.assert_whole_and_sent(part)

    def test_tnftp(self):
        part = self.break_off()
        self.assertIn("\n350 ", Tnftp(self.account).run("binary", f"reget scans.zip {part}"))
        self.assert_whole_and_sent(part)

    def test_what_is_left_of_another_file_is_not_completed(self):
        self.start()
        self.site.add("ACME", "remit", samples.x12())
        stale, curl = self.file("remit", b"last week's"), Curl(self.account)
        with self.assertRaises(process.Failed):
            curl.run("--continue-at", "-", "--output", stale, curl.url("remit"))
        self.assertEqual(stale.read_bytes(), b"last week's")
        self.assertNotIn("T", self.site.batch("remit").flags)
