//! What a partner's server shows to prove who it is, and the SSH key that we show it.

use crate::{
    clock::Clock,
    ftp::client::{self as ftp, Patience},
    odf::{Policy, Server, Ssh},
    sftp::client::{self as sftp, keys},
    site::Site,
    tls::{self, Identity, Trust},
};
use russh::keys::{PrivateKey, PublicKey};
use std::{path::PathBuf, sync::Arc, time::Duration};

/// A host key or a certificate that is not recorded for the remote.
pub struct Stranger {
    pub description: String,
    pub fingerprint: String,
    /// The fingerprints that are recorded.
    pub recorded: Vec<String>,
    /// The file that would record it, and its text.
    pub file: PathBuf,
    pub text: String,
}

pub enum Shown {
    /// One of those with these fingerprints.
    Recorded(Vec<String>),
    Stranger(Stranger),
}

/// Whether a fingerprint, as a person copied it, is this one. Hexadecimal may have either case, and colons or none.
pub fn same_fingerprint(given: &str, own: &str) -> bool {
    let bare = |text: &str| {
        let text = text.trim().trim_end_matches('=');
        let text = text.rsplit_once('=').map_or(text, |(_label, value)| value);
        let text =
            text.strip_prefix("SHA256:").or(text.strip_prefix("sha256:")).unwrap_or(text).replace([':', ' '], "");
        if text.len() == 64 { text.to_ascii_uppercase() } else { text }
    };
    bare(given) == bare(own)
}

/// Connects, sees what the server shows, and leaves without logging on.
pub async fn look(
    site: &Site,
    clock: &Clock,
    server: &Server,
    address: (&str, u16),
    expected: Option<&str>,
) -> Result<Shown, String> {
    let patience =
        Patience { clock: clock.clone(), limit: Some(Duration::from_secs(30)), stopping: Default::default() };
    match (&server.ssh, server.tls_policy) {
        (Some(_), _) => look_at_host_key(site, server, &patience, address, expected).await,
        (None, Policy::Disallowed) => Err("it is called without TLS, so it shows nothing; see SSL_POLICY".into()),
        (None, _) => look_at_certificate(site, server, patience, address).await,
    }
}

async fn look_at_host_key(
    site: &Site,
    server: &Server,
    patience: &Patience,
    address: (&str, u16),
    expected: Option<&str>,
) -> Result<Shown, String> {
    let known = keys::known(site, &server.name)?;
    let recorded = Vec::from_iter(known.iter().map(keys::fingerprint));
    let shown = sftp::strange_key(server, patience, address, &known, &[]).await.map_err(|error| error.to_string())?;
    let Some(mut key) = shown else { return Ok(Shown::Recorded(recorded)) };
    // A server has keys of several kinds, and the partner may have given the fingerprint of any.
    let is_expected = |key: &PublicKey| expected.is_none_or(|given| same_fingerprint(given, &keys::fingerprint(key)));
    let mut seen = vec![key.algorithm()];
    while !is_expected(&key)
        && seen.len() < 5
        && let Ok(Some(other)) = sftp::strange_key(server, patience, address, &[], &seen).await
    {
        seen.push(other.algorithm());
        key = if is_expected(&other) { other } else { key };
    }
    Ok(Shown::Stranger(Stranger {
        description: format!("an SSH host key, {}", key.algorithm()),
        fingerprint: keys::fingerprint(&key),
        recorded,
        file: keys::known_file(site, &server.name),
        text: key.to_openssh().map_err(|error| error.to_string())? + "\n",
    }))
}

async fn look_at_certificate(
    site: &Site,
    server: &Server,
    patience: Patience,
    (host, port): (&str, u16),
) -> Result<Shown, String> {
    let said = |error: tls::Error| error.to_string();
    let recorded =
        Vec::from_iter(tls::known::read(site, &server.name).map_err(said)?.iter().map(tls::known::fingerprint));
    let (trust, shown) = Trust::load(site).map_err(said)?.only_looking();
    let setup = ftp::Setup {
        server: Arc::new(Server { tls_policy: Policy::Required, ..server.clone() }),
        tls: Some(trust.client_configs(&patience.clock, Identity::for_server(site, server)).map_err(said)?),
        account: None,
        patience,
        trace: Default::default(),
        transcript: Default::default(),
    };
    ftp::Client::connect(setup, host, port).await.map_err(|error| error.to_string())?.quit().await;
    let certificate = shown.get().ok_or("it showed no certificate")?;
    let fingerprint = tls::known::fingerprint(certificate);
    if recorded.contains(&fingerprint) {
        return Ok(Shown::Recorded(recorded));
    }
    let (description, text) = (tls::known::describe(certificate), tls::known::pem(certificate));
    Ok(Shown::Stranger(Stranger {
        description,
        fingerprint,
        recorded,
        file: tls::known::file(site, &server.name),
        text,
    }))
}

pub fn key_file(site: &Site, ssh: Option<&Ssh>) -> PathBuf {
    site.path(ssh.and_then(|ssh| ssh.key_file.as_deref()).unwrap_or(keys::SITE_KEY))
}

/// A remote's own key, which must exist, or else the site's if it has one.
pub fn read_key(site: &Site, ssh: Option<&Ssh>) -> Result<Option<PrivateKey>, String> {
    let (path, own) = (key_file(site, ssh), ssh.filter(|ssh| ssh.key_file.is_some()));
    let passphrase = own.and_then(|ssh| ssh.passphrase.as_ref()).map(|secret| site.reveal(secret)).transpose();
    match crate::sftp::key_file::read_key(
        &path,
        passphrase.map_err(|cause| format!("SSH_KEY_PASSPHRASE: {cause}"))?.as_deref(),
    )? {
        None if own.is_some() => Err(format!("SSH_KEY_FILE: {} is missing", path.display())),
        key => Ok(key),
    }
}

#[cfg(test)]
mod tests {
    use super::same_fingerprint;

    #[test]
    fn a_fingerprint_is_known_however_it_was_copied() {
        let hex = ["AB"; 32].join(":");
        assert!(
            same_fingerprint(&"ab".repeat(32), &hex) && same_fingerprint(&format!("sha256 Fingerprint={hex}"), &hex)
        );
        assert!(same_fingerprint(" aB+c= ", "SHA256:aB+c"));
        assert!(!same_fingerprint("SHA256:ab+c", "SHA256:aB+c") && !same_fingerprint("", &hex));
    }
}
