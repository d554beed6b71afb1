"""`restante migrate` into a cluster and back, and a cluster as an earlier release left it."""

import json
import shutil
import signal
from pathlib import Path

from harness import cluster, postgres, s3, samples
from harness.cluster import ClusterCase
from harness.process import Daemon, Failed
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.server import USER, Server
from harness.site import Site
from harness.waiting import until

FIXTURES = Path(__file__).parents[1] / "fixtures"
PUBLISH = "SET client_min_messages = error; CREATE PUBLICATION everything FOR ALL TABLES"
# A key of generated columns is of no use to a subscriber.
WITHOUT_A_KEY = """SELECT relname FROM pg_class c WHERE relkind = 'r' AND relnamespace::regnamespace::text LIKE '%restante%'
    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND NOT EXISTS (
        SELECT FROM pg_attribute WHERE attrelid = c.oid AND attnum = ANY (indkey) AND attgenerated <> ''))"""


def said(site, *command):
    return json.loads(site.run(*command, "--json"))


class Migration(ClusterCase):
    def setUp(self):
        super().setUp()
        self.site, self.spare = self.new_site(), self.starter_site("spare")
        self.site.env = self.spare.env = s3.ENV
        self.embedded_odf = self.site.odf.read_text()
        keywords = cluster.keywords(postgres.shared().new_database().url, s3.shared().new_bucket(), lease=3)
        self.cluster_odf = self.embedded_odf.replace("*REMOTES", f"  {keywords}\n*REMOTES")
        self.contents = {}

    def work(self, label):
        """Leaves a batch that waits, one that was sent, one that is deleted, one cut short, and a gap in the numbers."""
        server = self.serve(self.site)
        names = [f"{label}-{fate}" for fate in ["waits", "sent", "deleted", "erased"]]
        with Ftplib(server.account).session() as ftp:
            for name, size in zip(names, [6 * MIB, 105, 70_000, 1]):
                self.contents[name] = samples.binary(size, name)
                put(ftp, name, self.contents[name])
            self.assert_same(get(ftp, f"{label}-sent"), self.contents[f"{label}-sent"])
            with ftp.transfercmd(f"STOR {label}-part") as data:
                data.sendall(b"the first half")
                ftp.close()
                server.await_idle()
        self.site.run("delete", "--id", USER, "--bid", f"{label}-deleted")
        self.site.run("erase", "--id", USER, "--bid", f"{label}-erased")
        del self.contents[f"{label}-erased"]
        self.assertEqual(server.stop(), 0)

    def assert_refuses_to_serve(self, odf, cause):
        # Another machine's site has no data/ to tell it how things stand.
        site = self.spare if odf == self.cluster_odf else self.site
        site.odf.write_text(odf)
        refused = self.own(Server(site))
        self.assertNotEqual(refused.wait(), 0)
        self.assertRegex(refused.tail(), cause)

    def kill_half_way(self, to):
        moto, seen = s3.shared(), len(s3.shared().lines)
        migration = self.own(Daemon(self.site.command("migrate", "--to", to), env=self.site.env))
        until(lambda: len(moto.lines) > seen + 100 or not migration.running(), "a hundred requests to the store")
        migration.kill()
        self.assertEqual(migration.wait(), -signal.SIGKILL, migration.tail())

    def resume(self, to):
        try:
            return said(self.site, "migrate", "--to", to)
        except Failed as failure:
            self.assertIn("wait for its lease", str(failure))
            return None

    def migrate(self, to, *, killed=False):
        """Returns the figures, having compared the copy with the source."""
        old, new = (self.embedded_odf, self.cluster_odf)[:: 1 if to == "cluster" else -1]
        batches, log = said(self.site, "list"), said(self.site, "report")
        self.site.odf.write_text(self.cluster_odf)
        if killed:
            self.kill_half_way(to)
            self.assert_refuses_to_serve(new, "unfinished migration|is migrating")
            self.site.odf.write_text(self.cluster_odf)
        figures = until(lambda: self.resume(to), "the killed run's lease to end")
        self.assertEqual((figures["batches"], figures["bytes"]), (len(batches), sum(batch["bytes"] for batch in batches)))
        self.assert_refuses_to_serve(old, "has been migrated")
        self.site.odf.write_text(new)
        self.assertEqual(said(self.site, "list"), batches)
        self.assertEqual(said(self.site, "report")[: len(log)], log)
        return figures

    def check_the_end(self):
        batches = {batch.batch_id: batch for batch in self.site.batches()}
        for label in ["first", "second"]:
            fates = [set(batches[f"{label}-{fate}"].flags) & set("TDI") for fate in ["waits", "sent", "deleted", "part"]]
            self.assertEqual(fates, [set(), {"T"}, {"D"}, {"I"}])
            self.assertIn(b"ERASE", self.site.run("history", str(batches[f"{label}-deleted"].number + 1)))
        self.assertEqual(batches["second-waits"].number, batches["first-part"].number + 1)
        for name, content in self.contents.items():
            self.assert_same(self.site.extract(batches[name]), content, name)
        self.site.add(USER, "next", b"!")
        self.assertEqual(self.site.batch("next").number, batches["second-part"].number + 1)
        self.assertIn(b"no damage", self.site.run("verify"))

    def test_there_and_back_into_the_same_folder(self):
        self.work("first")
        self.assertEqual(self.migrate("cluster")["batches_copied"], 4)
        self.work("second")
        self.assertEqual(self.migrate("embedded")["batches_copied"], 4)
        self.check_the_end()

    def test_killed_half_way_in_each_direction(self):
        self.site.add("BULK", "line", b"".join(b"%d\n" % number for number in range(300)), "--text", "--split", "1")
        self.work("first")
        self.assertLess(self.migrate("cluster", killed=True)["batches_copied"], 304)
        self.work("second")
        shutil.rmtree(self.site.repository)
        self.assertLess(self.migrate("embedded", killed=True)["batches_copied"], 308)
        self.check_the_end()
        self.assertEqual(self.site.run("extract", "--id", "BULK", "--out", "-").split(), [b"%d" % n for n in range(300)])


