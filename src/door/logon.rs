//! The steps of a logon that do not depend on the protocol.

use super::{Door, Seat};
use crate::{
    access::Verdict,
    batch::Name,
    exchange::{Party, Question, Visit},
    message::{self, Failure},
    odf::{Client, PasswordCase},
    repository::{self, Activity, Function, Kind},
};
use jiff::Timestamp;
use std::{net::SocketAddr, sync::Arc, time::Duration};

/// A session that has just ended on another node may count for a moment more, so a refusal there is not final at once.
const SECOND_LOOKS: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];

fn lock_name(remote: &Name) -> String {
    format!("logon/{remote}")
}

/// Why a logon was refused.
#[derive(Debug, thiserror::Error)]
pub enum Denial {
    #[error("no FTP_CLIENT remote has this name")]
    Unknown,
    #[error("the remote has no password; set one with `restante passwd`")]
    NoPassword,
    #[error("wrong password")]
    WrongPassword,
    #[error("the remote has no such SSH key ({0}); add it with `restante passwd --ssh-key`")]
    WrongKey(String),
    #[error("SSL_CLIENT_AUTH_POLICY=REQUIRED, so over SFTP only a key logs on")]
    NeedsKey,
    #[error("SSL_POLICY=REQUIRED, and the client did not send AUTH TLS")]
    NeedsTls,
    #[error("SSL_POLICY=DISALLOWED, and the client started TLS")]
    UnwantedTls,
    #[error("the client certificate was refused: {0}")]
    Certificate(String),
    #[error("the password has expired")]
    Expired,
    #[error("the two new passwords differ")]
    NewPasswordsDiffer,
    #[error("the new password was refused: {0}")]
    NewPassword(String),
    #[error("MAX_REMOTE_LOGON is reached")]
    Limit,
    #[error("the address is blocked after repeated failures")]
    Blocked,
    #[error("a security exit refused it")]
    Vetoed,
    /// It says nothing about the partner, and is no failure of its.
    #[error(transparent)]
    Unavailable(#[from] repository::Error),
}

impl Denial {
    pub fn failure(&self) -> Failure {
        if matches!(self, Self::Limit) { Failure::LOGON_LIMIT } else { Failure::LOGON }
    }

    /// Whether it may have been a guess, and so counts against the address. A broken exit must not get partners blocked.
    fn is_guess(&self) -> bool {
        use Denial::*;
        matches!(self, Unknown | NoPassword | WrongPassword | WrongKey(_) | NeedsKey | UnwantedTls | Certificate(_))
    }
}

impl Door {
    /// The remote of this name, or the settings that a name without one is treated by.
    pub fn definition(&self, user: &str) -> (Option<Name>, Arc<Client>) {
        let settings = self.exchange.settings();
        let known = user.parse().ok().and_then(|name| Some((settings.client(&name)?.clone(), name)));
        known.map_or_else(|| (None, settings.client_defaults.clone()), |(remote, name)| (Some(name), remote))
    }

    /// The remote whose password this is, and when that was set. Guesses made side by side wait in
    /// one queue, so each looks again for a block when its turn comes.
    pub async fn verify(&self, seat: &Seat, user: &str, password: &str) -> Result<(Name, Timestamp), Denial> {
        self.exchange.access.catch_up().await?;
        let ((name, remote), upper) = (self.definition(user), password.to_uppercase());
        if let Some(name) = name.clone().filter(Name::is_anonymous) {
            return Ok((name, self.exchange.clock.now()));
        }
        let attempts = match remote.password_case {
            PasswordCase::Upper => vec![upper],
            PasswordCase::Both if upper != password => vec![password.into(), upper],
            _ => vec![password.into()],
        };
        let mut denial = Denial::Unknown;
        for attempt in attempts {
            let turn = self.exchange.access.turn().await;
            if self.is_blocked(seat.address.ip()) {
                return Err(Denial::Blocked);
            }
            denial = match (self.exchange.access.verify(turn, name.as_ref(), attempt).await, &name) {
                (_, None) => Denial::Unknown,
                (Verdict::NoPassword, _) => Denial::NoPassword,
                (Verdict::Wrong, _) => Denial::WrongPassword,
                (Verdict::Right(set_at), Some(name)) => return Ok((name.clone(), set_at)),
            };
        }
        Err(denial)
    }

