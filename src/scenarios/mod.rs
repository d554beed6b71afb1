//! Whole-server tests: a daemon on port 0, with a simulated disk and a clock that the test moves.

mod auto_connect;
mod balancer;
mod cards;
mod certificates;
mod client;
mod clients;
mod clock_jumps;
mod connecting;
mod console;
mod data_connections;
mod dead_clients;
mod dialect;
mod doubts;
mod folders;
mod ledger_age;
mod lists;
mod logon;
mod odd_servers;
mod quotas;
mod rules;
mod run_endings;
mod script_faults;
mod script_library;
mod scripted;
mod scripts;
mod security;
mod selecting;
mod transfers;

use crate::{
    access::{Access, Order},
    batch::{Batch, BidPattern, Disposition, Format, MailboxPattern, Selection},
    clock::Clock,
    daemon::{self, Daemon, Environment},
    exchange::{Exchange, Intake, Party, Visit},
    message::Console,
    operator::{Event, Extraction, Frame, Request},
    repository::{Activity, simulated::SimulatedDisk},
    shutdown::Shutdown,
    site::{self, Site},
};
use client::Client;
use parking_lot::Mutex;
use proptest::test_runner::{Config, RngSeed};
use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::{runtime::Runtime, task::JoinHandle};

pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(959), failure_persistence: None, cases: 500, ..Config::default() }
}

/// Fails unless a page of the manual ends in `text`, after the comment that names `test`. UPDATE_DOCS=1 writes it there.
pub fn generated_ending(page: &str, test: &str, text: &str) {
    let (path, marker) = (format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR")), format!("{test} -->\n"));
    let before = std::fs::read_to_string(&path).unwrap();
    let fresh = format!("{}\n{text}", before.split_inclusive(&marker).next().unwrap());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, fresh).unwrap();
    }
    assert!(before == fresh, "docs/{page}.md is stale: run UPDATE_DOCS=1 cargo test {test}");
}

pub fn in_pieces(data: &[u8], mut cuts: Vec<usize>) -> Vec<&[u8]> {
    cuts.retain(|cut| *cut <= data.len());
    cuts.extend([0, data.len()]);
    cuts.sort_unstable();
    cuts.windows(2).map(|pair| &data[pair[0]..pair[1]]).collect()
}

