//! A change to the table, as a value: it can be sent to a server, and made again on a newer table.

use super::{
    Login, Rights, Role, SshKey, Table,
    table::{Holder, Password},
};
use crate::batch::{MailboxPattern, Name};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// It holds hashes and digests, never a password or a token.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    SetPassword {
        name: Name,
        hash: String,
        changed: Timestamp,
    },
    AddKeys(Name, Vec<SshKey>),
    RemoveKey {
        name: Name,
        fingerprint: String,
    },
    Grant(Name, Rights, MailboxPattern),
    Revoke(Name, Rights, MailboxPattern),
    SetAccount {
        login: Login,
        role: Role,
        hash: String,
    },
    /// With the tokens of that name.
    RemoveAccount(Login),
    AddToken {
        login: Login,
        role: Role,
        digest: String,
    },
    RevokeTokens(Login),
    /// Changes nothing.
    ShowStaff,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Outcome {
    /// How many entries it set or took away.
    pub changed: usize,
    /// Afterwards. It may have only the remote that the order names, or only the staff.
    pub table: Table,
}

impl Order {
    pub(super) fn holder(&self) -> Holder {
        match self {
            Self::SetPassword { name, .. }
            | Self::AddKeys(name, _)
            | Self::RemoveKey { name, .. }
            | Self::Grant(name, ..)
            | Self::Revoke(name, ..) => Holder::Remote(name.clone()),
            Self::SetAccount { .. }
            | Self::RemoveAccount(_)
            | Self::AddToken { .. }
            | Self::RevokeTokens(_)
            | Self::ShowStaff => Holder::Staff,
        }
    }

    pub(super) fn apply(&self, mut table: Table) -> Outcome {
        let changed = match self {
            Self::SetPassword { name, hash, changed } => {
                table.passwords.insert(name.clone(), Password { hash: hash.clone(), changed: *changed });
                1
            }
            Self::AddKeys(name, keys) => {
                keys.iter().for_each(|key| table.add_key(name.clone(), key.clone()));
                keys.len()
            }
            Self::RemoveKey { name, fingerprint } => table.remove_key(name, fingerprint).into(),
            Self::Grant(name, rights, mailbox) => {
                table.grant(name.clone(), rights.clone(), mailbox.clone());
                1
            }
            Self::Revoke(name, rights, mailbox) => table.revoke(name, rights, mailbox).into(),
            Self::SetAccount { login, role, hash } => {
                table.staff.set_account(login.clone(), *role, hash.clone());
                1
            }
            Self::RemoveAccount(login) => {
                usize::from(table.staff.accounts.remove(login).is_some()) + table.staff.revoke_tokens(login)
            }
            Self::AddToken { login, role, digest } => {
                table.staff.tokens.insert(digest.clone(), (login.clone(), *role));
                1
            }
            Self::RevokeTokens(login) => table.staff.revoke_tokens(login),
            Self::ShowStaff => 0,
        };
        Outcome { changed, table }
    }
}
