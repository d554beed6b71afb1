//! One call to one remote: by its scripts, or the built-in exchange.

use super::{
    collect::{Collectings, Collector},
    connection::Connection,
    context::Context,
    credentials,
    error::{Error, Result},
    run::Run,
    script,
    send::{Sender, Sendings},
};
use crate::{
    exchange::{Exchange, Visit},
    ftp::{
        client::{self, Patience, Setup, Transcript},
        options::Options,
    },
    message::{self, Failure},
    odf::{ListEntry, Policy, Secret, Server},
    repository::Function,
    sftp::client as sftp,
    tls::{Identity, Trust},
    trace::Side,
};
use std::sync::Arc;

/// What the attempts of this run have done for a remote.
#[derive(Default)]
pub struct Progress {
    sent: Sendings,
    collected: Collectings,
    /// The first thing that went wrong in the last attempt.
    pub failure: Failure,
    /// That failure is the call's own, and not just a file that was left or is in doubt.
    pub has_call_failed: bool,
    /// No retry is needed.
    pub done: bool,
}

pub struct Call<'a> {
    pub run: &'a Run,
    pub exchange: &'a Exchange,
    pub entry: &'a ListEntry,
    pub visit: Visit,
    pub thread: String,
    progress: &'a mut Progress,
    pub options: Options,
    pub context: Context,
    pub sender: Sender,
    pub collector: Collector,
}

impl<'a> Call<'a> {
    pub fn new(run: &'a Run, entry: &'a ListEntry, visit: Visit, thread: String, progress: &'a mut Progress) -> Self {
        let (auto, mut options) = (&run.auto, Options::from(entry));
        options.one_batch = run.overrides.one_batch.unwrap_or(options.one_batch);
        let context = Context {
            exchange: auto.exchange.clone(),
            visit: visit.clone(),
            server: entry.server.clone(),
            list: run.list.name.clone(),
            clock: auto.exchange.clock.clone(),
            shutdown: [run.shutdown.clone(), auto.shutdown.clone()],
            trace: auto.rehearsal.as_ref().map_or_else(|| auto.traces.begin(Side::Client), |one| one.trace.clone()),
            transcript: Transcript::default(),
            failure: Arc::default(),
            warned: Arc::default(),
            is_rehearsal: auto.rehearsal.is_some(),
        };
        let sender = Sender::new(context.clone(), std::mem::take(&mut progress.sent));
        let collector = Collector::new(context.clone(), std::mem::take(&mut progress.collected));
        Self { run, exchange: &auto.exchange, entry, visit, thread, progress, options, context, sender, collector }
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
        run.auto.traces.decide(&self.context.trace, remote);
        self.context.trace.line(
            "",
            format_args!("LIST {} CALLS {remote} ON {}", run.list.name, self.exchange.clock.local_now().date()),
        );
        let record = self.visit.detail(Function::Conn);
        let outcome = match fault {
            Some(fault) => Err(fault.into()),
            None => self.converse(scripts).await,
        };
        let (first, is_scripted) = (*self.context.failure.lock(), scripts != [None, None]);
        // How a script ended says more than what it met on the way.
        self.progress.failure = match &outcome {
            Err(error) if is_scripted || first == Failure::NONE => error.failure(),
            _ => first,
        };
        // A script that exits with 0 has the last word on retries.
        self.progress.done = outcome.as_ref().is_ok_and(|by_script| *by_script || first == Failure::NONE);
        // Such a file has its own record and count, and says nothing against the connection.
        let counts = self.visit.own_counts();
        let is_of_file = outcome.is_ok()
            && matches!(first, Failure::UNCONFIRMED | Failure::IN_DOUBT)
            && counts.send_failures + counts.collect_failures > 0;
        self.progress.has_call_failed = self.progress.failure != Failure::NONE && !is_of_file;
        match outcome {
            Ok(_) if is_of_file => self.visit.log(record),
            Ok(_) => self.visit.log(record.failed(first)),
            Err(error) => {
                self.note(&error);
                self.visit.log(record.failed(error.failure()).saying(self.context.masked(&error)));
            }
        }
        if self.exchange.settings().log_sessions {
            self.exchange.console.say(message::session_ended(&self.thread, remote, self.progress.failure));
        }
        (self.progress.sent, self.progress.collected) = (self.sender.progress, self.collector.collected);
    }

