//! &ACCT, for a server that asks for an account: at the logon, or when a later command needs one (RFC 959).

use super::{Client, Error, Result};
use crate::ftp::wire::Reply;
use std::time::Duration;

/// How long we listen for the reply to a command that the server may have held.
const HELD_COMMAND_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Account {
    secret: Option<String>,
    /// The command that is being repeated. If it asks again, the account was not enough.
    given_for: Option<(String, String)>,
    /// The server's reply to the account that we gave at the logon.
    accepted: Option<Reply>,
}

impl Account {
    pub fn new(secret: Option<String>) -> Self {
        Self { secret, ..Self::default() }
    }

    pub fn secret(&self) -> Option<String> {
        self.secret.clone()
    }
}

pub fn asks_for_account(reply: &Reply) -> bool {
    matches!(reply.code, 332 | 532)
}

impl Client {
    /// Sends a command, with the account if it needs one, and reads its final reply.
    pub(super) async fn command_with_account(&mut self, verb: &str, argument: &str) -> Result<Reply> {
        if let Some(reply) = self.reply_to_same_account(verb, argument) {
            return Ok(reply);
        }
        let timer = matches!(verb, "USER" | "PASS" | "ACCT").then(|| self.logon_timer.clone());
        let exchange = async {
            loop {
                self.send(verb, argument).await?;
                let reply = self.final_reply().await?;
                match self.give_account(verb, argument, reply).await? {
                    Some(reply) if reply.is_preliminary() => return self.final_reply().await,
                    Some(reply) => return Ok(reply),
                    None => {}
                }
            }
        };
        let Some(timer) = timer else { return exchange.await };
        let reply = timer.step(exchange).await;
        self.out_of_step |= reply.is_err();
        reply?
    }

    /// A script need not send the account, but may. If we have done so already, it gets the server's reply to that.
    fn reply_to_same_account(&mut self, verb: &str, argument: &str) -> Option<Reply> {
        let is_same = verb == "ACCT" && self.account.secret.as_deref() == Some(argument);
        let reply =
            self.account.accepted.take_if(|_| is_same || matches!(verb, "USER" | "REIN")).filter(|_| is_same)?;
        self.transcript.note(reply.to_string(), Some(reply.code));
        Some(reply)
    }

    /// Gives the account if a command's `reply` asks for it. Returns the reply that stands, or `None` if the
    /// command must be sent again.
    pub(super) async fn give_account(&mut self, verb: &str, argument: &str, reply: Reply) -> Result<Option<Reply>> {
        let is_repeat = self.account.given_for.take_if(|given| given.0 == verb && given.1 == argument).is_some();
        let is_due = asks_for_account(&reply) && !is_repeat && verb != "ACCT";
        let Some(secret) = self.account.secret().filter(|_| is_due) else { return Ok(Some(reply)) };
        let pending = self.dialog.pending().cloned();
        self.send("ACCT", &secret).await?;
        let answer = self.reply().await?;
        let at_logon = matches!(verb, "USER" | "PASS");
        // Anything but a yes to the account is the verdict on the command too.
        if at_logon || !matches!(answer.code, 200 | 202 | 230) {
            self.account.accepted = Some(answer.clone()).filter(|answer| at_logon && answer.code < 400);
            return Ok(Some(answer));
        }
        if reply.code == 332
            && let Some(held) = self.reply_to_held_command().await?
        {
            return Ok(Some(held));
        }
        // RNTO needs its RNFR directly before it.
        if let Some((verb, argument)) = pending {
            self.send(&verb, &argument).await?;
            self.final_reply().await?;
        }
        self.account.given_for = Some((verb.into(), argument.into()));
        Ok(None)
    }

    /// With 532 a server has dropped the command. With 332 it should hold it, but not every one does.
    async fn reply_to_held_command(&mut self) -> Result<Option<Reply>> {
        if let Ok(reply) = tokio::time::timeout(HELD_COMMAND_TIME, self.reply()).await {
            return reply.map(Some);
        }
        // A slow server must not get the command twice. It would answer that before it answers NOOP.
        self.send("NOOP", "").await?;
        if matches!(self.reply().await?.code, 200 | 500 | 502) {
            return Ok(None);
        }
        self.out_of_step = true;
        Err(Error::Protocol("it was slow to go on with the command for which it had asked for an account"))
    }
}
