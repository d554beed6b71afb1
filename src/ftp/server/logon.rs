//! Deciding a logon: password, certificate, policy and limits.
//!
//! A name that is not defined costs the same work and gets the same reply as a wrong password.

use super::link::Link;
use crate::{
    access::Verdict,
    batch::Name,
    exchange::Question,
    ftp::wire::Reply,
    message::{self, Failure},
    odf::{Client, PasswordCase, Policy},
    repository::{Activity, Function, Kind},
    tls::Trust,
};
use jiff::Timestamp;
use std::{net::SocketAddr, sync::Arc};

pub struct Admitted {
    pub name: Name,
    pub remote: Arc<Client>,
    pub welcome: Reply,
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
}

impl Denial {
    pub fn reply(&self) -> Reply {
        match self {
            Self::NeedsTls => Reply::new(550, "USER failed. Secure connection is required."),
            Self::Expired => Reply::new(539, "Logon attempt rejected, password expired."),
            Self::NewPasswordsDiffer => Reply::new(530, "New passwords are not the same. Logon attempt rejected."),
            Self::NewPassword(_) => Reply::new(530, "New password not accepted. Logon attempt rejected."),
            Self::Limit => Reply::new(538, "Logon attempt rejected, logon limit exceeded."),
            // Its own words, so that a broken exit does not get partners' addresses blocked as guessers.
            Self::Vetoed => Reply::new(530, "Logon attempt rejected by the security exit."),
            Self::Blocked => Reply::new(421, "Too many failed logons from your address. Try again later."),
            _ => Reply::new(530, "Logon attempt rejected."),
        }
    }

    pub fn failure(&self) -> Failure {
        if matches!(self, Self::Limit) { Failure::LOGON_LIMIT } else { Failure::LOGON }
    }

    /// Whether it may have been a guess, and so counts against the address.
    pub fn is_guess(&self) -> bool {
        self.reply() == Self::Unknown.reply()
    }
}

/// Reads `old/new/new`. Either password may hold slashes. The new one is `None` if its copies differ.
fn split_change(text: &str) -> Option<(&str, Option<&str>)> {
    let repeated = text.rmatch_indices('/').find_map(|(at, _)| {
        let new = &text[at + 1..];
        Some((text[..at].strip_suffix(new)?.strip_suffix('/')?, Some(new)))
    });
    repeated.or_else(|| Some((text.rsplitn(3, '/').nth(2)?, None)))
}

impl Link {
    /// The remote of this name, or the settings that a name without one is treated by.
    pub fn definition(&self, user: &str) -> (Option<Name>, Arc<Client>) {
        let settings = self.server.exchange.settings();
        let known = user.parse().ok().and_then(|name| Some((settings.client(&name)?.clone(), name)));
        known.map_or_else(|| (None, settings.client_defaults.clone()), |(remote, name)| (Some(name), remote))
    }

    /// Logs on by the client certificate alone, if the remote allows that and the certificate is its own.
    pub async fn log_on_by_certificate(&self, user: &str) -> Option<Result<Admitted, Denial>> {
        let (Some(name), remote) = self.definition(user) else { return None };
        let proven = remote.certificate_logon && matches!(self.check_certificate(&name, &remote).await, Ok(true));
        if proven { Some(self.admit(name, remote).await) } else { None }
    }

    pub async fn log_on(&self, user: &str, password: &str) -> Result<Admitted, Denial> {
        let (name, remote) = self.definition(user);
        let (mut verdict, mut change) = match &name {
            Some(name) if name.is_anonymous() => (Verdict::Right(self.clock().now()), None),
            name => (self.verify(name.as_ref(), &remote, password).await?, split_change(password)),
        };
        match change {
            Some((old, _)) if !matches!(verdict, Verdict::Right(_)) => {
                verdict = self.verify(name.as_ref(), &remote, old).await?
            }
            _ => change = None,
        }
        let (name, set_at) = match (name, verdict) {
            (None, _) => return Err(Denial::Unknown),
            (_, Verdict::NoPassword) => return Err(Denial::NoPassword),
            (_, Verdict::Wrong) => return Err(Denial::WrongPassword),
            (Some(name), Verdict::Right(set_at)) => (name, set_at),
        };
        if remote.tls_policy == Policy::Disallowed && self.control.tls().is_some() {
            return Err(Denial::UnwantedTls);
        }
        self.check_certificate(&name, &remote).await?;
        let Some((old, new)) = change else {
            return if self.has_expired(&remote, set_at) {
                Err(Denial::Expired)
            } else {
                self.admit(name, remote).await
            };
        };
        let (new, mut admitted) = (new.ok_or(Denial::NewPasswordsDiffer)?, self.admit(name, remote).await?);
        self.change_password(&admitted, old, new).await.inspect_err(|_| self.seat.log_off())?;
        admitted.welcome = admitted.welcome.after(["Password has been changed.".into()]);
        Ok(admitted)
    }

