//! Transactions. Every wait has a limit. A commit that is not answered, or not confirmed, is never done twice.

pub use super::{connection::Values, pool::Sql};

use super::{
    Config, Error, Result, causes,
    hosts::Hosts,
    outage::{Outage, Probe},
    pool::Pool,
};
use crate::repository::guard::random;
use std::{
    sync::atomic::{AtomicI64, Ordering},
    time::{Duration, Instant},
};
use tokio::sync::Notify;
use tokio_postgres::error::SqlState;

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
    pub loses_answer: std::sync::atomic::AtomicBool,
}

impl Database {
    pub fn new(site: &Config) -> Result<Self> {
        Ok(Self {
            pool: Pool::new(site.connections),
            hosts: Hosts::new(site)?,
            failure: Notify::new(),
            tickets: random()?.cast_signed().into(),
            outage: Outage::new("the database", site.console.clone()),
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
        sql.begin("").await?;
        sql.run(RECEIPT, &[&self.ticket()]).await?;
        let mut commit = std::pin::pin!(sql.commit());
        // The same commit is waited for, unless its host has gone.
        loop {
            if let Ok(committed) = tokio::time::timeout(ANSWER / 2, &mut commit).await {
                return committed.inspect(|()| sql.done());
            }
            self.outage.probed(Probe::Write, Err(away("it makes no commits; its synchronous standby may be gone")));
            self.outage.check_reading()?;
        }
    }

    async fn lend(&self) -> Result<Sql> {
        in_time(self.pool.lend(&self.hosts)).await
    }

    /// After an outage the idle connections may lead to a machine that is gone.
    pub fn forget_connections(&self) {
        self.pool.forget_idle();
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
        // The result of a transaction whose COMMIT has been sent, and neither answered nor confirmed by the standby.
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
            Mode::Read => return sql.in_session(Box::pin(work(sql.clone()))).await.inspect(|_| sql.done()),
            Mode::Tentative => sql.begin("SET LOCAL synchronous_commit = off").await?,
            Mode::Durable { .. } => {
                sql.begin("").await?;
                // If the earlier attempt is still open, this waits for it to end.
                let was_made: bool = sql.row(RECEIPT, &[&receipt]).await?.try_get(0)?;
                if was_made {
                    // A standby that has this commit has that one too.
                    in_time(sql.commit()).await.inspect(|()| sql.done())?;
                    return in_doubt.take().ok_or(Error::Closed);
                }
                *in_doubt = None;
            }
        }
        match work(sql.clone()).await {
            Ok(result) => *in_doubt = Some(result),
            Err(error @ Error::Away { .. }) => return Err(error),
            Err(error) => return sql.say("ROLLBACK").await.inspect(|()| sql.done()).and(Err(error)),
        }
        in_time(sql.commit()).await.inspect(|()| sql.done())?;
        #[cfg(test)]
        if self.loses_answer.swap(false, Ordering::SeqCst) {
            return Err(away("the answer was lost"));
        }
        in_doubt.take().ok_or(Error::Closed)
    }
}
