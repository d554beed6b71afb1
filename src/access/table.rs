//! The text of the `access` file: a version line, then one password, key, grant, account or token to a line.

use super::{SshKey, Staff};
use crate::batch::{MailboxId, MailboxPattern, Name};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    str::FromStr,
};

const HEADING: &str = "restante-access 1";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Right {
    Add,
    Dir,
    Req,
    Del,
}

impl Right {
    pub const ALL: [Self; 4] = [Self::Add, Self::Dir, Self::Req, Self::Del];
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_uppercase())
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rights(BTreeSet<Right>);

impl FromStr for Rights {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let mut rights = BTreeSet::new();
        for word in text.split(',').map(|word| word.trim().to_ascii_uppercase()) {
            let named =
                Vec::from_iter(Right::ALL.into_iter().filter(|right| word == "ALL" || word == right.to_string()));
            if named.is_empty() {
                return Err(format!("{word:?} is not a right: use ADD, DIR, REQ, DEL or ALL"));
            }
            rights.extend(named);
        }
        Ok(Self(rights))
    }
}

impl fmt::Display for Rights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&Vec::from_iter(self.0.iter().map(Right::to_string)).join(","))
    }
}

#[derive(Debug, Clone)]
pub struct Password {
    /// An argon2id hash in PHC form.
    pub hash: String,
    pub changed: Timestamp,
}

/// Whose entries a part of the table has.
#[derive(Clone, Serialize, Deserialize)]
pub enum Holder {
    Staff,
    Remote(Name),
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Table {
    pub passwords: BTreeMap<Name, Password>,
    pub staff: Staff,
    keys: BTreeMap<Name, Vec<SshKey>>,
    grants: BTreeMap<Name, BTreeMap<MailboxPattern, Rights>>,
}

impl Table {
    /// Those that have a password or a key, some perhaps twice.
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.passwords.keys().chain(self.keys.keys())
    }

    pub fn keys(&self, name: &Name) -> impl Iterator<Item = &SshKey> {
        self.keys.get(name).into_iter().flatten()
    }

    pub fn add_key(&mut self, name: Name, key: SshKey) {
        let keys = self.keys.entry(name).or_default();
        keys.retain(|known| *known != key);
        keys.push(key);
    }

    /// Tells whether the remote had a key with this fingerprint.
    pub fn remove_key(&mut self, name: &Name, fingerprint: &str) -> bool {
        let removed = |keys: &mut Vec<SshKey>| keys.extract_if(.., |key| key.fingerprint() == fingerprint).count() > 0;
        self.keys.get_mut(name).is_some_and(removed)
    }

    pub fn grants(&self, name: &Name) -> impl Iterator<Item = (&MailboxPattern, &Rights)> {
        self.grants.get(name).into_iter().flatten()
    }

    pub fn allows(&self, name: &Name, right: Right, mailbox: &MailboxId) -> bool {
        self.grants(name).any(|(pattern, rights)| pattern.matches(mailbox) && rights.0.contains(&right))
    }

    pub fn grant(&mut self, name: Name, rights: Rights, mailbox: MailboxPattern) {
        self.grants.entry(name).or_default().entry(mailbox).or_default().0.extend(rights.0);
    }

    /// Takes rights from the grant for exactly this pattern, and tells whether it had any of them.
    pub fn revoke(&mut self, name: &Name, rights: &Rights, mailbox: &MailboxPattern) -> bool {
        let Some(grants) = self.grants.get_mut(name) else { return false };
        let Some(held) = grants.get_mut(mailbox).filter(|held| !held.0.is_disjoint(&rights.0)) else { return false };
        held.0 = &held.0 - &rights.0;
        grants.retain(|_, held| !held.0.is_empty());
        true
    }

    /// A table for each holder that has any entry.
    pub(super) fn parts(&self) -> impl Iterator<Item = (Holder, Self)> {
        fn only<T: Clone>(all: &BTreeMap<Name, T>, name: &Name) -> BTreeMap<Name, T> {
            all.get(name).map(|own| (name.clone(), own.clone())).into_iter().collect()
        }
        let remotes = BTreeSet::from_iter(self.names().chain(self.grants.keys())).into_iter().map(|name| {
            let (passwords, keys) = (only(&self.passwords, name), only(&self.keys, name));
            (
                Holder::Remote(name.clone()),
                Self { passwords, keys, grants: only(&self.grants, name), ..Self::default() },
            )
        });
        let staff = Some(self.staff.clone()).filter(|staff| staff.accounts.len() + staff.tokens.len() > 0);
        remotes.chain(staff.map(|staff| (Holder::Staff, Self { staff, ..Self::default() })))
    }

    pub(super) fn forget(&mut self, holder: &Holder) {
        match holder {
            Holder::Staff => self.staff = Staff::default(),
            Holder::Remote(name) => {
                drop((self.passwords.remove(name), self.keys.remove(name), self.grants.remove(name)))
            }
        }
    }

    /// Takes in the part of a holder that it lacks.
    pub(super) fn absorb(&mut self, Self { passwords, staff, keys, grants }: Self) {
        self.passwords.extend(passwords);
        self.staff.accounts.extend(staff.accounts);
        self.staff.tokens.extend(staff.tokens);
        self.keys.extend(keys);
        self.grants.extend(grants);
    }

    fn read_line(&mut self, line: &str) -> Option<()> {
        match Vec::from_iter(line.split_whitespace())[..] {
            [] => {}
            ["password", name, hash, changed] => {
                self.passwords
                    .insert(name.parse().ok()?, Password { hash: hash.into(), changed: changed.parse().ok()? });
            }
            ["key", name, _, base64] => self.add_key(name.parse().ok()?, SshKey::decode(base64).ok()?),
            ["operator", login, role, hash] => {
                self.staff.accounts.insert(login.parse().ok()?, (role.parse().ok()?, hash.into()));
            }
            ["token", login, role, digest] => {
                self.staff.tokens.insert(digest.into(), (login.parse().ok()?, role.parse().ok()?));
            }
            ["grant", name, rights, mailbox] => {
                self.grant(name.parse().ok()?, rights.parse().ok()?, mailbox.parse().ok()?)
            }
            _ => return None,
        }
        Some(())
    }
}

impl FromStr for Table {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let (mut table, mut lines) = (Self::default(), text.trim_start_matches('\u{feff}').lines().zip(1..));
        if lines.next().is_some_and(|(first, _)| first.trim_end() != HEADING) {
            return Err(format!("line 1 is not {HEADING:?}; the file is damaged or belongs to a later release"));
        }
        for (line, number) in lines {
            table
                .read_line(line)
                .ok_or_else(|| format!("line {number} is no password, key, grant, operator or token"))?;
        }
        Ok(table)
    }
}

impl TryFrom<String> for Table {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Table> for String {
    fn from(table: Table) -> Self {
        table.to_string()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADING}")?;
        for (name, Password { hash, changed }) in &self.passwords {
            writeln!(f, "password {name} {hash} {changed:.0}")?;
        }
        for (name, keys) in &self.keys {
            keys.iter().try_for_each(|key| writeln!(f, "key {name} {}", key.text()))?;
        }
        for (login, (role, hash)) in &self.staff.accounts {
            writeln!(f, "operator {login} {role} {hash}")?;
        }
        for (digest, (login, role)) in &self.staff.tokens {
            writeln!(f, "token {login} {role} {digest}")?;
        }
        for name in self.grants.keys() {
            self.grants(name).try_for_each(|(mailbox, rights)| writeln!(f, "grant {name} {rights} {mailbox}"))?;
        }
        Ok(())
    }
}