/// Waits for something that another thread brings about. The limit only ends a test that has failed.
#[track_caller]
fn eventually(mut happened: impl FnMut() -> bool) {
    let began = Instant::now();
    while !happened() {
        assert!(began.elapsed() < Duration::from_secs(30), "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Bytes that no conversion or misplaced block would leave alike.
fn noise(length: usize) -> Vec<u8> {
    (0..length as u64).map(|at| (at.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56) as u8).collect()
}

const PASSWORD: &str = "Secret-1";

/// With RESTANTE_TEST_DATABASE, every site is a cluster of one node.
fn cluster_options(folder: &std::path::Path) -> String {
    if std::env::var_os("RESTANTE_TEST_DATABASE").is_none() {
        return String::new();
    }
    std::fs::create_dir(folder.join("store")).unwrap();
    format!(";REPOSITORY=env:RESTANTE_TEST_DATABASE BATCH_STORE='store' VPF='{}'", site::random_text(12))
}

struct Running {
    exchange: Arc<Exchange>,
    agents: Arc<crate::rules::Agents>,
    addresses: Vec<SocketAddr>,
    shutdown: Shutdown,
    task: JoinHandle<daemon::Result<()>>,
}

struct TestSite {
    runtime: Runtime,
    environment: Environment,
    disk: SimulatedDisk,
    shown: Arc<Mutex<Vec<String>>>,
    running: Option<Running>,
    _folder: tempfile::TempDir,
}

impl TestSite {
    /// A site whose remote ACME can fetch back what it stores. Both arguments are more lines of ODF,
    /// with `;` for a line end: one for *OPTIONS, and one that begins under ACME.
    fn new(options: &str, rest: &str) -> Self {
        let mut site = Self::stopped(options, rest);
        site.start();
        site
    }

    fn stopped(options: &str, rest: &str) -> Self {
        let (folder, disk, (console, shown)) =
            (tempfile::tempdir().unwrap(), SimulatedDisk::default(), Console::recording());
        let clock = Clock::manual("2026-01-05T07:00Z");
        let environment =
            Environment { site: Site(folder.path().into()), clock, console, disk: Arc::new(disk.clone()) };
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let receive = if rest.contains("RECEIVE_OPTIONS") { "" } else { "RECEIVE_OPTIONS=(XMIT=YES)" };
        let (cluster, settle) = (cluster_options(folder.path()), ";RECV_SETTLE=0");
        let odf = format!(
            "*OPTIONS;FTP=YES;SSL=YES;FTP_SERVER_CONTROL_PORT='127.0.0.1',0;{options}{settle}{cluster};*REMOTES;NAME=ACME;TYPE=FTP_CLIENT;{receive};{rest}"
        );
        let site = Self { runtime, environment, disk, shown, running: None, _folder: folder };
        site.write("odf/site.odf", odf.replace(';', "\n").as_bytes());
        site.passwd("ACME", PASSWORD);
        site
    }

    fn write(&self, path: &str, bytes: &[u8]) {
        assert!(site::write_new(&self.environment.site.path(path), bytes, 0o600).unwrap());
    }

    /// Writes or replaces a script; `;` separates its clauses, as in any REXX.
    fn script(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.environment.site.path("scripts")).unwrap();
        std::fs::write(self.environment.site.path(format!("scripts/{name}.rexx")), text).unwrap();
    }

    /// What scripts have written with `!WTO` since this was last asked.
    fn told(&self) -> String {
        let mut shown = self.shown.lock();
        let told = shown.extract_if(.., |line| line.starts_with("RST023I"));
        Vec::from_iter(told.map(|line| line.split_once(": ").unwrap().1.to_owned())).join("|")
    }

    /// The text of every trace, oldest first.
    fn traces(&self) -> Vec<String> {
        let files = std::fs::read_dir(self.environment.site.path("traces")).into_iter().flatten();
        let files = std::collections::BTreeSet::from_iter(files.map(|entry| entry.unwrap().path()));
        files.iter().map(|path| std::fs::read_to_string(path).unwrap()).collect()
    }

    fn start(&mut self) {
        let daemon = self
            .runtime
            .block_on(Daemon::start(&self.environment, std::future::pending()))
            .unwrap_or_else(|error| panic!("{error}"));
        let (exchange, addresses, shutdown) =
            (daemon.operator.exchange.clone(), daemon.addresses.clone(), daemon.shutdown.clone());
        let agents = daemon.operator.online.as_ref().unwrap().agents.clone();
        self.running = Some(Running { exchange, agents, addresses, shutdown, task: self.runtime.spawn(daemon.run()) });
    }

    /// Waits for a shutdown that has been asked for.
    fn wait(&mut self) {
        self.runtime.block_on(self.running.take().unwrap().task).unwrap().unwrap();
    }

    fn stop(&mut self) {
        self.running().shutdown.draining.cancel();
        self.wait();
    }

    fn running(&self) -> &Running {
        self.running.as_ref().unwrap()
    }

    fn advance(&self, seconds: u64) {
        self.environment.clock.advance(seconds);
    }

    /// Sets the system's time, and returns the ID of what the console says of that. A few seconds pass.
    fn set_clock(&self, time: &str) -> String {
        let told = || Vec::from_iter(self.shown.lock().iter().filter(|line| line.contains("THE CLOCK")).cloned());
        let before = told().len();
        self.environment.clock.set(time);
        self.tick_until(|| told().len() > before);
        told()[before][..7].into()
    }

    /// Moves the clock on by up to a minute, a second at a time, until something has happened.
    #[track_caller]
    fn tick_until(&self, mut happened: impl FnMut() -> bool) {
        let mut seconds = 0..60;
        eventually(|| {
            happened() || {
                self.advance(seconds.next().map_or(0, |_| 1));
                std::thread::sleep(Duration::from_millis(10));
                false
            }
        });
    }

    /// Before the first start this is the file, which a new cluster takes in.
    fn access(&self) -> Arc<Access> {
        let Environment { site, console, .. } = &self.environment;
        let file = || Access::in_file(site.access(), console.clone()).unwrap().into();
        self.running.as_ref().map_or_else(file, |running| running.exchange.access.clone())
    }

    fn passwd(&self, name: &str, password: &str) {
        let (access, now) = (self.access(), self.environment.clock.now());
        self.runtime.block_on(access.set_password(name.parse().unwrap(), password.into(), now)).unwrap();
    }

    fn grant(&self, name: &str, rights: &str, mailbox: &str) {
        let grant = Order::Grant(name.parse().unwrap(), rights.parse().unwrap(), mailbox.parse().unwrap());
        self.runtime.block_on(self.access().carry_out(grant)).unwrap();
    }

    fn connect(&self) -> Client {
        self.connect_from("127.0.0.1")
    }

    fn connect_from(&self, ip: &str) -> Client {
        let mut client = Client::over(client::dial(ip, self.running().addresses[0]), &self.environment);
        assert!(client.reply().contains("220 "));
        client
    }

    /// Moves the clock on, a second at a time, until the server says something.
    fn advance_until_reply(&self, client: &Client) {
        eventually(|| {
            self.advance(1);
            client.has_reply()
        });
    }

    /// ACME, logged on, in binary.
    fn acme(&self) -> Client {
        let mut client = self.connect();
        client.log_on("ACME");
        client
    }

    fn acme_tls(&self) -> Client {
        let mut client = self.connect().start_tls();
        client.log_on("ACME");
        client.dialog("PBSZ 0 -> 200\nPROT P -> 200");
        client
    }

    fn add(&self, mailbox: &str, name: &str, data: &[u8]) {
        self.add_as(mailbox, name, data, Format::BINARY, Disposition { xmit: true, ..Disposition::default() });
    }

    fn add_as(&self, mailbox: &str, name: &str, data: &[u8], format: Format, disposition: Disposition) {
        let visit = Visit::new(self.running().exchange.clone(), Party::Operator("tester".into()));
        let intake =
            Intake { disposition, keep_empty: true, ..Intake::new(mailbox.parse().unwrap(), name.into(), format) };
        self.runtime.block_on(async {
            let mut collection = visit.collect(intake).await.unwrap();
            collection.write(&data.to_vec().into()).await.unwrap();
            collection.commit(Vec::new()).await.unwrap();
        });
    }

    fn batches(&self) -> Vec<Batch> {
        let (mut pages, mut all) = (
            self.running().exchange.repository.pages(Selection::new(MailboxPattern::ALL, BidPattern::Any)),
            Vec::new(),
        );
        while let Some(page) = self.runtime.block_on(pages.next()).unwrap() {
            all.extend(page);
        }
        all
    }

    /// Each batch as `MAILBOX/id:flags`, without the X of binary batches.
    fn states(&self) -> String {
        let state = |batch: &Batch| {
            format!("{}/{}:{}", batch.mailbox, batch.id, batch.flags.status().to_string().replace('X', ""))
        };
        Vec::from_iter(self.batches().iter().map(state)).join(" ")
    }

    fn ask(&self, request: Request, mut each: impl FnMut(Frame<Event>)) {
        use Frame::Message;
        self.runtime.block_on(async {
            let mut reached = daemon::reach(&self.environment, false).await.unwrap();
            reached.channel.send(&("tester", request)).await.unwrap();
            loop {
                match reached.channel.receive().await.unwrap() {
                    Message(Event::Done) => break,
                    Message(Event::Turn) => reached.channel.send(&Event::Done).await.unwrap(),
                    Message(Event::Failed(cause)) => break each(Message(Event::Failed(cause))),
                    Message(Event::NoBatches) => break each(Message(Event::Failed("no batch was found".into()))),
                    frame => each(frame),
                }
            }
            reached.close().await.unwrap();
        });
    }

    /// The answer's lines. A refusal begins with `refused`.
    fn console(&self, command: &str) -> String {
        let mut lines = Vec::new();
        self.ask(Request::Console(command.into()), |frame| match frame {
            Frame::Message(Event::Messages(messages)) => lines.extend(messages.iter().map(ToString::to_string)),
            Frame::Message(Event::Refused(message)) => lines.push(format!("refused {message}")),
            _ => panic!("not a console answer"),
        });
        lines.join("\n")
    }

    fn extract(&self, name: &str) -> Result<Vec<u8>, String> {
        let mut result = Ok(Vec::new());
        let extraction = Extraction {
            criteria: Selection::new(MailboxPattern::ALL, name.parse().unwrap()).into(),
            separately: false,
            delete: false,
            most: None,
            separator: None,
            content: None,
            table: None,
            record_length: None,
            truncate: false,
            user_records: Vec::new(),
        };
        self.ask(Request::Extract(extraction), |frame| match frame {
            Frame::Data(data) => result.as_mut().unwrap().extend(data),
            Frame::Message(Event::Failed(cause)) => result = Err(cause),
            _ => {}
        });
        result
    }

    fn log(&self) -> Vec<Activity> {
        let mut all = Vec::new();
        self.ask(Request::Report(Default::default()), |frame| {
            if let Frame::Message(Event::Records(records)) = frame {
                all.extend(records);
            }
        });
        all
    }

    fn said(&self, text: &str) -> usize {
        self.shown.lock().iter().filter(|line| line.contains(text)).count()
    }
}

impl Drop for TestSite {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The console said:\n{}", self.shown.lock().join("\n"));
        }
    }
}
