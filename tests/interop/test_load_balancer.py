"""Two servers behind HAProxy, with the settings that docs/load-balancer.md gives. Each host has a loopback address."""

import dataclasses
import ftplib
import itertools
import random
import re
import shutil
import signal
import socket
import ssl
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import certificates, loopback, samples, sftp_clients
from harness.api import Api
from harness.case import Case
from harness.client import Account
from harness.curl import Curl
from harness.process import Daemon, Failed
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.server import PASSWORD, USER
from harness.site import Site
from harness.waiting import until

PAGE = (Path(__file__).parents[2] / "docs/load-balancer.md").read_text()
OPTIONS, HAPROXY = re.findall(r"```\w*\n(.*?)```", PAGE, re.DOTALL)
FORWARDED = "FTP_PASV_PORTS=env:PASV_PORTS"
# Ports below 1024 need root.
SHIFT = 10_000


class Balanced(Case):
    def start(self, options="", version="send-proxy-v2"):
        net = f"127.{random.randrange(1, 255)}.{random.randrange(255)}."
        self.public, self.inner = f"{net}10", f"{net}2"
        self.web_ports = [loopback.free_port(), loopback.free_port()]
        authority = certificates.self_signed(self.folder / "ca", "Site CA")
        identity = certificates.signed(self.folder / "public", authority, f"IP:{self.public},IP:{loopback.HOST}")
        self.account = Account(self.public, SHIFT + 21, USER, PASSWORD, authority.certificate)
        first = self.new_site("node0", options=f"CONSLOG=YES SSL_CERT_FILE='{identity.certificate}'")
        first.edit_odf("*REMOTES", f"  SSL_KEY_FILE='{identity.key}'\n  {options}\n*REMOTES")
        sftp_clients.new_key(first.path / "certs/ssh_host_ed25519_key")
        shutil.copytree(first.path, self.folder / "node1")
        odf = first.odf.read_text()
        config = HAPROXY.replace("send-proxy-v2", version)
        self.sites = []
        for index, web_port in enumerate(self.web_ports):
            site = Site(self.folder / f"node{index}", first.binary, {"PASV_PORTS": f"20{index}00-20{index}99"})
            head = re.sub(r"FTP_\w+_PORT=", rf"\g<0>'{net}1{index + 1}',", OPTIONS)
            head = head.replace("10.0.0.", net).replace("8443", str(web_port))
            site.odf.write_text(f"{head}  DEFAULT_MODE=BID64\n{odf[odf.index('  CONSLOG') :]}")
            config = config.replace(f"10.0.0.1{index + 1}:8443", f"10.0.0.1{index + 1}:{web_port}")
            self.sites.append(site)
        config = re.sub(r"(?m)(bind \S+:)(\d+)$", lambda bind: f"{bind[1]}{SHIFT + int(bind[2])}", config)
        config = config.replace("10.0.0.", net).replace("192.0.2.", net)
        self.nodes = [self.serve(site) for site in self.sites]
        self.haproxy = self.own(Daemon(["haproxy", "-db", "-f", self.file("haproxy.cfg", config.encode())]))
        until(self.is_balancing, "HAProxy to listen")

    def is_balancing(self):
        assert self.haproxy.running(), self.haproxy.tail()
        with socket.socket() as probe:
            # Its last listener, where no node will be.
            return probe.connect_ex((self.public, 20199)) == 0

    def stored(self):
        return {batch.batch_id: batch for site in self.sites for batch in site.batches()}

    def content(self, name):
        (content,) = (site.extract(batch) for site in self.sites for batch in site.batches() if batch.batch_id == name)
        return content

    def check_real_addresses(self):
        implicit = dataclasses.replace(self.account, port=SHIFT + 990, implicit=True)
        for number, (account, tls) in enumerate([(self.account, False), (self.account, True), (implicit, True)]):
            Curl(account, tls).run("--interface", f"127.0.0.{number + 5}", "--head", account.url)
        sftp_clients.paramiko(dataclasses.replace(self.account, port=SHIFT + 22), "sftp.listdir()")
        web = f"https://{self.public}:{SHIFT + 443}/login"
        Curl(self.account, tls=True).run("--interface", "127.0.0.8", "--data", "name=a&password=b", web)

        records = [record for site in self.sites for kind in ["rcdetail", "operator"] for record in site.report(kind)]
        callers = {record["address"].split(":")[0] for record in records if record.get("address")}
        self.assertEqual(callers, {"127.0.0.1", "127.0.0.5", "127.0.0.6", "127.0.0.7", "127.0.0.8"})
        self.assertEqual([line for node in self.nodes for line in node.lines if f"{self.inner}:" in line], [])

    def test_version_1_gives_every_listener_the_real_address(self):
        self.start(version="send-proxy")
        self.check_real_addresses()

    def test_version_2_gives_every_listener_the_real_address(self):
        self.start()
        self.check_real_addresses()

    def test_data_goes_straight_to_the_node(self):
        self.start()
        source = self.file("source", samples.binary(MIB))
        for tls in [False, True]:
            curl = Curl(self.account, tls)
            curl.run("--no-ftp-skip-pasv-ip", "--upload-file", source, curl.url(f"curl-{tls}"))
        with Ftplib(self.account).session() as ftp:
            ftp.trust_server_pasv_ipv4_address = True
            put(ftp, "ftplib", source.read_bytes())
        Curl(self.account, active=True).store(source, "active")
        for name in ["curl-False", "curl-True", "ftplib", "active"]:
            self.assert_same(self.content(name), source.read_bytes(), name)
        self.assertTrue(all(site.batches() for site in self.sites))

    def test_data_is_refused_through_the_proxy_unless_allowed(self):
        self.start(FORWARDED)
        for site in self.sites:
            site.add(USER, "payroll", samples.payroll())
        self.assertRaises(Failed, Curl(self.account).fetch, "payroll", self.folder / "got")
        with Ftplib(self.account).session() as ftp:
            self.assertRaisesRegex(ftplib.error_temp, "^425", get, ftp, "payroll")
        self.assertEqual([batch for site in self.sites for batch in site.batches() if "T" in batch.flags], [])

    def test_data_through_the_proxy(self):
        self.start(f"{FORWARDED} FTP_PROXY_DATA=YES SSL_REQUIRE_CLOSE_NOTIFY=YES")
        source = self.file("source", samples.binary(3 * MIB))
        for name, client in {"epsv": Curl(self.account), "tls": Curl(self.account, tls=True)}.items():
            client.store(source, name)
            self.assert_same(self.content(name), source.read_bytes(), name)
        for tls in [False, True]:
            with Ftplib(self.account, tls).session() as ftp:
                put(ftp, f"pasv-{tls}", source.read_bytes())
                self.assert_same(get(ftp, f"pasv-{tls}"), source.read_bytes())
            self.assertIn("T", self.stored()[f"pasv-{tls}"].flags)

        with Ftplib(self.account, tls=True).session() as ftp:
            with ftp.transfercmd("STOR part") as data:
                data.sendall(b"the first half")
                data.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            # The reset can overtake the end of the handshake, and then no batch begins.
            self.assertRaisesRegex(ftplib.error_temp, "^42[56]", ftp.voidresp)
        self.assertEqual([batch for name, batch in self.stored().items() if name == "part" and "I" not in batch.flags], [])

    def test_a_rolling_restart_refuses_nobody(self):
        self.start(f"{FORWARDED} FTP_PROXY_DATA=YES")
        acknowledged, enough = [], threading.Event()

        def keep_storing(prefix):
            for number in itertools.takewhile(lambda _: not enough.wait(0.05), itertools.count()):
                with Ftplib(self.account).session() as ftp:
                    put(ftp, f"{prefix}{number}", b"payment")
                acknowledged.append(f"{prefix}{number}")

        with ThreadPoolExecutor() as pool:
            try:
                partners = [pool.submit(keep_storing, prefix) for prefix in "abc"]
                for index in range(2):
                    self.restart_during_a_transfer(index)
            finally:
                enough.set()
        for partner in partners:
            partner.result()
        stored = self.stored()
        self.assertEqual(sorted(name for name in stored if "I" not in stored[name].flags), sorted([*acknowledged, "long0", "long1"]))
        self.assertGreater(len(acknowledged), 20)

    def restart_during_a_transfer(self, index):
        node, seen = self.nodes[index], len(self.haproxy.lines)
        health = Api(self.web_ports[index], tls=ssl.create_default_context(cafile=self.account.ca))
        with Ftplib(node.account).session() as ftp:
            with ftp.transfercmd(f"STOR long{index}") as data:
                node.send(signal.SIGTERM)
                self.haproxy.expect(f"web/node{index + 1} is DOWN.* 503", after=seen)
                node.expect("CMB081I")
                self.assertEqual(health.ask("GET", "/healthz").status, 503)
                data.sendall(b"outlasts the notice")
            ftp.voidresp()
        self.assertEqual(node.wait(), 0)
        self.nodes[index] = self.serve(self.sites[index])
        self.haproxy.expect(f"web/node{index + 1} is UP", after=seen)
