//! One call to one remote: by its scripts, or the built-in exchange.

use super::{credentials, link::Link, run::Run, script};
use crate::{
    batch::Arrival,
    exchange::{Exchange, Refusal, Visit},
    ftp::{
        client::{self, Patience, Setup, Transcript},
        options::Options,
    },
    message::{self, Failure},
    odf::{ListEntry, Policy, Secret, Server},
    repository::Function,
    rexx,
    sftp::client as sftp,
    tls::Trust,
    trace::{Side, Trace},
};
use std::{collections::HashSet, sync::Arc};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Partner(#[from] client::Error),
    #[error(transparent)]
    Ours(#[from] Refusal),
    #[error("{0}")]
    Definition(String),
    #[error("the script {0} is missing from scripts/")]
    ScriptMissing(String),
    #[error(transparent)]
    Script(#[from] rexx::Error),
    #[error("the script {0} was stopped: {1}")]
    ScriptStuck(String, String),
    #[error("the script {0} exited with {1:.100}")]
    ScriptExit(String, String),
    /// What a script was told of its connection.
    #[error("{1}")]
    CutOff(Failure, String),
    #[error("{}", .0.meaning().to_lowercase())]
    Interrupted(Failure),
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
            Self::ScriptMissing(_) => Failure::SCRIPT_MISSING,
            Self::Script(_) => Failure::SCRIPT_SYNTAX,
            Self::ScriptStuck(..) => Failure::SCRIPT_TIMEOUT,
            Self::ScriptExit(..) => Failure::SCRIPT_EXIT,
            Self::CutOff(failure, _) | Self::Interrupted(failure) => *failure,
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

/// What the attempts of this run have done for a remote.
#[derive(Default)]
pub struct Progress {
    /// An `M` batch stays sendable, and must not go again in a retry.
    pub sent: HashSet<Arrival>,
    /// The directory and name of each file that a script has sent under a name of our making.
    pub stored: HashSet<(String, String)>,
    /// A retry runs a script from its start, and must not collect these files again.
    pub collected: HashSet<String>,
    /// The first thing that went wrong in the last attempt.
    pub failure: Failure,
    /// No retry is needed.
    pub done: bool,
}

pub struct Call<'a> {
    pub run: &'a Run,
    pub exchange: &'a Exchange,
    pub entry: &'a ListEntry,
    pub visit: Visit,
    pub thread: String,
    pub progress: &'a mut Progress,
    /// `progress.collected` as this attempt found it.
    pub collected_before: HashSet<String>,
    /// The partner's directory, as far as it tells files apart; empty for &RECVPATH.
    pub folder: String,
    pub options: Options,
    pub trace: Trace,
    pub transcript: Transcript,
}

impl<'a> Call<'a> {
    pub fn new(run: &'a Run, entry: &'a ListEntry, visit: Visit, thread: String, progress: &'a mut Progress) -> Self {
        let (exchange, mut options) = (&*run.auto.exchange, Options::from(entry));
        options.one_batch = run.overrides.one_batch.unwrap_or(options.one_batch);
        progress.failure = Failure::NONE;
        let (collected_before, (folder, trace, transcript)) = (progress.collected.clone(), Default::default());
        Self { run, exchange, entry, visit, thread, progress, collected_before, folder, options, trace, transcript }
    }

    /// With a `fault`, the call is only recorded as failed.
    pub async fn make(mut self, fault: Option<crate::repository::Error>) {
        let (run, remote) = (self.run, &self.entry.server.name);
        let scripts =
            [self.entry.server.logon_script.as_ref(), run.overrides.script.as_ref().or(self.entry.script.as_ref())];
        if scripts[1].is_none() && run.overrides.mailboxes(&run.list, self.entry).is_empty() {
            self.progress.done = true;
            return;
        }
        self.trace =
            run.auto.rehearsal.as_ref().map_or_else(|| run.auto.traces.begin(Side::Client), |one| one.trace.clone());
        run.auto.traces.decide(&self.trace, remote);
        self.trace.line(
            "",
            format_args!("LIST {} CALLS {remote} ON {}", run.list.name, self.exchange.clock.local_now().date()),
        );
        let record = self.visit.detail(Function::Conn);
        let outcome = match fault {
            Some(fault) => Err(fault.into()),
            None => self.converse(scripts).await,
        };
        match outcome {
            Ok(()) => self.visit.log(record.failed(self.progress.failure)),
            Err(error) => {
                // How a script ended says more than what it met on the way.
                if scripts != [None, None] {
                    self.progress.failure = Failure::NONE;
                }
                self.note(&error);
                self.progress.done = false;
                self.visit.log(record.failed(error.failure()).saying(self.told(&error)));
            }
        }
        if self.exchange.settings().log_sessions {
            self.exchange.console.say(message::session_ended(&self.thread, remote, self.progress.failure));
        }
    }

    async fn converse(&mut self, scripts: [Option<&String>; 2]) -> Result<()> {
        self.go_on()?;
        // A script that exits with 0 has the last word on retries.
        self.progress.done = true;
        let client = match scripts {
            [None, None] => Some(self.log_on().await?),
            [logon, exchange] => script::converse(self, logon, exchange).await?,
        };
        let Some(mut client) = client else { return Ok(()) };
        let home = client.directory().await?;
        let sent = self.send(&mut client).await;
        self.survive(sent)?;
        let received = self.receive(&mut client, home).await;
        self.survive(received)?;
        client.quit().await;
        self.progress.done = self.progress.failure == Failure::NONE;
        Ok(())
    }

    /// The built-in logon.
    pub async fn log_on(&self) -> Result<Link> {
        let server = &self.entry.server;
        let host = server.host.as_ref().ok_or(Error::Definition("the remote has no &IPADDR".into()))?;
        let password = self.secret("&PASSWORD", &server.password)?;
        Ok(self.connect(host, server.port).await?.log_on(&password).await?)
    }

    /// The one place where a list opens a connection. In a rehearsal it leads only to the rehearsal partner.
    pub async fn connect(&self, host: &str, port: u16) -> Result<Link> {
        let (server, host, port) = match &self.run.auto.rehearsal {
            None => (self.entry.server.clone(), host, port),
            Some(rehearsal) => {
                let plain = Server {
                    ccc_policy: Policy::Disallowed,
                    ssh: None,
                    implicit_tls: false,
                    ..(*self.entry.server).clone()
                };
                (Arc::new(plain), "127.0.0.1", rehearsal.port)
            }
        };
        let (site, clock, policy) = (self.run.auto.site.clone(), self.exchange.clock.clone(), server.tls_policy);
        let certificate = credentials::certificate_files(&site, &server);
        let patience =
            Patience { clock: clock.clone(), limit: server.idle_time, stopping: self.run.shutdown.stopping.clone() };
        if server.ssh.is_some() {
            return self.connect_by_ssh(server, patience, host, port).await;
        }
        // The rehearsal partner does not have the certificate that is recorded for the real one.
        let remote = self.run.auto.rehearsal.is_none().then(|| server.name.clone());
        let load = move || {
            let trust = || remote.as_ref().map_or_else(|| Trust::load(&site), |remote| Trust::of_remote(&site, remote));
            (policy != Policy::Disallowed).then(|| trust()?.client_configs(&clock, certificate)).transpose()
        };
        let tls = tokio::task::spawn_blocking(load).await.map_err(|_| Error::Interrupted(Failure::SHUTDOWN))?;
        let tls = tls.map_err(|error| Error::Definition(error.to_string()))?;
        let account = server.account.is_some().then(|| self.secret("&ACCT", &server.account)).transpose()?;
        let setup =
            Setup { server, tls, account, patience, trace: self.trace.clone(), transcript: self.transcript.clone() };
        Ok(Link::Ftp(Box::pin(client::Client::connect(setup, host, port)).await?.into()))
    }

    async fn connect_by_ssh(&self, server: Arc<Server>, patience: Patience, host: &str, port: u16) -> Result<Link> {
        let (site, remote) = (self.run.auto.site.clone(), server.clone());
        let load = move || {
            let key = if remote.uses_ssh_key() { credentials::read_key(&site, remote.ssh.as_ref())? } else { None };
            Ok((sftp::keys::known(&site, &remote.name)?, key))
        };
        let loaded = tokio::task::spawn_blocking(load).await.map_err(|_| Error::Interrupted(Failure::SHUTDOWN))?;
        let (known, key) = loaded.map_err(Error::Definition)?;
        let setup = sftp::Setup { server, known, key, patience, trace: self.trace.clone() };
        let mut client = Box::pin(sftp::Client::connect(setup, host, port)).await?;
        client.transcript = self.transcript.clone();
        client.tell(crate::ftp::wire::Reply::new(
            220,
            format!("Connected to {host} port {port} by SSH. Its host key is known."),
        ));
        Ok(Link::Sftp(client.into()))
    }

    /// Reads a password, and has it masked from here on.
    pub fn secret(&self, keyword: &str, secret: &Option<Secret>) -> Result<String> {
        let unreadable = |cause: String| Error::Definition(format!("{keyword}: {cause}"));
        let text = match secret {
            None => String::new(),
            Some(_) if self.run.auto.rehearsal.is_some() => "stand-in-password".into(),
            Some(secret) => self.run.auto.site.read_secret(secret).map_err(unreadable)?,
        };
        self.trace.hide(&text);
        Ok(text)
    }

    /// Between files, a shutdown or `$$STOP` ends the call.
    pub fn go_on(&self) -> Result<()> {
        if self.run.shutdown.draining.is_cancelled() {
            Err(Error::Interrupted(self.run.interruption()))
        } else {
            Ok(())
        }
    }

    /// An error's text for the log and the console. Some servers quote the password that they refuse.
    pub fn told(&self, error: &Error) -> String {
        self.trace.masked(&error.to_string())
    }

    pub fn note(&mut self, error: &Error) {
        let (list, remote, console) = (&self.run.list.name, &self.entry.server.name, &self.exchange.console);
        if matches!(error, Error::ScriptMissing(_) | Error::Script(_) | Error::ScriptStuck(..)) {
            console.say(message::script_failed(&self.thread, self.told(error)));
        }
        console.say(message::list_error(list, error.failure(), remote, self.told(error)));
        if self.run.auto.rehearsal.is_none() {
            self.trace.line("", format_args!("FAILURE {}: {error}", error.failure()));
        }
        self.fail(error.failure());
    }

    pub fn fail(&mut self, failure: Failure) {
        if self.progress.failure == Failure::NONE {
            self.progress.failure = failure;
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
    pub async fn enter(&self, client: &mut Link, function: Function, path: &str) -> Result<()> {
        self.furnish(client, path).await?;
        let entered = client.require("CWD", path).await.map(drop).map_err(Error::from);
        entered.inspect_err(|error| {
            self.visit.log(self.visit.detail(function).failed(error.failure()).saying(self.told(error)))
        })
    }
}
