//! SSH's user authentication (RFC 4252 and 4256): our key, a password, or both in the order that the server wants.

use super::{handshake::Gate, keys::fingerprint};
use russh::{
    Error, MethodKind, MethodSet,
    client::{AuthResult, Handle, KeyboardInteractiveAuthResponse as Prompted},
    keys::{HashAlg, PrivateKey, PrivateKeyWithHashAlg},
};
use std::sync::Arc;

/// A server may send prompts that ask nothing, to show a text.
const MAX_PROMPTS: usize = 10;
const WRONG_PASSWORD: &str = "The name or the password was refused.";
const MORE_THAN_A_PASSWORD: &str = "The server asks for more than a password.";

/// How far a logon has come.
pub enum Logon {
    Done,
    NeedsPassword(String),
    Refused(String),
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Untried,
    Refused,
    /// It was right, and the server wants more.
    Partial,
}

/// One user's logon on one connection.
pub struct Auth {
    user: String,
    key: Option<Arc<PrivateKey>>,
    /// Whether an RSA key signs with SHA-1 for a server that does not say what it takes.
    sha_1: bool,
    could_need_sha_1: bool,
    /// What the server last said that it would go on with.
    methods: MethodSet,
    key_verdict: Verdict,
    password_was_right: bool,
    /// Partners lock accounts, so none of these is sent again.
    wrong_passwords: Vec<String>,
    /// The server waits for answers that we do not have, and russh will send nothing else until it has them.
    stuck: bool,
}

impl Auth {
    pub fn new(user: &str, key: Option<Arc<PrivateKey>>, sha_1: bool) -> Self {
        Self {
            user: user.into(),
            key,
            sha_1,
            could_need_sha_1: false,
            methods: MethodSet::empty(),
            key_verdict: Verdict::Untried,
            password_was_right: false,
            wrong_passwords: Vec::new(),
            stuck: false,
        }
    }

    pub fn user(&self) -> &str {
        &self.user
    }

    /// Learns what the server wants, and offers the key if that is among it.
    pub async fn begin(&mut self, ssh: &mut Handle<Gate>) -> Result<Logon, Error> {
        if self.stuck {
            return Ok(Logon::Refused(MORE_THAN_A_PASSWORD.into()));
        }
        if self.methods.is_empty() {
            match ssh.authenticate_none(&self.user).await? {
                AuthResult::Success => return Ok(Logon::Done),
                AuthResult::Failure { remaining_methods, .. } => self.methods = remaining_methods,
            }
        }
        if self.takes(MethodKind::PublicKey) && self.offer_key(ssh).await? {
            return Ok(Logon::Done);
        }
        Ok(Logon::NeedsPassword(match self.key_verdict {
            Verdict::Untried => "A password is needed.".into(),
            _ => "The key is not enough. A password is needed.".into(),
        }))
    }

    /// Goes on with a password, which may be empty, and then with the key if its turn comes only now.
    pub async fn finish(&mut self, ssh: &mut Handle<Gate>, password: &str) -> Result<Logon, Error> {
        let is_new = !password.is_empty() && !self.wrong_passwords.iter().any(|wrong| wrong == password);
        if is_new && !self.password_was_right && !self.stuck {
            match self.offer_password(ssh, password).await? {
                Some(AuthResult::Success) => return Ok(Logon::Done),
                Some(AuthResult::Failure { remaining_methods, partial_success }) => {
                    (self.methods, self.password_was_right) = (remaining_methods, partial_success);
                    if !partial_success {
                        self.wrong_passwords.push(password.into());
                    } else if self.key_verdict == Verdict::Refused {
                        self.key_verdict = Verdict::Untried;
                    }
                }
                None => {}
            }
        }
        if self.stuck {
            return Ok(Logon::Refused(MORE_THAN_A_PASSWORD.into()));
        }
        // Some servers take a key that they did not list.
        Ok(if self.offer_key(ssh).await? { Logon::Done } else { Logon::Refused(self.explain(password)) })
    }