    /// Tells whether scripts have done all the work.
    async fn converse(&mut self, scripts: [Option<&String>; 2]) -> Result<bool> {
        self.context.go_on()?;
        let connection = match scripts {
            [None, None] => Some(self.log_on().await?),
            [logon, exchange] => script::converse(self, logon, exchange).await?,
        };
        let Some(connection) = connection else { return Ok(true) };
        let exchanged = Box::pin(self.exchange_files(connection)).await;
        if exchanged.is_err() && scripts == [None, None] && self.sender.awaits_answer() && self.context.go_on().is_ok()
        {
            Box::pin(self.look_again()).await;
        }
        exchanged.map(|()| false)
    }

    /// The built-in logon.
    pub async fn log_on(&self) -> Result<Connection> {
        let server = &self.entry.server;
        let host = server.host.as_ref().ok_or(Error::Definition("the remote has no &IPADDR".into()))?;
        let password = self.secret("&PASSWORD", &server.password)?;
        Ok(self.connect(host, server.port).await?.log_on(&password).await?)
    }

    /// The one place where a list opens a connection. In a rehearsal it leads only to the rehearsal partner.
    pub async fn connect(&self, host: &str, port: u16) -> Result<Connection> {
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
        let (identity, exchange) = (Identity::for_server(&site, &server), self.run.auto.exchange.clone());
        let patience =
            Patience { clock: clock.clone(), limit: server.idle_time, stopping: self.run.shutdown.stopping.clone() };
        if server.ssh.is_some() {
            return self.connect_by_ssh(server, patience, host, port).await;
        }
        // The rehearsal partner does not have the certificate that is recorded for the real one.
        let remote = self.run.auto.rehearsal.is_none().then(|| server.name.clone());
        let load = move || {
            let trust = || remote.as_ref().map_or_else(|| Trust::load(&site), |remote| Trust::of_remote(&site, remote));
            let configs = || trust().inspect(|trust| exchange.warn_of_faults(trust))?.client_configs(&clock, identity);
            (policy != Policy::Disallowed).then(configs).transpose()
        };
        let tls = tokio::task::spawn_blocking(load).await.map_err(|_| Error::Interrupted(Failure::SHUTDOWN))?;
        let tls = tls.map_err(|error| Error::Definition(error.to_string()))?;
        let account = server.account.is_some().then(|| self.secret("&ACCT", &server.account)).transpose()?;
        let setup = Setup {
            server,
            tls,
            account,
            patience,
            trace: self.context.trace.clone(),
            transcript: self.context.transcript.clone(),
        };
        Ok(Connection::Ftp(Box::pin(client::Client::connect(setup, host, port)).await?.into()))
    }

    async fn connect_by_ssh(
        &self,
        server: Arc<Server>,
        patience: Patience,
        host: &str,
        port: u16,
    ) -> Result<Connection> {
        let (site, remote) = (self.run.auto.site.clone(), server.clone());
        let load = move || {
            let key = if remote.uses_ssh_key() { credentials::read_key(&site, remote.ssh.as_ref())? } else { None };
            Ok((sftp::keys::known(&site, &remote.name)?, key))
        };
        let loaded = tokio::task::spawn_blocking(load).await.map_err(|_| Error::Interrupted(Failure::SHUTDOWN))?;
        let (known, key) = loaded.map_err(Error::Definition)?;
        let setup = sftp::Setup { server, known, key, patience, trace: self.context.trace.clone() };
        Ok(Connection::Sftp(Box::pin(sftp::Client::connect(setup, host, port)).await?.into()))
    }

    /// Reads a password, and has it masked from here on.
    pub fn secret(&self, keyword: &str, secret: &Option<Secret>) -> Result<String> {
        let unreadable = |cause: String| Error::Definition(format!("{keyword}: {cause}"));
        let text = match secret {
            None => String::new(),
            Some(_) if self.run.auto.rehearsal.is_some() => "stand-in-password".into(),
            Some(secret) => self.run.auto.site.read_secret(secret).map_err(unreadable)?,
        };
        self.context.trace.hide(&text);
        Ok(text)
    }

    /// Tells the operator of an error, unless the rules have.
    pub fn note(&self, error: &Error) {
        if matches!(error, Error::ScriptMissing(_) | Error::Script(_) | Error::ScriptStuck(..)) {
            self.exchange.console.say(message::script_failed(&self.thread, self.context.masked(error)));
        }
        self.context.report(error);
    }

    pub fn noted(&self, error: impl Into<Error>) -> Error {
        let error = error.into();
        self.note(&error);
        error
    }
}
