//! Rehearsing a list: the real scripts, a scratch repository, and the rehearsal partner in place of every remote.

use super::{AutoConnect, Overrides, call::Call, connection::Connection, error::Result};
use crate::{
    batch::{Arrival, BidPattern, FlagFilter, Selection},
    exchange::Exchange,
    message::{Console, Failure},
    odf::List,
    partner::Partner,
    repository::{Purpose, Repository},
    shutdown::Shutdown,
    site::{self, InFile, Site},
    tls,
    trace::Trace,
};
use parking_lot::Mutex;
use std::{
    collections::HashSet,
    error::Error,
    fs,
    io::Write,
    net::{Ipv4Addr, TcpListener},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::Arc,
};

const SCRATCH: &str = "rehearsal-";

pub(super) struct Rehearsal {
    /// The site's real repository, which is only read.
    source: Repository,
    copied: Mutex<HashSet<Arrival>>,
    pub port: u16,
    pub trace: Trace,
}

/// A folder that goes when this is dropped.
struct Scratch(PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// Removes the copies of batches that a killed rehearsal left. Only the process that has the repository rehearses.
pub(super) fn sweep(site: &Site) {
    let entries = fs::read_dir(site.path("run")).into_iter().flatten().flatten();
    for entry in entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(SCRATCH)) {
        drop(Scratch(entry.path()));
    }
}

impl AutoConnect {
    /// Writes the dialog and the console's messages to `out`. The partner serves `root`, or else an empty folder.
    pub async fn rehearse(
        &self,
        list: &List,
        overrides: &Overrides,
        root: Option<&Path>,
        out: impl Write + Send + 'static,
        shutdown: Shutdown,
    ) -> Result<Failure, Box<dyn Error + Send + Sync>> {
        let (real, site) = (&self.exchange, &self.site);
        let scratch = Scratch(site.path(format!("run/{SCRATCH}{}", site::random_text(8))));
        let root = root.map_or_else(|| scratch.0.join("partner"), PathBuf::from);
        for folder in [&scratch.0, &root] {
            fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).in_file(folder)?;
        }
        let (certificate, key) = tls::partner_certificate(site, real.clock.now())?;
        let (listener, over) = (TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?, shutdown.stopping.child_token());
        let (port, _ends_partner) = (listener.local_addr()?.port(), over.clone().drop_guard());
        std::thread::Builder::new().spawn(|| Partner { root, certificate, key }.run(listener, over))?;

        let trace = Trace::to(out, real.clock.clone());
        let shown = trace.clone();
        let console = Console::new(move |message| shown.line("", message));
        let repository = real.repository.scratch(scratch.0.join("data"), console.clone()).await?;
        let (access, settings, clock) = (real.access.clone(), real.settings(), real.clock.clone());
        let exchange = Arc::new(Exchange::new(repository.clone(), access, settings, clock, console));
        let rehearsal = Some(Rehearsal { source: real.repository.clone(), copied: Mutex::default(), port, trace });
        let stage = Arc::new(Self { rehearsal, ..Self::new(exchange, site.clone(), self.traces.clone(), shutdown) });
        // One remote at a time and no retries, so that the dialog reads from top to bottom.
        let list = Arc::new(List { sessions: 1, retries: 0, ..list.clone() });
        let run = stage.admit(&list, overrides, &mut stage.running_anywhere().await?).await?;
        let failure = run.map_err(|obstacle| obstacle.to_string())?.make().await;
        repository.close().await?;
        Ok(failure)
    }
}

impl Call<'_> {
    /// In a rehearsal, copies the waiting batches of a mailbox when it is first looked into, and a
    /// batch that is asked for by number.
    pub async fn stock(&self, selection: &Selection) -> Result<()> {
        let Some(rehearsal) = &self.run.auto.rehearsal else { return Ok(()) };
        let waiting =
            Selection { filter: FlagFilter::WAITING, ..Selection::new(selection.mailbox.clone(), BidPattern::Any) };
        let named = rehearsal.source.resolve(selection.clone()).await?;
        for selection in [waiting].into_iter().chain(named.by_number().then_some(named)) {
            let copied = rehearsal.copied.lock().clone();
            let is_new = move |batch: &crate::batch::Batch| !copied.contains(&batch.arrival);
            let claim = rehearsal.source.claim(selection, Purpose::Inspect, usize::MAX, is_new).await?;
            for place in 0..claim.batches().len() {
                if let Some((batch, data)) = claim.batch(place).zip(claim.reader(place)) {
                    self.exchange.repository.adopt(batch, data).await?;
                    rehearsal.copied.lock().insert(batch.arrival);
                }
            }
        }
        Ok(())
    }

    /// In a rehearsal, makes the directory that the real partner is taken to have.
    pub async fn furnish(&self, connection: &mut Connection, path: &str) -> Result<()> {
        if let (Connection::Ftp(client), Some(_)) = (connection, &self.run.auto.rehearsal) {
            let _quiet = self.context.transcript.quiet();
            client.trace_to(Trace::default());
            for end in path.match_indices('/').map(|(at, _)| at).chain([path.len()]).filter(|end| *end > 0) {
                client.command("MKD", &path[..end]).await?;
            }
            client.trace_to(self.context.trace.clone());
        }
        Ok(())
    }
}
