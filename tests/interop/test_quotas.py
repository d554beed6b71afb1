"""A quota holds across the nodes of a cluster, and the API and the metrics show it."""

import ftplib
from concurrent.futures import ThreadPoolExecutor

from harness.api import Api
from harness.cluster import ClusterCase
from harness.python_ftp import Ftplib, put
from harness.server import USER


class Quotas(ClusterCase):
    def test_sessions_on_every_node_together_stay_within_the_quota(self):
        options = "HTTP_SERVER_PORT='127.0.0.1',0 QUOTA=1000000"
        nodes = self.new_cluster(options=options, store=self.shared_folder()).start().nodes

        def fill(number):
            with Ftplib(nodes[number % len(nodes)].account).session() as ftp:
                for taken in range(100):
                    try:
                        put(ftp, f"loop-{number}", b"x" * 30_000)
                    except ftplib.error_perm as refusal:
                        self.assertRegex(str(refusal), "^552 .*QUOTA")
                        return taken
            self.fail("nothing was refused")

        with ThreadPoolExecutor(6) as pool:
            taken = sum(pool.map(fill, range(6)))
        self.assertEqual((taken + fill(0), len(nodes[1].site.batches())), (33, 33))
        self.assertEqual(sum("RST201W" in line for node in nodes for line in node.lines), 1)
        api = Api.of(nodes[2], "viewer")
        partner, metrics = api.get(f"partners/{USER}"), api.ask("GET", "/metrics").body.decode()
        self.assertEqual([partner[key] for key in ["stored_bytes", "stored_batches", "quota"]], [990_000, 33, 1_000_000])
        self.assertIn(f'restante_remote_stored_bytes{{remote="{USER}"}} 990000\n', metrics)
        self.assertIn(f'restante_remote_quota_bytes{{remote="{USER}"}} 1000000\n', metrics)
        nodes[2].site.run("erase", "--id", USER)
        self.assertEqual(fill(1), 33)