class Formats(ClusterCase):
    def test_a_cluster_of_every_format_version_opens_whole(self):
        # Each fixture is a database and its store as a release left them, with what `list` and `report` said then.
        fixtures = sorted(FIXTURES.glob("cluster-*"))
        self.assertTrue(fixtures)
        for fixture in fixtures:
            database = postgres.shared().new_database()
            database.sql((fixture / "database.sql").read_text())
            database.sql(PUBLISH)
            site = Site(shutil.copytree(fixture, self.folder / fixture.name), self.binary(), {"DATABASE": database.url})
            (site.path / "keys/all-zeros-test-key").chmod(0o600)
            store = site.path / "store"
            for path in [store, *store.rglob("*")]:
                # Git keeps no modes, and format 1 left its files open to all.
                path.chmod((0o755 if path.is_dir() else 0o644) & (0o777 if fixture.name == "cluster-1" else 0o750))
            for command in ["list", "report"]:
                then, now = json.loads((fixture / f"{command}.json").read_text()), said(site, command)
                self.assertTrue(0 < len(then) <= len(now))
                self.assertEqual([{field: row[field] for field in old} for old, row in zip(then, now)], then)
            self.assertIn(b"no damage", site.run("verify"))
            self.assertIn(b"REHEARSE DISABLED", site.run("console", "$$LIST LISTNAME"))
            self.assertIn(b"ADD,REQ on BANK*", site.run("grant", USER, "DIR", "OTHER"))
            with Ftplib(self.serve(site).account).session() as ftp:
                self.assertEqual([get(ftp, name) for name in ["text", "secret"]], [b"one\r\ntwo\r\n", b"encrypted"])
                put(ftp, "new", b"new")
            self.assertEqual(site.batch("new").number, 7)
            self.assertEqual(database.sql(WITHOUT_A_KEY), [])
            until(lambda store=store: not any(path.stat().st_mode & 0o027 for path in store.rglob("*")), "the store to be private")

    def test_a_new_cluster_is_made_under_a_publication_of_all_tables(self):
        database = postgres.shared().new_database()
        database.sql(PUBLISH)
        (site,) = self.new_cluster(1, database=database, store=self.shared_folder()).sites
        site.add(USER, "first", b"x")
        self.assertEqual((site.batch("first").number, database.sql(WITHOUT_A_KEY)), (1, []))
