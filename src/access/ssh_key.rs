//! A partner's SSH public key, in the forms in which partners send it.

use russh::keys::{HashAlg, PublicKey, parse_public_key_base64, ssh_key::public::KeyData};
use serde::{Deserialize, Serialize};
use std::fmt;

const SHORTEST_RSA: u32 = 2048;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct SshKey(KeyData);

impl From<SshKey> for String {
    fn from(key: SshKey) -> Self {
        key.text()
    }
}

impl TryFrom<String> for SshKey {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        Self::decode(text.split(' ').nth(1).unwrap_or_default())
    }
}

impl From<&PublicKey> for SshKey {
    fn from(key: &PublicKey) -> Self {
        Self(key.key_data().clone())
    }
}

impl fmt::Display for SshKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind(), self.fingerprint())
    }
}

impl SshKey {
    pub fn kind(&self) -> String {
        self.0.algorithm().to_string()
    }

    pub fn fingerprint(&self) -> String {
        self.0.fingerprint(HashAlg::Sha256).to_string()
    }

    /// Its kind and its base64, as OpenSSH writes them.
    pub fn text(&self) -> String {
        PublicKey::from(self.0.clone()).to_openssh().unwrap_or_default()
    }

    pub(super) fn decode(base64: &str) -> Result<Self, String> {
        let key = parse_public_key_base64(base64).map_err(|error| format!("the key cannot be read: {error}"))?;
        match key.key_data() {
            KeyData::Rsa(rsa) if rsa.key_size() < SHORTEST_RSA => {
                Err(format!("an RSA key needs {SHORTEST_RSA} bits, and this one has {}", rsa.key_size()))
            }
            KeyData::Dsa(_) => Err("DSA keys are too weak; ask for an Ed25519, ECDSA or RSA key".into()),
            _ => Ok(Self::from(&key)),
        }
    }

    /// The keys in OpenSSH's lines, or in the blocks of RFC 4716 that PuTTY and others save.
    pub fn read_all(text: &str) -> Result<Vec<Self>, String> {
        if text.contains("PRIVATE KEY") || text.contains("PuTTY-User-Key-File") {
            return Err("this is a private key, which its owner must keep; give the public one".into());
        }
        let (mut keys, mut lines) =
            (Vec::new(), text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty()));
        while let Some(line) = lines.next() {
            let words = Vec::from_iter(line.split_whitespace());
            if line.contains("BEGIN SSH2 PUBLIC KEY") {
                let (mut body, mut continued) = (String::new(), false);
                for line in lines.by_ref().take_while(|line| !line.contains("END SSH2 PUBLIC KEY")) {
                    if !std::mem::replace(&mut continued, line.ends_with('\\')) && !line.contains(':') {
                        body += line;
                    }
                }
                keys.push(Self::decode(&body)?);
            } else if !line.starts_with('#') {
                keys.push(match words.iter().position(|word| word.starts_with("AAAA")) {
                    Some(at @ ..=1) => Self::decode(words[at])?,
                    Some(_) => {
                        return Err("options before a key, such as from= or command=, would have no effect here".into());
                    }
                    None => return Err("it holds no SSH public key, such as `ssh-ed25519 AAAA…`".into()),
                });
            }
        }
        if keys.is_empty() { Err("it is empty".into()) } else { Ok(keys) }
    }
}

#[cfg(test)]
#[test]
fn a_key_is_read_as_partners_save_it() {
    let base64 = "AAAAC3NzaC1lZDI1NTE5AAAAINdamAGCsQq31Uv+08lkBzoO4XLz2qYjJa8CGmj3B1Ea";
    let (head, tail) = base64.split_at(40);
    let block = format!(
        "---- BEGIN SSH2 PUBLIC KEY ----\r\nComment: \"a \\\r\nlong one\"\r\n{head}\r\n{tail}\r\n---- END SSH2 PUBLIC KEY ----"
    );
    for text in [format!("# ours\n\n ssh-ed25519\t{base64} a comment\n"), base64.into(), block] {
        let keys = SshKey::read_all(&text).unwrap();
        assert_eq!(Vec::from_iter(keys.iter().map(SshKey::text)), [format!("ssh-ed25519 {base64}")]);
    }
    let restricted = format!("from=\"192.0.2.1\" ssh-ed25519 {base64}");
    let faulty = [
        ("", "empty"),
        ("-----BEGIN OPENSSH PRIVATE KEY-----", "private"),
        (head, "cannot be read"),
        (&restricted, "options"),
    ];
    for (text, cause) in faulty {
        assert!(SshKey::read_all(text).unwrap_err().contains(cause), "{text}");
    }
}
