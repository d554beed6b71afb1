//! What FTP adds to a logon: TLS policy, client certificates, changing a password, and the replies.

use super::link::Link;
use crate::{
    access,
    batch::Name,
    door::Denial,
    ftp::wire::Reply,
    message,
    odf::{Client, Policy},
    tls::Trust,
};
use std::sync::Arc;

pub struct Admitted {
    pub name: Name,
    pub remote: Arc<Client>,
    pub welcome: Reply,
}

/// Whatever may have been a guess gets the same reply.
pub fn reply(denial: &Denial) -> Reply {
    match denial {
        Denial::NeedsTls => Reply::new(550, "USER failed. Secure connection is required."),
        Denial::Expired => Reply::new(539, "Logon attempt rejected, password expired."),
        Denial::NewPasswordsDiffer => Reply::new(530, "New passwords are not the same. Logon attempt rejected."),
        Denial::NewPassword(_) => Reply::new(530, "New password not accepted. Logon attempt rejected."),
        Denial::Limit => Reply::new(538, "Logon attempt rejected, logon limit exceeded."),
        Denial::Vetoed => Reply::new(530, "Logon attempt rejected by the security exit."),
        Denial::Blocked => Reply::new(421, "Too many failed logons from your address. Try again later."),
        Denial::Unavailable(_) => Reply::new(421, "Service not available. Try again later."),
        _ => Reply::new(530, "Logon attempt rejected."),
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
    /// Logs on by the client certificate alone, if the remote allows that and the certificate is its own.
    pub async fn log_on_by_certificate(&self, user: &str) -> Option<Result<Admitted, Denial>> {
        let (Some(name), remote) = self.server.door.definition(user) else { return None };
        let proven = remote.certificate_logon && matches!(self.check_certificate(&name, &remote).await, Ok(true));
        let admit = async {
            self.server.exchange.access.catch_up().await?;
            self.admit(name, remote).await
        };
        if proven { Some(admit.await) } else { None }
    }

    pub async fn log_on(&self, user: &str, password: &str) -> Result<Admitted, Denial> {
        let (door, mut change) = (&self.server.door, split_change(password));
        let (remote, mut verified) = (door.definition(user).1, door.verify(&self.seat, user, password).await);
        match change {
            Some((old, _)) if !matches!(verified, Ok(_) | Err(Denial::Unavailable(_))) => {
                verified = door.verify(&self.seat, user, old).await
            }
            _ => change = None,
        }
        let (name, set_at) = verified?;
        if remote.tls_policy == Policy::Disallowed && self.control.tls().is_some() {
            return Err(Denial::UnwantedTls);
        }
        self.check_certificate(&name, &remote).await?;
        let Some((old, new)) = change else {
            door.check_age(&remote, set_at)?;
            return self.admit(name, remote).await;
        };
        let (new, mut admitted) = (new.ok_or(Denial::NewPasswordsDiffer)?, self.admit(name, remote).await?);
        self.change_password(&admitted, old, new).await.inspect_err(|_| self.seat.log_off())?;
        admitted.welcome = admitted.welcome.after(["Password has been changed.".into()]);
        Ok(admitted)
    }

    /// Tells whether the client has proved the remote's name with a certificate.
    async fn check_certificate(&self, name: &Name, remote: &Client) -> Result<bool, Denial> {
        let chain = match (remote.certificate_policy, self.control.tls().and_then(|tls| tls.peer_certificates())) {
            (Policy::Required, None) => return Err(Denial::Certificate("none was presented".into())),
            (Policy::Disallowed, _) | (_, None) => return Ok(false),
            (_, Some(chain)) => chain.to_vec(),
        };
        let server = self.server.clone();
        let wanted = remote.certificate_name.clone().unwrap_or(name.to_string());
        let check = move || {
            let trust = Trust::load(&server.site).map_err(|error| error.to_string())?;
            server.exchange.warn_of_faults(&trust);
            trust.verify_client(&chain, &wanted, &server.exchange.clock)
        };
        let checked = tokio::task::spawn_blocking(check).await.map_err(|error| error.to_string()).flatten();
        checked.map(|()| true).map_err(Denial::Certificate)
    }

    async fn admit(&self, name: Name, remote: Arc<Client>) -> Result<Admitted, Denial> {
        self.server.door.admit(&self.seat, &name, &remote).await?;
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
        let [old, new] = [old, new].map(|text| remote.password_case.as_stored(text));
        if old == new {
            return Err(Denial::NewPassword("it is the old one".into()));
        }
        let exchange = &self.server.exchange;
        let set = exchange.access.set_password(name.clone(), new, exchange.clock.now()).await;
        set.map(|()| exchange.console.say(message::password_changed(name, self.seat.address))).map_err(|error| {
            match error {
                access::Error::Repository(error) => Denial::Unavailable(error),
                other => Denial::NewPassword(other.to_string()),
            }
        })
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
