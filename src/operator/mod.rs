//! The one API for operators: `$$` commands and utilities. It does not know who is calling.

mod add;
mod channel;
mod command;
mod console;
pub mod csv;
mod displays;
mod doubts;
mod extract;
mod files;
mod keys;
mod lists;
mod maintain;
mod operands;
mod peers;
mod protocol;
mod symbols;
mod upkeep;
mod views;

pub use channel::{Channel, Frame};
pub use command::{COMMANDS, Settlement, is_connect, operand_words, role_for};
pub use keys::KeyOrder;
pub use peers::Listener;
pub use protocol::{Addition, Event, Extraction, Listed, LogFilter, Planned, Request};
pub use views::*;

use crate::{
    autoconnect::AutoConnect,
    door::Door,
    exchange::{Exchange, Party, Refusal, Visit},
    message::Message,
    odf::Settings,
    repository::Volume,
    shutdown::Shutdown,
    site::Site,
    trace::Traces,
};
use parking_lot::Mutex;
use std::{io, sync::Arc};

pub struct Operator {
    pub exchange: Arc<Exchange>,
    pub site: Site,
    /// Files that `$$DALLOC` is waiting for, and whether utilities may use them afterwards.
    pub waiting_files: Mutex<Vec<(Volume, bool)>>,
    pub extracting: tokio::sync::Mutex<()>,
    pub digest: tokio::sync::Mutex<Digest>,
    pub traces: Arc<Traces>,
    pub auto_connect: Arc<AutoConnect>,
    /// `None` when a command has opened the repository because no server runs.
    pub online: Option<Online>,
}

pub struct Online {
    pub door: Arc<Door>,
    pub shutdown: Shutdown,
    pub agents: Arc<crate::rules::Agents>,
    pub reload: Arc<dyn Reload>,
    /// What it compares with its peers.
    pub setup: Arc<Mutex<Setup>>,
}

/// The way up to what built the server.
pub trait Reload: Send + Sync {
    /// Takes in the ODF as it is now, if it is sound and `approve` agrees; otherwise changes nothing. It blocks.
    fn reload(&self, approve: &dyn Fn(&Settings) -> Result<(), Message>) -> Result<Vec<Message>, Message>;
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{0}")]
    Said(String),
    #[error("the command went away: {0}")]
    Channel(#[from] io::Error),
}

impl From<crate::repository::Error> for Error {
    fn from(error: crate::repository::Error) -> Self {
        Self::Refused(error.into())
    }
}

impl Operator {
    /// Carries out the one request that comes on `channel`.
    pub async fn serve(&self, mut channel: Channel) {
        if let Some(online) = &self.online {
            channel.hurried_by(online.shutdown.draining.clone());
        }
        let last = match self.carry_out(&mut channel).await {
            Ok(()) => Event::Done,
            Err(Error::Refused(Refusal::NoBatches)) => Event::NoBatches,
            Err(error) => Event::Failed(error.to_string()),
        };
        let _ = channel.send(&last).await;
    }

    async fn carry_out(&self, channel: &mut Channel) -> Result<(), Error> {
        let (login, request): (String, Request) = channel.expect().await?;
        let visit = Visit::new(self.exchange.clone(), Party::Operator(login));
        match request {
            Request::Console(line) => self.console(&visit, &line, channel).await,
            Request::ConnectAndWait(line) => self.connect_and_wait(&visit, &line, channel).await,
            Request::Doubts => self.send_doubts(channel).await,
            Request::Settle(number, settlement) => {
                let (settled, _) = self.settle(visit.who(), number, settlement).await?;
                Ok(channel.send(&Event::Doubts(vec![settled])).await?)
            }
            Request::Watch => self.watch(channel).await,
            Request::Add(addition) => self.add(&visit, addition, channel).await,
            Request::Extract(extraction) => self.extract(&visit, extraction, channel).await,
            Request::List(criteria) => self.list(criteria, channel).await,
            Request::Change { criteria, change, dry_run } => {
                self.change(&visit, criteria, change, dry_run, channel).await
            }
            Request::Schedule { list, days } => self.schedule(list, days, channel).await,
            Request::Rehearse { order, root } => self.rehearse(order, root, channel).await,
            Request::Report(filter) => self.report(filter, channel).await,
            Request::Verify { repair } => self.verify(&visit, repair, channel).await,
            Request::Keys(order) => self.keys(&visit, order, channel).await,
            Request::Access(order) => {
                let outcome = self.exchange.access.carry_out(order).await;
                Ok(channel.send(&Event::Access(outcome.map_err(|error| Error::Said(error.to_string()))?)).await?)
            }
            Request::Backup(folder) => self.backup(&visit, folder, channel).await,
        }
    }
}
