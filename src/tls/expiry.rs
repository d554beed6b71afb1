//! Warnings of certificates that have expired, or soon will.

use super::{Error, Identity, files::trusted_files, trust};
use crate::{
    clock::Clock,
    message::{self, Console},
    odf::{Settings, Tls},
    site::Site,
};
use jiff::{SignedDuration, Timestamp};
use std::{sync::Arc, time::Duration};
use tokio::sync::watch;

/// A certificate of the site.
pub struct Dated {
    /// Its subject and its file.
    pub name: String,
    /// When it expires, as messages show it.
    pub end: String,
    pub expires: Timestamp,
    pub left: SignedDuration,
}

/// Our own certificates, and with `all` the trusted ones too.
pub fn certificates(site: &Site, settings: &Tls, all: bool, clock: &Clock) -> Vec<Result<Dated, Error>> {
    let (own, mut found) = (Identity::of_site(site, settings), Vec::new());
    let own = own.certificates().map(|certificates| (own.cert_file, certificates, None));
    let own = own.map_err(|error| found.push(Err(error))).ok();
    let trusted = if all { trusted_files(site).unwrap_or_default() } else { Vec::new() };
    let trusted = trusted.into_iter().map(|file| (file.path, file.certificates, file.fault));
    for (path, certificates, fault) in own.into_iter().chain(trusted) {
        found.extend(fault.map(Err));
        for certificate in certificates.iter().filter_map(|certificate| trust::parse(certificate).ok()) {
            let end = Timestamp::from_second(certificate.validity().not_after.timestamp()).unwrap_or(Timestamp::MAX);
            found.push(Ok(Dated {
                name: format!("{} in {}", certificate.subject(), path.display()),
                end: clock.local(end).strftime("%m/%d/%Y-%H:%M:%S").to_string(),
                expires: end,
                left: end.duration_since(clock.now()),
            }));
        }
    }
    found
}

/// Warns, and returns when the next check is due.
fn warn(site: &Site, settings: &Tls, clock: &Clock, console: &Console) -> Option<Timestamp> {
    let (check, now) = (settings.expiry_check?, clock.local_now());
    for certificate in certificates(site, settings, check.all, clock) {
        console.say(match certificate {
            Err(error) => message::certificate_unreadable(error),
            Ok(Dated { name, end, left, .. }) if left.is_negative() => message::certificate_expired(end, name),
            Ok(Dated { name, end, left, .. }) if left.as_hours() < i64::from(check.warn_days) * 24 => {
                message::certificate_expiring(end, name)
            }
            Ok(_) => continue,
        });
    }
    clock.next_time_of_day(check.time, now.timestamp())
}

/// Checks now, daily, and when the settings change, for ever, if SSL_CHECK_CERT_EXPIRE asks for it.
pub async fn watch_expiry(site: Site, mut settings: watch::Receiver<Arc<Settings>>, clock: Clock, console: Console) {
    loop {
        let tls = settings.borrow_and_update().tls.clone();
        let next = tls.and_then(|tls| warn(&site, &tls, &clock, &console));
        tokio::select! {
            // The limit is for a clock that is set back.
            _ = clock.within(Some(Duration::from_hours(26)), clock.sleep_until(next.unwrap_or(Timestamp::MAX))) => {}
            Ok(()) = settings.changed() => {}
        }
    }
}
