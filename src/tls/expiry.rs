//! Warnings of certificates that have expired, or soon will.

use super::{read_certificates, trust};
use crate::{
    clock::Clock,
    message::{self, Console},
    odf::{ExpiryCheck, Tls},
    site::Site,
};
use jiff::Timestamp;

fn warn(site: &Site, settings: &Tls, check: ExpiryCheck, clock: &Clock, console: &Console) {
    let trusted = if check.all { trust::trusted_files(site).unwrap_or_default() } else { Vec::new() };
    for path in [site.path(&settings.cert_file)].into_iter().chain(trusted) {
        let certificates =
            read_certificates(&path).inspect_err(|error| console.say(message::certificate_unreadable(error)));
        for certificate in certificates.iter().flatten().filter_map(|certificate| trust::parse(certificate).ok()) {
            let end = Timestamp::from_second(certificate.validity().not_after.timestamp()).unwrap_or(Timestamp::MAX);
            let (when, left) =
                (clock.local(end).strftime("%m/%d/%Y-%H:%M:%S").to_string(), end.duration_since(clock.now()));
            let name = format!("{} in {}", certificate.subject(), path.display());
            if left.is_negative() {
                console.say(message::certificate_expired(when, name));
            } else if left.as_hours() < i64::from(check.warn_days) * 24 {
                console.say(message::certificate_expiring(when, name));
            }
        }
    }
}

/// Checks now and then daily, for ever, if SSL_CHECK_CERT_EXPIRE asks for it.
pub async fn watch_expiry(site: Site, settings: Tls, clock: Clock, console: Console) {
    let Some(check) = settings.expiry_check else { return };
    loop {
        let now = clock.local_now();
        warn(&site, &settings, check, &clock, &console);
        let days = [Ok(now.date()), now.date().tomorrow()].into_iter().flatten();
        let mut times = days.filter_map(|day| clock.zone().to_timestamp(day.to_datetime(check.time)).ok());
        let Some(next) = times.find(|time| *time > now.timestamp()) else { return };
        clock.sleep_until(next).await;
    }
}
