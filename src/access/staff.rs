//! Operators' accounts and tokens for the web console. They have nothing in common with partners' passwords.

use super::{Order, Role};
use aws_lc_rs::digest;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fmt, str::FromStr};

/// An operator's name, held in lower case.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Login(String);

impl TryFrom<String> for Login {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl FromStr for Login {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-@".contains(&byte));
        let fits = plain && (1..=64).contains(&text.len());
        fits.then(|| Self(text.to_ascii_lowercase())).ok_or_else(|| "use 1 to 64 letters, digits or . _ - @".into())
    }
}

impl fmt::Display for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// What an operator has proved to have. It counts for as long as the table still holds it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Credential {
    Password { login: Login, hash: String },
    Token { digest: String },
}

impl Credential {
    /// A token is long and random, so a plain digest keeps it safe.
    pub fn of_token(token: &str) -> Self {
        Self::Token { digest: token_digest(token) }
    }
}

pub(super) fn token_digest(token: &str) -> String {
    crate::batch::hex(digest::digest(&digest::SHA256, token.as_bytes()).as_ref())
}

impl Order {
    /// The order that makes a token count, and the token.
    pub fn new_token(login: Login, role: Role) -> (Self, String) {
        let token = format!("{}{}", Staff::TOKEN_PREFIX, crate::site::random_text(48));
        (Self::AddToken { login, role, digest: token_digest(&token) }, token)
    }
}

#[derive(Debug, Clone, Default)]
pub struct Staff {
    /// Each one's role, and argon2id hash.
    pub accounts: BTreeMap<Login, (Role, String)>,
    /// By digest.
    pub tokens: BTreeMap<String, (Login, Role)>,
}

impl Staff {
    pub const TOKEN_PREFIX: &str = "rst_";

    pub fn holder(&self, credential: &Credential) -> Option<(Login, Role)> {
        match credential {
            Credential::Password { login, hash } => {
                self.accounts.get(login).filter(|(_, now)| now == hash).map(|(role, _)| (login.clone(), *role))
            }
            Credential::Token { digest } => self.tokens.get(digest).cloned(),
        }
    }

    /// The tokens of that name are left no higher a role than the account's.
    pub fn set_account(&mut self, login: Login, role: Role, hash: String) {
        self.tokens.values_mut().filter(|(holder, _)| *holder == login).for_each(|(_, own)| *own = role.min(*own));
        self.accounts.insert(login, (role, hash));
    }

    /// Returns how many there were.
    pub fn revoke_tokens(&mut self, login: &Login) -> usize {
        self.tokens.extract_if(.., |_, (holder, _)| holder == login).count()
    }
}
