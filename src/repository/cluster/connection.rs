//! One connection to the database, which runs with our settings or not at all.
//!
//! The settings are made after the logon, since a pooler may drop those that come with it. A mark goes with them, and
//! each transaction looks for it first: a pooler may be switched to sharing sessions at any time.

use super::{
    Error, Result, causes,
    database::{away, in_time},
};
use parking_lot::Mutex;
use std::{collections::HashMap, future, io, sync::Arc, time::Duration};
use tokio::sync::Notify;
use tokio_postgres::{
    AsyncMessage, Client, Row, SimpleQueryMessage, Statement,
    error::{Severity, SqlState},
    types::ToSql,
};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::sync::{CancellationToken, DropGuard};

/// For all of a logon. The crate limits only the TCP connection, and so never gets past a host that takes one and hangs.
const LOGON: Duration = Duration::from_secs(8);

/// Statements are planned once, when the tables may be empty, so scans are ruled out. A node that stalls in a
/// transaction, or in reading an answer, loses it, and with it its row locks. A commit's warning must reach us.
const SETTINGS: &str =
    "SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET jit = off; SET default_transaction_isolation = 'read committed'; SET lock_timeout = '10s';
    SET idle_in_transaction_session_timeout = '5s'; SET tcp_user_timeout = '8s'; SET client_min_messages = warning";

pub const SHARED_SESSIONS: &str = "REPOSITORY leads to a pooler that shares sessions between its clients; \
    set pool_mode=session for this database in PgBouncer, or connect to PostgreSQL directly";

/// PgBouncer gives one code to all its errors. These will not pass.
const POOLER_REFUSALS: [&str; 6] =
    ["authentication failed", "no such ", "unsupported startup", "SSL required", "login rejected", "not allowed"];

pub type Values<'a> = &'a [&'a (dyn ToSql + Sync)];

/// What the server sends unasked.
#[derive(Default)]
struct Unasked {
    warning: Mutex<Option<String>>,
    /// A notification has come, or the connection has ended.
    wake: Notify,
}

pub struct Connection {
    pub client: Client,
    statements: Mutex<HashMap<String, Statement>>,
    mark: String,
    pub is_pooled: bool,
    unasked: Arc<Unasked>,
    _open: DropGuard,
}

/// Tells a wrong password, name or certificate from a database that is away.
fn logon_failed(error: tokio_postgres::Error) -> Error {
    if let Some(said) = error.as_db_error() {
        let lasts = *said.code() == SqlState::PROTOCOL_VIOLATION
            && POOLER_REFUSALS.iter().any(|refusal| said.message().contains(refusal));
        return if lasts { Error::Database(said.message().into()) } else { error.into() };
    }
    let network = std::error::Error::source(&error).and_then(|source| source.downcast_ref::<io::Error>());
    let is_tls = |error: &io::Error| error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>());
    if error.is_closed() || network.is_some_and(|error| !is_tls(error)) {
        error.into()
    } else {
        Error::Refused(format!("REPOSITORY cannot be used: {}", causes(&error)))
    }
}

impl Connection {
    /// It lacks our settings until [`Self::configure`].
    pub async fn log_on(host: &tokio_postgres::Config, tls: MakeRustlsConnect) -> Result<Self> {
        let logon = tokio::time::timeout(LOGON, host.connect(tls)).await;
        let logon = logon.map_err(|_| away(format_args!("no logon in {} seconds", LOGON.as_secs())))?;
        let (client, mut socket) = logon.map_err(logon_failed)?;
        let (unasked, open) = (Arc::<Unasked>::default(), CancellationToken::new());
        let heard = unasked.clone();
        tokio::spawn(open.clone().run_until_cancelled_owned(async move {
            // A notice comes out here before the answer that follows it is handed over.
            while let Some(Ok(message)) = future::poll_fn(|context| socket.poll_message(context)).await {
                match message {
                    AsyncMessage::Notice(notice) if notice.parsed_severity() == Some(Severity::Warning) => {
                        *heard.warning.lock() = Some(notice.message().into());
                    }
                    AsyncMessage::Notification(_) => heard.wake.notify_one(),
                    _ => {}
                }
            }
            heard.wake.notify_one();
        }));
        let (statements, mark) = (Mutex::default(), crate::site::random_text(16));
        let mut connection = Self { client, statements, mark, is_pooled: false, unasked, _open: open.drop_guard() };
        // A pooler has logged on before us, and so must SET the name that we gave.
        let source = connection.value("SELECT source FROM pg_settings WHERE name = 'application_name'").await?;
        connection.is_pooled = source != "client";
        Ok(connection)
    }

