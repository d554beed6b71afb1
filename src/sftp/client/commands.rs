//! What FTP's commands mean over SFTP.

use super::{
    Client, done,
    packets::{Answer, Kind, Request},
    refused, unwanted,
};
use crate::{
    ftp::wire::Reply,
    trace::without_credentials,
    transport::{Error, Result},
};

pub const ONLY_STREAMS: &str = "SFTP has only MODE S and STRU F.";

fn logon_reply(logon: super::Logon) -> (u16, String) {
    match logon {
        super::Logon::Done => (230, "Logged on.".into()),
        super::Logon::NeedsPassword(text) => (331, text),
        super::Logon::Refused(text) => (530, text),
    }
}

impl Client {
    pub async fn command(&mut self, verb: &str, operand: &str) -> Result<Reply> {
        let verb = verb.to_ascii_uppercase();
        self.announce(&without_credentials(format!("{verb} {operand}").trim_end()));
        match self.carry_out(&verb, operand).await {
            Ok(reply) => Ok(self.tell(reply)),
            Err(Error::Refused(_, denial)) => Ok(self.tell(super::reply_of(&denial))),
            Err(error) => Err(error),
        }
    }

    async fn carry_out(&mut self, verb: &str, operand: &str) -> Result<Reply> {
        let changes_password = matches!(Vec::from_iter(operand.split('/'))[..], [_, new, again] if new == again);
        let (code, text) = match verb {
            "USER" if self.is_logged_on() => (530, "Over SFTP, another user needs another connection.".into()),
            "USER" => logon_reply(self.offer_key(operand).await?),
            "PASS" if self.is_logged_on() => (230, "Already logged on.".into()),
            "PASS" if changes_password => (504, "A password cannot be changed over SFTP.".into()),
            "PASS" if self.user.is_none() => (503, "USER must come first.".into()),
            "PASS" => logon_reply(self.offer_password(operand).await?),
            "QUIT" => (221, "Goodbye.".into()),
            "SYST" => (215, "UNIX Type: L8 (SFTP)".into()),
            "TYPE" => (200, format!("Type set to {operand}.")),
            "MODE" if operand == "S" => (200, "Mode set to S.".into()),
            "STRU" if operand == "F" => (200, "Structure set to F.".into()),
            "MODE" | "STRU" => (504, ONLY_STREAMS.into()),
            _ if !self.is_logged_on() => (530, "Not logged on.".into()),
            "NOOP" => self.attributes("").await.map(|_| (200, "The server answers.".into()))?,
            "PWD" | "XPWD" => (257, format!("\"{}\" is the current directory.", self.directory().replace('"', "\"\""))),
            "CWD" | "XCWD" => self.enter(operand).await?,
            "CDUP" | "XCUP" => self.enter("..").await?,
            "DELE" => {
                done(verb, self.ask(self.about(Kind::Remove, operand)).await?)?;
                (250, "Deleted.".into())
            }
            "MKD" | "XMKD" => {
                done(verb, self.ask(self.about(Kind::MakeDir, operand).number(0)).await?)?;
                (257, format!("\"{}\" created.", operand.replace('"', "\"\"")))
            }
            "RMD" | "XRMD" => {
                done(verb, self.ask(self.about(Kind::RemoveDir, operand)).await?)?;
                (250, "Removed.".into())
            }
            "SIZE" | "MDTM" => {
                let facts = self.facts(operand).await?;
                let fact = if verb == "SIZE" { facts.size.map(|size| size.to_string()) } else { facts.time };
                fact.map_or((550, "No such file.".into()), |fact| (213, fact))
            }
            "RNFR" | "RNTO" => (502, "Over SFTP, use the RENAME command.".into()),
            _ => (502, format!("{verb} has no meaning in SFTP.")),
        };
        Ok(Reply::new(code, text))
    }

    async fn enter(&mut self, name: &str) -> Result<(u16, String)> {
        let path = self.real_path(&self.path(name)).await?;
        match self.ask(Request::new(Kind::Stat).bytes(&path)).await? {
            Answer::Attributes(found) if found.may_be_directory() => self.folder = path,
            Answer::Attributes(_) => return Err(refused(name, 550, "Not a directory.")),
            other => return Err(unwanted(name, other)),
        }
        Ok((250, format!("The directory is now {}.", self.directory())))
    }
}
