//! One call to one remote: the built-in exchange.

use super::AutoConnect;
use crate::{
    batch::Arrival,
    exchange::{Refusal, Visit},
    ftp::client::{self, Client, Patience},
    message::{self, Failure},
    odf::{List, ListEntry, Policy, Secret},
    repository::Function,
    site,
    tls::Trust,
};
use std::collections::HashSet;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Partner(#[from] client::Error),
    #[error(transparent)]
    Ours(#[from] Refusal),
    #[error("{0}")]
    Definition(String),
    #[error("it names the script {0}, and this release does not run scripts")]
    Script(String),
    #[error("a shutdown began")]
    Shutdown,
}

impl From<crate::repository::Error> for Error {
    fn from(error: crate::repository::Error) -> Self {
        Self::Ours(error.into())
    }
}

impl Error {
    pub fn failure(&self) -> Failure {
        match self {
            Self::Partner(error) => error.failure(),
            Self::Ours(refusal) => refusal.failure(),
            Self::Definition(_) => Failure::DEFINITION,
            Self::Script(_) => Failure::SCRIPT,
            Self::Shutdown => Failure::SHUTDOWN,
        }
    }

    /// Whether only one file is affected, so that the call can go on to the next.
    pub fn leaves_session(&self) -> bool {
        match self {
            Self::Partner(error) => error.leaves_session(),
            other => matches!(other, Self::Ours(_)),
        }
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What earlier attempts of this run have done for a remote.
#[derive(Default)]
pub struct Progress {
    /// An `M` batch stays sendable, and must not go twice in one run.
    pub sent: HashSet<Arrival>,
}

pub struct Call<'a> {
    pub auto: &'a AutoConnect,
    pub list: &'a List,
    pub entry: &'a ListEntry,
    pub visit: Visit,
    pub progress: &'a mut Progress,
    /// The first thing that went wrong.
    pub failure: Failure,
}

/// Where the partner's server put us at logon.
pub struct Home {
    pub path: Option<String>,
    /// The server is a mailbox like ours, which hands each batch out once.
    pub is_mailbox: bool,
}

impl Call<'_> {
    pub async fn make(mut self) -> Failure {
        let record = self.visit.detail(Function::Conn);
        match self.exchange().await {
            Ok(()) => self.visit.log(record.failed(self.failure)),
            Err(error) => {
                self.note(&error);
                self.visit.log(record.failed(error.failure()).saying(error));
            }
        }
        self.failure
    }

    async fn exchange(&mut self) -> Result<()> {
        self.go_on()?;
        let mut client = self.connect().await?;
        let (path, is_mailbox) = client.directory().await?;
        let home = Home { path, is_mailbox };
        let sent = self.send(&mut client).await;
        self.survive(sent)?;
        let received = self.receive(&mut client, &home).await;
        self.survive(received)?;
        client.quit().await;
        Ok(())
    }

    async fn connect(&self) -> Result<Client> {
        let (server, AutoConnect { exchange, site, shutdown, .. }) = (&self.entry.server, self.auto);
        if let Some(script) = server.logon_script.as_ref().or(self.entry.script.as_ref()) {
            return Err(Error::Script(script.clone()));
        }
        let host = server.host.as_ref().ok_or(Error::Definition("the remote has no &IPADDR".into()))?;
        let password = self.password().map_err(Error::Definition)?;
        let (site, clock, policy) = (site.clone(), exchange.clock.clone(), server.tls_policy);
        let load =
            move || (policy != Policy::Disallowed).then(|| Trust::load(&site)?.client_config(&clock)).transpose();
        let tls = tokio::task::spawn_blocking(load).await.map_err(|_| Error::Shutdown)?;
        let tls = tls.map_err(|error| Error::Definition(error.to_string()))?;
        let patience =
            Patience { clock: exchange.clock.clone(), limit: server.idle_time, stopping: shutdown.stopping.clone() };
        Ok(Client::open(server.clone(), host, &password, tls, patience).await?)
    }

    fn password(&self) -> Result<String, String> {
        match &self.entry.server.password {
            None => Ok(String::new()),
            Some(Secret::Literal(password)) => Ok(password.clone()),
            Some(Secret::Env(name)) => {
                std::env::var(name).map_err(|_| format!("the server's environment has no {name} for &PASSWORD"))
            }
            Some(Secret::File(path)) => {
                let bytes = site::read_limited(&self.auto.site.path(path), 4096)
                    .map_err(|error| format!("&PASSWORD: {error}"))?;
                Ok(crate::odf::saved_form::decode(&bytes).lines().next().unwrap_or("").into())
            }
        }
    }

    /// Between files, a shutdown ends the call.
    pub fn go_on(&self) -> Result<()> {
        if self.auto.shutdown.draining.is_cancelled() { Err(Error::Shutdown) } else { Ok(()) }
    }

    fn note(&mut self, error: &Error) {
        let (list, remote) = (&self.list.name, &self.entry.server.name);
        self.auto.exchange.console.say(message::list_error(list, error.failure(), remote, error));
        if self.failure == Failure::NONE {
            self.failure = error.failure();
        }
    }

    /// Notes an error that the call can outlive, and passes on any other.
    pub fn survive(&mut self, result: Result<()>) -> Result<()> {
        match result {
            Err(error) if error.leaves_session() => self.note(&error),
            other => return other,
        }
        Ok(())
    }

    /// Changes directory, and logs a refusal, which no batch's record would show.
    pub async fn enter(&self, client: &mut Client, function: Function, path: &str) -> Result<()> {
        let entered = client.require("CWD", path).await;
        Ok(entered
            .map(drop)
            .inspect_err(|error| self.visit.log(self.visit.detail(function).failed(error.failure()).saying(error)))?)
    }
}