    pub async fn configure(self, schema: &str) -> Result<Self> {
        let settings = format!("{SETTINGS}; SET search_path = {schema}; SET restante.connection = '{}'", self.mark);
        self.say(&settings).await.map(|()| self)
    }

    /// Fails if a pooler gives this connection's session to `other` between two transactions, or swaps it for another.
    pub async fn require_own_session(&self, other: Self) -> Result<()> {
        const SESSION: &str = "SELECT pg_backend_pid()";
        let (own, shared) = (self.value(SESSION).await?, || Error::Refused(SHARED_SESSIONS.into()));
        // A busy pool may hand the same session back by chance.
        for _ in 0..4 {
            match other.say("BEGIN").await {
                Err(Error::Away { cause, .. }) if cause.contains("statement pooling") => return Err(shared()),
                begun => begun?,
            }
            let is_kept = other.value(SESSION).await? != own && self.value(SESSION).await? == own;
            other.say("COMMIT").await?;
            if !is_kept {
                return Err(shared());
            }
        }
        Ok(())
    }

    pub async fn say(&self, text: &str) -> Result<()> {
        in_time(self.client.batch_execute(text)).await
    }

    /// The first value that these statements give; empty if it is null.
    async fn value(&self, text: &str) -> Result<String> {
        let answers = in_time(self.client.simple_query(text)).await?;
        let value = answers.iter().find_map(|answer| match answer {
            SimpleQueryMessage::Row(row) => row.try_get(0).ok()?,
            _ => None,
        });
        Ok(value.unwrap_or_default().into())
    }

    async fn prepared(&self, text: &str) -> Result<Statement, tokio_postgres::Error> {
        if let Some(known) = self.statements.lock().get(text) {
            return Ok(known.clone());
        }
        let statement = self.client.prepare(text).await?;
        self.statements.lock().insert(text.into(), statement.clone());
        Ok(statement)
    }

    pub async fn rows(&self, text: &str, values: Values<'_>) -> Result<Vec<Row>> {
        in_time(async { self.client.query(&self.prepared(text).await?, values).await }).await
    }

    pub async fn row(&self, text: &str, values: Values<'_>) -> Result<Row> {
        self.rows(text, values).await?.pop().ok_or_else(|| Error::Database("a row is missing".into()))
    }

    /// Returns how many rows it changed.
    pub async fn run(&self, text: &str, values: Values<'_>) -> Result<u64> {
        in_time(async { self.client.execute(&self.prepared(text).await?, values).await }).await
    }

    /// Makes other transactions that name the same wait until this one ends.
    pub async fn take_turn(&self, table: &str, name: &[u8]) -> Result<()> {
        let turn = "SELECT pg_advisory_xact_lock($1::text::regclass::oid::int, $2)";
        self.run(turn, &[&table, &crc32fast::hash(name).cast_signed()]).await.map(drop)
    }

    /// Begins a transaction, with these statements first.
    pub async fn begin(&self, first: &str) -> Result<()> {
        let mark = self.value(&format!("BEGIN; SELECT current_setting('restante.connection', true); {first}")).await?;
        if mark == self.mark { Ok(()) } else { Err(away(SHARED_SESSIONS)) }
    }

    /// It waits without a limit. PostgreSQL reports success, and only warns, when its wait for the standby is cancelled.
    pub async fn commit(&self) -> Result<()> {
        self.unasked.warning.lock().take();
        self.client.batch_execute("COMMIT").await?;
        match self.unasked.warning.lock().take() {
            Some(warning) => Err(away(format_args!("a commit is not confirmed: {warning}"))),
            None => Ok(()),
        }
    }

    /// Statements that need no transaction. Behind a pooler they get one, which keeps them in our session.
    pub async fn in_session<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        if self.is_pooled {
            self.begin("").await?;
        }
        let result = work.await?;
        if self.is_pooled {
            self.say("COMMIT").await?;
        }
        Ok(result)
    }

    /// Ends after a notification, or when the connection does.
    pub async fn notified(&self) {
        self.unasked.wake.notified().await;
    }
}
