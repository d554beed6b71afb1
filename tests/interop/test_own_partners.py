"""Auto connect with the rehearsal partner, and with another Restante."""

import shutil

from harness import samples
from harness.case import Case
from harness.process import Daemon
from harness.server import PASSWORD, USER, Run


class Rehearsal(Case):
    def test_the_starter_list_sends_and_collects_once(self):
        site, root = self.starter_site(), self.folder / "partner"
        partner = self.own(Daemon(site.command("partner", "--root", root, "--port", "0")))
        site.edit_odf("&PORTNO=2121", "&PORTNO=" + partner.expect(r" on 127\.0\.0\.1:(\d+)$")[1])
        for port in (5555, 5580):
            site.edit_odf(f"'127.0.0.1',{port}", "'127.0.0.1',0")
        server = self.serve(site)
        files = {samples.PAYROLL_NAME: samples.payroll(), "scans.zip": samples.binary()}
        for name, content in files.items():
            site.run("add", self.file(name, content), "--id", "PARTNER")

        self.assertEqual(server.connect("REHEARSE"), Run(sent=2, collected=2))
        self.assertEqual(server.connect("REHEARSE"), Run(sent=0, collected=0))
        self.assert_same_files({path.name: path.read_bytes() for path in root.iterdir()}, files)
        collected = {batch.batch_id: site.extract(batch) for batch in site.batches() if "C" in batch.flags}
        self.assert_same_files(collected, files)


class TwoSites(Case):
    def exchange(self, *, passive, defaults):
        hub = self.new_site("hub")
        hub.edit_odf("RECEIVE_OPTIONS=(XMIT=YES)", "SSL_POLICY=REQUIRED")
        if defaults:
            hub.edit_odf("ONEBATCH=YES DIRFORM=UNIX64 DIR_FILTER=DIT NLST_QUOTES=NO", "")
        branch = self.new_site(
            "branch",
            rest=f"""
  NAME=HUB
    TYPE=FTP_SERVER
    &IPADDR=127.0.0.1 &PORTNO={self.serve(hub).account.port} &USERID={USER} &PASSWORD={PASSWORD}
    &RECVPATH='/{USER}'
    SSL_POLICY=REQUIRED SENDPASV={"YES" if passive else "NO"}
*CONNECT
  LISTNAME=DAILY
    TYPE=FTP
    HUB""",
        )
        shutil.copy(hub.ca, branch.trusted / "hub.pem")
        up = {samples.PAYROLL_NAME: samples.payroll(), "week 52.zip": samples.binary()}
        down = {"remit.835": samples.x12(), "week 51.zip": samples.binary(seed=1)}
        for site, mailbox, files in [(branch, "HUB", up), (hub, USER, down)]:
            for name, content in files.items():
                site.add(mailbox, name, content)

        caller = self.serve(branch)
        self.assertEqual(caller.connect("DAILY"), Run(sent=2, collected=2))
        self.assertEqual(caller.connect("DAILY"), Run(sent=0, collected=0))
        for site, files in [(hub, up), (branch, down)]:
            batches = site.batches()
            self.assertEqual(["T" in batch.flags for batch in batches], [True, True, False, False])
            self.assert_same_files({batch.batch_id: site.extract(batch) for batch in batches[2:]}, files)

    def test_passive_with_a_hub_that_lists_as_unix(self):
        self.exchange(passive=True, defaults=False)

    def test_active_with_a_hub_that_has_the_mailbox_defaults(self):
        self.exchange(passive=False, defaults=True)
