//! Transactions. Every wait has a limit, and a commit whose answer is lost is never done twice.

use super::{
    Config, Error, Result, causes,
    hosts::Hosts,
    outage::{Outage, Probe},
};
use crate::repository::guard::random;
use deadpool_postgres::{Manager, ManagerConfig, Object, Pool, PoolError};
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering},
    },
    time::{Duration, Instant},
};
use tokio::sync::Notify;
use tokio_postgres::{Row, error::SqlState, types::ToSql};

/// The longest wait for a connection, or for one statement.
const ANSWER: Duration = Duration::from_secs(10);
/// How long a transfer's commit is tried while the database is away. Partners' clients wait little longer.
const PATIENCE: Duration = Duration::from_secs(15);
/// How long it is asked whether a commit was made. Receipts are kept much longer.
const INQUIRY: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(100);
/// A pooled connection may have died unnoticed, so even a step that nobody insists on is tried this often.
const TRIES: u32 = 3;

/// It also overrules a database that is set not to wait for its disk, or for its standby.
const RECEIPT: &str =
    "INSERT INTO receipts SELECT $1 WHERE CASE WHEN current_setting('synchronous_commit') IN ('off', 'local')
    THEN set_config('synchronous_commit', 'on', true) = 'on' ELSE true END
    ON CONFLICT (ticket) DO UPDATE SET again = true RETURNING again";

pub fn away(cause: impl ToString) -> Error {
    Error::Away { part: "the database", cause: cause.to_string() }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(said) = error.as_db_error() else { return away(causes(&error)) };
        // Connections, transaction states, deadlocks, resources, locks, shutdowns and I/O.
        let passing = ["08", "25", "40", "53", "55", "57", "58"];
        match said.code() {
            code if *code == SqlState::DISK_FULL => Self::Full,
            code if passing.iter().any(|class| code.code().starts_with(class)) => away(said.message()),
            _ => Self::Database(said.message().into()),
        }
    }
}

pub async fn in_time<T, E: Into<Error>>(work: impl Future<Output = Result<T, E>>) -> Result<T> {
    let answer = tokio::time::timeout(ANSWER, work).await;
    answer.map_err(|_| away(format_args!("no answer in {} seconds", ANSWER.as_secs())))?.map_err(Into::into)
}

struct Lent {
    connection: Option<Object>,
    /// No statement or transaction is open on it. Otherwise it is closed when dropped, which rolls back.
    idle: AtomicBool,
}

impl Drop for Lent {
    fn drop(&mut self) {
        drop(self.connection.take_if(|_| !*self.idle.get_mut()).map(Object::take));
    }
}

/// A connection, for the length of one step.
#[derive(Clone)]
pub struct Sql(Arc<Lent>);