    fn has_expired(&self, remote: &Client, set_at: Timestamp) -> bool {
        remote
            .password_days
            .is_some_and(|days| self.clock().now().duration_since(set_at).as_hours() >= i64::from(days) * 24)
    }

    /// Guesses made side by side wait in one queue, so each looks again for a block when its turn comes.
    async fn verify(&self, name: Option<&Name>, remote: &Client, password: &str) -> Result<Verdict, Denial> {
        let (access, upper) = (&self.server.exchange.access, password.to_uppercase());
        let attempts = match remote.password_case {
            PasswordCase::Upper => vec![upper],
            PasswordCase::Both if upper != password => vec![password.into(), upper],
            _ => vec![password.into()],
        };
        let mut verdict = Verdict::Wrong;
        for attempt in attempts {
            let turn = access.turn().await;
            if self.server.is_blocked(self.control.peer.ip()) {
                return Err(Denial::Blocked);
            }
            verdict = access.verify(turn, name, attempt).await;
            if matches!(verdict, Verdict::Right(_)) {
                break;
            }
        }
        Ok(verdict)
    }

    /// Tells whether the client has proved the remote's name with a certificate.
    async fn check_certificate(&self, name: &Name, remote: &Client) -> Result<bool, Denial> {
        let chain = match (remote.certificate_policy, self.control.tls().and_then(|tls| tls.peer_certificates())) {
            (Policy::Required, None) => return Err(Denial::Certificate("none was presented".into())),
            (Policy::Disallowed, _) | (_, None) => return Ok(false),
            (_, Some(chain)) => chain.to_vec(),
        };
        let (site, clock) = (self.server.site.clone(), self.clock().clone());
        let wanted = remote.certificate_name.clone().unwrap_or(name.to_string());
        let check =
            move || Trust::load(&site).map_err(|error| error.to_string())?.verify_client(&chain, &wanted, &clock);
        let checked = tokio::task::spawn_blocking(check).await.map_err(|error| error.to_string()).flatten();
        checked.map(|()| true).map_err(Denial::Certificate)
    }

    async fn admit(&self, name: Name, remote: Arc<Client>) -> Result<Admitted, Denial> {
        let question = Question { remote: name.clone(), address: Some(self.control.peer), request: None, name: None };
        self.server.exchange.permit(question).await.ok_or(Denial::Vetoed)?;
        if !self.seat.log_on(&name, remote.max_logons) {
            return Err(Denial::Limit);
        }
        self.server.throttle.lock().succeeded(self.control.peer.ip(), &name);
        let welcome =
            Reply::new(230, format!("{name} is logged on. Current working Mailbox is \"{}\".", name.mailbox()));
        Ok(Admitted { name, remote, welcome })
    }

    async fn change_password(
        &self,
        Admitted { name, remote, .. }: &Admitted,
        old: &str,
        new: &str,
    ) -> Result<(), Denial> {
        let as_checked =
            |text: &str| if remote.password_case == PasswordCase::Upper { text.to_uppercase() } else { text.into() };
        if as_checked(old) == as_checked(new) {
            return Err(Denial::NewPassword("it is the old one".into()));
        }
        let exchange = &self.server.exchange;
        let set = exchange.access.set_password(name.clone(), as_checked(new), exchange.clock.now()).await;
        set.map(|()| exchange.console.say(message::password_changed(name, self.control.peer)))
            .map_err(|error| Denial::NewPassword(error.to_string()))
    }
}

impl super::Server {
    /// Tells the operator and the log what the partner is not told.
    pub(super) fn record_refusal(
        &self,
        user: &str,
        address: SocketAddr,
        failure: Failure,
        cause: impl std::fmt::Display,
    ) {
        // Text that is no name may be a password typed in the wrong place.
        let who = user.parse::<Name>().map_or_else(|_| "?".into(), |name| name.to_string());
        self.exchange.console.say(message::logon_refused(&who, address, &cause));
        let record = Activity::new(self.exchange.clock.now(), Kind::RcDetail)
            .doing(Function::Signon)
            .failed(failure)
            .saying(cause);
        self.exchange.log(Activity { who: Some(who), address: Some(address.to_string()), ..record });
    }
}

#[cfg(test)]
#[test]
fn a_password_change_is_told_from_slashes_in_passwords() {
    assert_eq!(split_change("old/new/new"), Some(("old", Some("new"))));
    assert_eq!(split_change("o/ld/n/ew/n/ew"), Some(("o/ld", Some("n/ew"))));
    assert_eq!(split_change("o/ld/one/two"), Some(("o/ld", None)));
    assert_eq!(split_change("one/slash"), None);
}