    fn takes(&self, method: MethodKind) -> bool {
        self.methods.contains(&method)
    }

    /// Tells whether we are now logged on.
    async fn offer_key(&mut self, ssh: &mut Handle<Gate>) -> Result<bool, Error> {
        // No method is left once the server has hung up.
        let is_due = self.key_verdict == Verdict::Untried && !self.methods.is_empty();
        let Some(key) = self.key.clone().filter(|_| is_due) else { return Ok(false) };
        let mut hash = None;
        if key.algorithm().is_rsa() {
            let told = ssh.best_supported_rsa_hash().await?;
            self.could_need_sha_1 = told.is_none() && !self.sha_1;
            hash = told.unwrap_or((!self.sha_1).then_some(HashAlg::Sha256));
        }
        match ssh.authenticate_publickey(&self.user, PrivateKeyWithHashAlg::new(key, hash)).await? {
            AuthResult::Success => Ok(true),
            AuthResult::Failure { remaining_methods, partial_success } => {
                self.methods = remaining_methods;
                self.key_verdict = if partial_success { Verdict::Partial } else { Verdict::Refused };
                Ok(false)
            }
        }
    }

    /// Sends it at most once. Some servers take one only as the answer to a prompt. `None` if there is no verdict.
    async fn offer_password(&mut self, ssh: &mut Handle<Gate>, password: &str) -> Result<Option<AuthResult>, Error> {
        if self.takes(MethodKind::Password) {
            return ssh.authenticate_password(&self.user, password).await.map(Some);
        } else if !self.takes(MethodKind::KeyboardInteractive) {
            return Ok(None);
        }
        let (mut step, mut unsaid) =
            (ssh.authenticate_keyboard_interactive_start(&self.user, None).await?, Some(password));
        for _ in 0..MAX_PROMPTS {
            let answers = match step {
                Prompted::Success => return Ok(Some(AuthResult::Success)),
                Prompted::Failure { remaining_methods, partial_success } => {
                    return Ok(Some(AuthResult::Failure { remaining_methods, partial_success }));
                }
                Prompted::InfoRequest { prompts, .. } => match (&prompts[..], &mut unsaid) {
                    ([], _) => Vec::new(),
                    ([_], unsaid @ Some(_)) => Vec::from_iter(unsaid.take().map(String::from)),
                    _ => break,
                },
            };
            step = ssh.authenticate_keyboard_interactive_respond(answers).await?;
        }
        self.stuck = true;
        Ok(None)
    }

    fn explain(&self, password: &str) -> String {
        let key = self.key.as_ref().map(|key| fingerprint(key.public_key()));
        let user = &self.user;
        let cause = match key {
            None if self.password_was_right && self.takes(MethodKind::PublicKey) => {
                "The password was right, and the server wants a key too; name one in SSH_KEY_FILE.".into()
            }
            Some(key) if self.password_was_right && self.key_verdict == Verdict::Refused => {
                format!("The password was right, but the key {key} was refused.")
            }
            _ if self.password_was_right => MORE_THAN_A_PASSWORD.into(),
            _ if self.wrong_passwords.iter().any(|wrong| wrong == password) => WRONG_PASSWORD.into(),
            _ if self.methods.is_empty() => "The server offers no way to log on, or has hung up.".into(),
            _ if !password.is_empty() => {
                "The server takes no password; give the partner the key that `restante ssh-key` shows.".into()
            }
            Some(key) => format!("The key {key} was not enough for {user}, and there is no password."),
            None => "There is no key (`restante ssh-key` makes one), and there is no password.".into(),
        };
        match self.could_need_sha_1 && self.key_verdict == Verdict::Refused {
            true => cause + " An old server takes an RSA key only with SSH_ALGORITHMS=(ssh-rsa).",
            false => cause,
        }
    }
}
