//! Our end: the real repository on a simulated disk, and the real rules.

use super::server::{Server, Session};
use crate::{
    access::Access,
    autoconnect::{
        collect::{Collector, Wanted},
        context::Context,
        error::Result,
        send::{Destination, Naming, Outgoing, Sender},
    },
    batch::{Batch, BidPattern, Content, Disposition, Form, Format, MailboxPattern, Name, Selection},
    clock::Clock,
    exchange::{Exchange, Intake, Party, Request, Visit},
    message::{Console, Failure},
    odf,
    repository::{Note, Purpose, Repository, simulated::SimulatedDisk, tests::config},
    transport::{DataType, Transport},
};
use parking_lot::Mutex;
use std::sync::Arc;
use tempfile::TempDir;

pub struct Site {
    pub disk: SimulatedDisk,
    exchange: Arc<Exchange>,
    /// What the console has shown while the power was on.
    pub shown: Arc<Mutex<Vec<String>>>,
    _index: TempDir,
}

pub fn settings(remote: &str) -> odf::Settings {
    let odf = odf::parse(format!("*OPTIONS\nFTP=YES\n*REMOTES\n{remote}\n").as_bytes(), &|_, _| None);
    let report = odf.report("");
    odf.settings.expect(&report)
}

fn mailbox(name: &Name) -> Selection {
    Selection::new(MailboxPattern::One(name.mailbox()), BidPattern::Any)
}

impl Site {
    pub async fn open(disk: SimulatedDisk, shown: Arc<Mutex<Vec<String>>>) -> Self {
        disk.count_no_changes_to("log");
        let (lines, power, index) = (shown.clone(), disk.clone(), TempDir::new().unwrap());
        let console =
            Console::new(move |message| lines.lock().extend((!power.has_failed()).then(|| message.to_string())));
        let repository = Repository::open(config(&disk, &index, 1 << 40, console.clone())).await.unwrap();
        let access = Access::in_file(index.path().join("access"), console.clone()).unwrap();
        let (settings, clock) = (settings("NAME=C TYPE=FTP_CLIENT").into(), Clock::manual("2026-01-05T07:00Z"));
        let exchange = Exchange::new(repository, access.into(), settings, clock, console).into();
        Self { disk, exchange, shown, _index: index }
    }

    pub fn repository(&self) -> &Repository {
        &self.exchange.repository
    }

    pub async fn add(&self, remote: &Name, name: &str, data: &[u8]) -> Batch {
        let visit = Visit::new(self.exchange.clone(), Party::Operator("tester".into()));
        let disposition = Disposition { xmit: true, ..Disposition::default() };
        let intake = Intake { disposition, ..Intake::new(remote.mailbox(), name.into(), Format::BINARY) };
        let mut collection = visit.collect(intake).await.unwrap();
        collection.write(&data.to_vec().into()).await.unwrap();
        collection.commit(Vec::new()).await.unwrap().remove(0)
    }

    pub async fn batches(&self, remote: &Name) -> Vec<(Batch, Vec<u8>)> {
        let claim = self.repository().claim(mailbox(remote), Purpose::Inspect, usize::MAX, |_| true).await.unwrap();
        let mut all = Vec::new();
        for (place, batch) in claim.batches().enumerate() {
            let (mut reader, mut data) = (claim.reader(place).unwrap(), Vec::new());
            while let Some(block) = reader.next().await.unwrap() {
                data.extend(block);
            }
            all.push((batch.clone(), data));
        }
        all
    }

    /// `change` gives each note's new value.
    pub async fn change_notes(&self, prefix: String, change: impl Fn(&str) -> Option<String>) {
        let notes = self.repository().notes(prefix, 1000).await.unwrap();
        let notes = notes.into_iter().map(|(key, value)| Note { key, value: change(&value) });
        self.repository().keep_notes(notes.collect()).await.unwrap();
    }

    /// Sends and collects as the built-in exchange does, or collects as a script's MGET. Tells whether all was clean.
    pub async fn call(&self, remote: &Arc<odf::Server>, server: &Server, as_script: bool) -> bool {
        let name = remote.name.clone();
        let context = Context {
            exchange: self.exchange.clone(),
            visit: Visit::new(self.exchange.clone(), Party::Called { name: name.clone(), list: name.clone() }),
            server: remote.clone(),
            list: name,
            clock: server.clock.clone(),
            shutdown: Default::default(),
            trace: Default::default(),
            transcript: Default::default(),
            failure: Arc::default(),
            warned: Arc::default(),
            is_rehearsal: false,
        };
        if send(&context, &Session(server, "/in")).await.is_ok() {
            let _told = collect(&context, &Session(server, "/out"), as_script).await;
        }
        *context.failure.lock() == Failure::NONE
    }
}

async fn send(context: &Context, transport: &dyn Transport) -> Result<()> {
    let (mut sender, to) = (Sender::new(context.clone(), Default::default()), Destination::default());
    sender.recover(transport, &to, false).await?;
    let all = Request::new(mailbox(&context.server.name), Form::plain(Content::Binary));
    for request in context.visit.divide(all, false).await? {
        let Ok(transmission) = context.visit.offer(Request { except: sender.withheld().collect(), ..request }).await
        else {
            continue;
        };
        let naming = Naming::Free(transmission.batches().next().unwrap().name().into());
        let (data_type, audience) = (DataType::BINARY, Vec::new());
        let outgoing = Outgoing { transmission, audience, naming, data_type, edi: false, attributes: None };
        match sender.send(transport, &to, outgoing).await {
            Err(error) if !error.leaves_session() => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

async fn collect(context: &Context, transport: &dyn Transport, as_script: bool) -> Result<()> {
    let wanted = Wanted {
        intake: Intake::new(context.server.name.mailbox(), String::new(), Format::BINARY),
        data_type: DataType::BINARY,
        remembers: true,
        directory: String::new(),
        account: String::new(),
    };
    let mut collector = Collector::new(context.clone(), Default::default());
    if !as_script {
        return collector.collect_all(transport, &wanted).await;
    }
    let listing = transport.list("").await.inspect_err(|error| context.warn(error.failure(), error))?;
    collector.collect_listed(transport, &wanted, "*", listing).await.map(drop)
}
