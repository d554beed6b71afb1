//! The one API for operators: `$$` commands and utilities. It does not know who is calling.

mod channel;
mod command;
mod console;
mod displays;
mod files;
mod lists;
mod operands;
mod protocol;
mod upkeep;
mod utilities;

pub use channel::{Channel, Frame};
pub use command::{COMMANDS, operand_words};
pub use protocol::{Addition, Event, Listed, Planned, Request};

use crate::{
    autoconnect::AutoConnect,
    exchange::{Exchange, Party, Refusal, Visit},
    ftp::{server::Roster, trace::Traces},
    message::Message,
    odf::Settings,
    repository::Volume,
    shutdown::Shutdown,
    site::Site,
};
use parking_lot::Mutex;
use std::{io, path::PathBuf, sync::Arc};

pub struct Operator {
    pub exchange: Arc<Exchange>,
    /// The repository's folder, for displays.
    pub folder: PathBuf,
    pub site: Site,
    /// Files that `$$DALLOC` is waiting for, and whether utilities may use them afterwards.
    pub waiting_files: Mutex<Vec<(Volume, bool)>>,
    pub traces: Arc<Traces>,
    pub auto_connect: Arc<AutoConnect>,
    /// `None` when a command has opened the repository because no server runs.
    pub online: Option<Online>,
}

pub struct Online {
    pub roster: Arc<Roster>,
    pub shutdown: Shutdown,
    pub reload: Arc<dyn Reload>,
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
        let last = match self.carry_out(&mut channel).await {
            Ok(()) => Event::Done,
            Err(error) => Event::Failed(error.to_string()),
        };
        let _ = channel.send(&last).await;
    }

    async fn carry_out(&self, channel: &mut Channel) -> Result<(), Error> {
        let (login, request): (String, Request) = channel.expect().await?;
        let visit = Visit::new(self.exchange.clone(), Party::Operator(login));
        match request {
            Request::Console(line) => self.console(&visit, &line, channel).await,
            Request::Watch => self.watch(channel).await,
            Request::Add(addition) => utilities::add(&visit, addition, channel).await,
            Request::Extract(selection) => utilities::extract(&visit, selection, channel).await,
            Request::List(selection) => self.list(selection, channel).await,
            Request::Schedule { list, days } => self.schedule(list, days, channel).await,
            Request::Rehearse { order, root } => self.rehearse(order, root, channel).await,
            Request::Report => self.report(channel).await,
            Request::Verify => {
                Ok(channel.send(&Event::Verified(self.exchange.repository.verify(Arc::new(|_, _| {})).await?)).await?)
            }
        }
    }
}