pub type Values<'a> = &'a [&'a (dyn ToSql + Sync)];

impl Sql {
    fn connection(&self) -> Result<&Object> {
        self.0.connection.as_ref().ok_or(Error::Closed)
    }

    pub async fn rows(&self, text: &str, values: Values<'_>) -> Result<Vec<Row>> {
        let connection = self.connection()?;
        in_time(async { connection.query(&connection.prepare_cached(text).await?, values).await }).await
    }

    pub async fn row(&self, text: &str, values: Values<'_>) -> Result<Row> {
        self.rows(text, values).await?.pop().ok_or_else(|| Error::Database("a row is missing".into()))
    }

    /// Returns how many rows it changed.
    pub async fn run(&self, text: &str, values: Values<'_>) -> Result<u64> {
        let connection = self.connection()?;
        in_time(async { connection.execute(&connection.prepare_cached(text).await?, values).await }).await
    }

    /// Makes other transactions that name the same wait until this one ends.
    pub async fn take_turn(&self, table: &str, name: &[u8]) -> Result<()> {
        let turn = "SELECT pg_advisory_xact_lock($1::text::regclass::oid::int, $2)";
        self.run(turn, &[&table, &crc32fast::hash(name).cast_signed()]).await.map(drop)
    }

    async fn say(&self, text: &str) -> Result<()> {
        in_time(self.connection()?.batch_execute(text)).await
    }

    async fn end(&self, word: &str) -> Result<()> {
        self.say(word).await.inspect(|()| self.0.idle.store(true, Ordering::SeqCst))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Read,
    Tentative,
    Durable { insist: bool },
}

pub struct Database {
    pool: Pool,
    pub hosts: Hosts,
    tickets: AtomicI64,
    pub outage: Outage,
    failure: Notify,
    #[cfg(test)]
    pub loses_answer: AtomicBool,
}

impl Database {
    pub fn new(site: &Config) -> Result<Self> {
        let hosts = Hosts::new(site)?;
        let manager = Manager::from_connect(tokio_postgres::Config::new(), hosts.clone(), ManagerConfig::default());
        let pool = Pool::builder(manager).max_size(site.connections);
        let (pool, outage) = (pool.build().map_err(away)?, Outage::new("the database", site.console.clone()));
        Ok(Self {
            pool,
            hosts,
            failure: Notify::new(),
            tickets: random()?.cast_signed().into(),
            outage,
            #[cfg(test)]
            loses_answer: false.into(),
        })
    }

    /// A number that no other step of any node has, for it counts on from a random one of 64 bits.
    pub fn ticket(&self) -> i64 {
        self.tickets.fetch_add(1, Ordering::Relaxed)
    }

    /// A lease can be renewed while the pool cannot connect, or while commits wait for a standby that is gone. So after any
    /// failure both are tried, and steps are refused until they work: each commit that hangs takes up a connection.
    pub async fn keep_watch(&self) {
        loop {
            self.failure.notified().await;
            while let Err(error) = self.probe().await {
                self.outage.probed(Probe::Write, Err(error));
                tokio::time::sleep(PAUSE * 3).await;
            }
            self.outage.probed(Probe::Write, Ok(()));
            tokio::time::sleep(PAUSE * 5).await;
        }
    }

    async fn probe(&self) -> Result<()> {
        let sql = self.lend().await?;
        sql.say("BEGIN").await?;
        sql.run(RECEIPT, &[&self.ticket()]).await?;
        let mut commit = std::pin::pin!(sql.connection()?.batch_execute("COMMIT"));
        // The same commit is waited for, unless its host has gone.
        loop {
            if let Ok(committed) = tokio::time::timeout(ANSWER / 2, &mut commit).await {
                return Ok(committed.inspect(|()| sql.0.idle.store(true, Ordering::SeqCst))?);
            }
            self.outage.probed(Probe::Write, Err(away("it makes no commits; its synchronous standby may be gone")));
            self.outage.check_reading()?;
        }
    }

    async fn lend(&self) -> Result<Sql> {
        let lend = async {
            self.pool.get().await.map_err(|error| match error {
                PoolError::Backend(error) => away(causes(&error)),
                PoolError::Closed => Error::Closed,
                other => away(other),
            })
        };
        Ok(Sql(Arc::new(Lent { connection: Some(in_time(lend).await?), idle: false.into() })))
    }

    /// After an outage the idle connections may lead to a machine that is gone.
    pub fn forget_connections(&self) {
        self.pool.retain(|_, _| false);
    }

    pub fn close(&self) {
        self.pool.close();
    }

    /// Statements outside a transaction, which may be made more than once.
    pub async fn read<T, F: Future<Output = Result<T>>>(&self, work: impl Fn(Sql) -> F) -> Result<T> {
        self.step(Mode::Read, work).await
    }

    /// A transaction that a crash of the database may take back, and that may have been made even if this fails.
    pub async fn tentative<T, F: Future<Output = Result<T>>>(&self, work: impl Fn(Sql) -> F) -> Result<T> {
        self.step(Mode::Tentative, work).await
    }

    /// A transaction that is made at most once, and is durable when this returns.
    pub async fn durable<T, F: Future<Output = Result<T>>>(&self, work: impl Fn(Sql) -> F) -> Result<T> {
        self.step(Mode::Durable { insist: false }, work).await
    }

    /// The same for the end of a transfer, which waits out a restart of the database.
    pub async fn insist<T, F: Future<Output = Result<T>>>(&self, work: impl Fn(Sql) -> F) -> Result<T> {
        self.step(Mode::Durable { insist: true }, work).await
    }

    async fn step<T, F: Future<Output = Result<T>>>(&self, mode: Mode, work: impl Fn(Sql) -> F) -> Result<T> {
        let (began, receipt, insist) = (Instant::now(), self.ticket(), mode == Mode::Durable { insist: true });
        if !insist {
            self.outage.check()?;
        }
        // The result of a transaction whose COMMIT has been sent, and not answered.
        let (mut in_doubt, mut tries) = (None, 0);
        loop {
            let error = match self.attempt(mode, receipt, &work, &mut in_doubt).await {
                Err(error @ Error::Away { .. }) => error,
                result => return result,
            };
            self.failure.notify_one();
            tries += 1;
            let again = match in_doubt {
                Some(_) => mode != Mode::Tentative && began.elapsed() < INQUIRY,
                None if insist => began.elapsed() < PATIENCE,
                None => tries < TRIES && began.elapsed() < ANSWER,
            };
            if !again {
                return Err(error);
            }
            tokio::time::sleep(PAUSE * tries.min(5)).await;
        }
    }

    async fn attempt<T, F: Future<Output = Result<T>>>(
        &self,
        mode: Mode,
        receipt: i64,
        work: &impl Fn(Sql) -> F,
        in_doubt: &mut Option<T>,
    ) -> Result<T> {
        let sql = self.lend().await?;
        match mode {
            Mode::Read => return work(sql.clone()).await.inspect(|_| sql.0.idle.store(true, Ordering::SeqCst)),
            Mode::Tentative => sql.say("BEGIN; SET LOCAL synchronous_commit = off").await?,
            Mode::Durable { .. } => {
                sql.say("BEGIN").await?;
                // If the earlier attempt is still open, this waits for it to end.
                let was_made: bool = sql.row(RECEIPT, &[&receipt]).await?.try_get(0)?;
                if was_made {
                    // A standby that has this commit has that one too.
                    sql.end("COMMIT").await?;
                    return in_doubt.take().ok_or(Error::Closed);
                }
                *in_doubt = None;
            }
        }
        match work(sql.clone()).await {
            Ok(result) => *in_doubt = Some(result),
            Err(error @ Error::Away { .. }) => return Err(error),
            Err(error) => return sql.end("ROLLBACK").await.and(Err(error)),
        }
        sql.end("COMMIT").await?;
        #[cfg(test)]
        if self.loses_answer.swap(false, Ordering::SeqCst) {
            return Err(away("the answer was lost"));
        }
        in_doubt.take().ok_or(Error::Closed)
    }
}
