//! What is wrong with the way in which a remote is to begin TLS or SSH.

use super::{
    Policy,
    diagnostic::Findings,
    keywords::{options, server},
    record::{Record, Scope},
    ssh_algorithms,
};

pub fn check_implicit_tls(remote: &Record, site: &Record, findings: &mut Findings) {
    let scope = Scope(&[remote, site]);
    let Some(implicit) = remote.written(&server::SSL_IMPLICIT).filter(|_| scope.is_on(&server::SSL_IMPLICIT)) else {
        return;
    };
    if !scope.is_on(&options::SSL) {
        let message = remote.about("SSL_IMPLICIT=YES cannot be met without SSL=YES");
        return findings.error(implicit.at, message).suggest("add SSL=YES to *OPTIONS");
    }
    // The remote's own keyword overrides the site's SSL_DEFAULT_POLICY.
    let Some(policy) = remote.written(&server::SSL_POLICY) else { return };
    match scope.get(&server::SSL_POLICY) {
        Some(Policy::Disallowed) => {
            let message = remote.about("SSL_IMPLICIT=YES cannot be met with SSL_POLICY=DISALLOWED");
            findings.error(policy.at, message).suggest("remove one of them");
        }
        Some(Policy::Optional) => {
            let message = remote.about("SSL_POLICY=OPTIONAL has no effect, since SSL_IMPLICIT=YES always uses TLS");
            findings.warning(policy.at, message);
        }
        _ => {}
    }
}

pub fn check_ssh_algorithms(remote: &Record, findings: &mut Findings) {
    let Some(written) = remote.written(&server::SSH_ALGORITHMS) else { return };
    for name in Scope(&[remote]).get(&server::SSH_ALGORITHMS).iter().flatten().map(|name| name.to_ascii_lowercase()) {
        if let Some(weakness) = ssh_algorithms::weakness(&name) {
            let message = remote.about(format!("SSH_ALGORITHMS allows {name}, which is weak: {weakness}"));
            findings.warning(written.at, message).suggest("ask the partner for a newer algorithm, and then remove it");
        } else if ssh_algorithms::is_usual(&name) {
            let message = format!("{name} in SSH_ALGORITHMS has no effect, since every server is offered it");
            findings.warning(written.at, remote.about(message));
        } else {
            let message = remote.about(format!("SSH_ALGORITHMS names {name}, which we do not have"));
            findings
                .error(written.at, message)
                .suggest(format!("it can allow {}", ssh_algorithms::allowable().join(", ")));
        }
    }
}
