//! The one API for operators: `$$` commands and utilities. It does not know who is calling.

mod channel;
mod command;
mod console;
mod files;
mod lists;
mod protocol;
mod utilities;

pub use channel::{Channel, Frame};
pub use command::COMMANDS;
pub use protocol::{Addition, Event, Listed, Planned, Request};

use crate::{
    autoconnect::AutoConnect,
    exchange::{Exchange, Party, Refusal, Visit},
    ftp::{server::Roster, trace::Traces},
    shutdown::Shutdown,
};
use std::{io, path::PathBuf, sync::Arc};

pub struct Operator {
    pub exchange: Arc<Exchange>,
    /// The repository's folder, for displays.
    pub folder: PathBuf,
    pub traces: Arc<Traces>,
    pub auto_connect: Arc<AutoConnect>,
    /// `None` when a command has opened the repository because no server runs.
    pub online: Option<Online>,
}

pub struct Online {
    pub roster: Arc<Roster>,
    pub shutdown: Shutdown,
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
            Request::Add(addition) => utilities::add(&visit, addition, channel).await,
            Request::Extract(selection) => utilities::extract(&visit, selection, channel).await,
            Request::List(selection) => self.list(selection, channel).await,
            Request::Schedule { list, days } => self.schedule(list, days, channel).await,
            Request::Rehearse { order, root } => self.rehearse(order, root, channel).await,
            Request::Report => self.report(channel).await,
            Request::Verify => Ok(channel.send(&Event::Verified(self.exchange.repository.verify().await?)).await?),
        }
    }
}
