//! Taking in a changed ODF while the server runs. Sessions and runs in progress keep the definitions that they began with.

use super::{Environment, Error, Result};
use crate::{
    exchange::Exchange,
    ftp::server::{Passive, Server},
    message::{self, Message},
    odf::{Listen, Policy, Settings},
    operator::{Reload, Setup},
    tls::{self, Acceptors},
    trace::Traces,
};
use parking_lot::Mutex;
use std::sync::Arc;

pub fn acceptors(environment: &Environment, settings: &Settings) -> Result<Option<Acceptors>> {
    let mut remotes = settings.clients.values().chain(settings.generic_clients.iter().map(|(_, remote)| remote));
    acceptors_asking(environment, settings, remotes.any(|remote| remote.certificate_policy != Policy::Disallowed))
}

pub fn acceptors_asking(
    environment: &Environment,
    settings: &Settings,
    ask_for_certificate: bool,
) -> Result<Option<Acceptors>> {
    let Some(tls) = &settings.tls else { return Ok(None) };
    if tls.cert_file == std::path::Path::new(tls::SERVER_FILE) {
        tls::ensure_certificates(&environment.site, environment.clock.now())?;
    }
    Ok(Some(Acceptors::new(&environment.site, tls, ask_for_certificate, &environment.clock)?))
}

pub struct Refresher {
    pub environment: Environment,
    pub exchange: Arc<Exchange>,
    pub traces: Arc<Traces>,
    pub server: Option<Arc<Server>>,
    pub setup: Arc<Mutex<Setup>>,
    pub one_at_a_time: Mutex<()>,
}

/// Puts back what only a restart can change, and names what had changed.
fn keep_fixed(old: &Settings, new: &mut Settings) -> Vec<&'static str> {
    let ports = |settings: &Settings| -> Option<(Listen, Option<Listen>)> {
        settings.ftp.as_ref().map(|ftp| (ftp.listen.clone(), ftp.implicit.clone()))
    };
    let changed = [
        (old.storage != new.storage, "VPF OR THE SIZES AND ROTATION OF VBQS AND VLFS"),
        (old.cluster != new.cluster, "REPOSITORY, BATCH_STORE OR THEIR OPTIONS"),
        (old.encryption != new.encryption, "ENCRYPTION_KEY_FILE OR DECRYPT_BATCHES"),
        (old.time_zone != new.time_zone, "TIME_ZONE"),
        (ports(old) != ports(new), "FTP= OR ITS LISTEN ADDRESSES"),
        (old.sftp != new.sftp, "SFTP_SERVER_PORT"),
        (!old.exchanges() && new.exchanges(), "WHETHER LISTS RUN BY THE CLOCK"),
        (old.http != new.http, "HTTP_SERVER_PORT"),
    ];
    new.cluster.clone_from(&old.cluster);
    new.encryption.clone_from(&old.encryption);
    (new.storage, new.time_zone) = (old.storage.clone(), old.time_zone.clone());
    (new.sftp, new.http) = (old.sftp.clone(), old.http.clone());
    match (&mut new.ftp, ports(old)) {
        (Some(ftp), Some(ports)) => (ftp.listen, ftp.implicit) = ports,
        (ftp, _) => ftp.clone_from(&old.ftp),
    }
    changed.into_iter().filter_map(|(changed, what)| changed.then_some(what)).collect()
}

impl Reload for Refresher {
    fn reload(&self, approve: &dyn Fn(&Settings) -> Result<(), Message>) -> Result<Vec<Message>, Message> {
        let _one_at_a_time = self.one_at_a_time.lock();
        let refused = |error: Error| match error {
            Error::Odf(report) => {
                let mut errors = report.lines().filter(|line| line.contains(": error: "));
                let first = errors.next().unwrap_or_default();
                message::odf_refused(format_args!("{first} ({} in all; see `restante check`)", errors.count() + 1))
            }
            other => message::odf_refused(other),
        };
        let (old, (mut new, odf)) = (self.exchange.settings(), self.environment.settings().map_err(refused)?);
        let fixed = keep_fixed(&old, &mut new);
        let tls =
            self.server.as_ref().map(|_| acceptors(&self.environment, &new)).transpose().map_err(refused)?.flatten();
        if tls.is_none() && new.ftp.as_ref().is_some_and(|ftp| ftp.implicit.is_some()) {
            return Err(message::odf_refused("FTP_IMPLICIT_PORT is listening, and needs SSL=YES until a restart"));
        }
        let passive = new.ftp.as_ref().map(|ftp| Passive::of(&self.environment.site, ftp));
        let passive = passive.transpose().map_err(message::odf_refused)?;
        approve(&new)?;

        // Nothing below can fail.
        let traces = [
            (&self.traces.dialogs, &old.dialog_traces, &new.dialog_traces),
            (&self.traces.transfers, &old.transfer_traces, &new.transfer_traces),
        ];
        for (chosen, _, patterns) in traces.into_iter().filter(|(_, before, now)| before != now) {
            chosen.lock().set("*", false);
            patterns.iter().for_each(|pattern| chosen.lock().set(pattern, true));
        }
        if let (Some(server), Some(ftp), Some(passive)) = (&self.server, new.ftp.clone(), passive) {
            server.refresh(ftp, passive, tls);
        }
        let remotes = new.clients.len() + new.generic_clients.len() + new.servers.len();
        let mut lines = vec![message::odf_refreshed(remotes, new.lists.len())];
        self.exchange.refresh(new);
        tls::Trust::load(&self.environment.site).iter().for_each(|trust| self.exchange.warn_of_faults(trust));
        super::peers::note_odf(&self.setup, &odf, &fixed);
        lines.extend(fixed.into_iter().map(message::needs_restart));
        lines.extend(
            odf.diagnostics.iter().take(100).map(|warning| message::odf_warning(warning.line, &warning.message)),
        );
        Ok(lines)
    }
}