    pub fn check_age(&self, remote: &Client, password_set_at: Timestamp) -> Result<(), Denial> {
        let hours = self.exchange.clock.now().duration_since(password_set_at).as_hours();
        if remote.password_days.is_some_and(|days| hours >= i64::from(days) * 24) {
            Err(Denial::Expired)
        } else {
            Ok(())
        }
    }

    /// The last step, for a remote that has proved its name.
    pub async fn admit(&self, seat: &Seat, name: &Name, remote: &Client) -> Result<(), Denial> {
        if self.is_blocked(seat.address.ip()) {
            return Err(Denial::Blocked);
        }
        let question = Question { remote: name.clone(), address: Some(seat.address), request: None, name: None };
        self.exchange.permit(question).await.ok_or(Denial::Vetoed)?;
        if !seat.log_on(name, remote.max_logons) {
            return Err(Denial::Limit);
        }
        if let Some(limit) = remote.max_logons {
            self.count(seat, name, limit).await.inspect_err(|_| seat.log_off())?;
        }
        self.throttle().succeeded(seat.address.ip(), name);
        Ok(())
    }

    /// Counts a session with those that the remote has on other nodes.
    async fn count(&self, seat: &Seat, name: &Name, limit: usize) -> Result<(), Denial> {
        let mut pauses = SECOND_LOOKS.into_iter();
        loop {
            if let Some(lock) = self.exchange.repository.lock(&lock_name(name), limit).await? {
                self.roster.count_by(seat.number, lock);
                return Ok(());
            }
            tokio::time::sleep(pauses.next().ok_or(Denial::Limit)?).await;
        }
    }

    /// Sessions that outlast a break in this node's lease go on, so they must count again, even beyond the limit.
    pub async fn recount(&self) -> repository::Result<()> {
        for (number, name) in self.roster.uncounted() {
            if let Some(lock) = self.exchange.repository.lock(&lock_name(&name), usize::MAX).await? {
                self.roster.count_by(number, lock);
            }
        }
        Ok(())
    }

    /// Records a refusal, and returns when the partner may be answered.
    pub async fn deny(&self, seat: &Seat, user: &str, denial: &Denial) {
        let (exchange, address) = (&self.exchange, seat.address);
        match denial {
            // The console has been told of the outage.
            Denial::Unavailable(repository::Error::Away { .. }) => {}
            Denial::Unavailable(error) => exchange.console.say(message::storage_refused("A LOGON", error)),
            _ => self.record_refusal(user, address, denial.failure(), denial),
        }
        if denial.is_guess() {
            let delay = self.throttle().failed(address.ip(), user.parse().ok(), exchange.clock.now());
            if self.is_blocked(address.ip()) {
                let seconds = exchange.settings().admission.block_time.as_secs();
                exchange.console.say(message::address_blocked(address.ip(), seconds));
            }
            if !delay.is_zero() {
                seat.shutdown.draining.run_until_cancelled(exchange.clock.sleep(delay)).await;
            }
        }
    }

    /// Tells the operator and the log what the partner is not told.
    pub fn record_refusal(&self, user: &str, address: SocketAddr, failure: Failure, cause: impl std::fmt::Display) {
        // Text that is no name may be a password typed in the wrong place.
        let who = user.parse::<Name>().map_or_else(|_| "?".into(), |name| name.to_string());
        self.exchange.console.say(message::logon_refused(&who, address, &cause));
        let record = Activity::new(self.exchange.clock.now(), Kind::RcDetail)
            .doing(Function::Signon)
            .failed(failure)
            .saying(cause);
        self.exchange.log(Activity { who: Some(who), address: Some(address.to_string()), ..record });
    }

    /// Begins the visit of a remote that was admitted.
    pub fn sign_on(&self, seat: &Seat, name: &Name) -> Visit {
        let visit = Visit::new(self.exchange.clone(), Party::Caller { name: name.clone(), address: seat.address });
        seat.follow(visit.progress.clone());
        visit.log(visit.detail(Function::Signon));
        if self.exchange.settings().log_sessions {
            self.exchange.console.say(message::session_logged_on(seat.thread(), name, seat.address));
        }
        visit
    }

    pub fn sign_off(&self, thread: &str, visit: &Visit, failure: Failure) {
        visit.end(failure);
        if self.exchange.settings().log_sessions {
            self.exchange.console.say(message::session_ended(thread, visit.who(), failure));
        }
    }
}
