//! The operands of `$$` commands.

use super::command::{Command, Display, Settlement, Stopped};
use crate::{
    autoconnect::{Order, Overrides},
    batch::{BidPattern, Flags, GivenBid, MailboxPattern, Name, Numbers, Selection, unquoted},
    exchange::{Change, Choice},
    ftp::options::choose,
    message::{self, Message},
    odf::Queueing,
    repository::Volume,
    rules::{Agent, Invocation},
};
use std::{fmt, str::FromStr};

/// The words after the verb. Each is taken once, and any left over is an error.
pub struct Operands(pub Vec<String>);

impl Operands {
    pub fn flag(&mut self, names: &[&str]) -> bool {
        let place = self.0.iter().position(|word| names.iter().any(|name| word.eq_ignore_ascii_case(name)));
        place.map(|place| self.0.remove(place)).is_some()
    }

    pub fn value<T: FromStr<Err: fmt::Display>>(
        &mut self,
        names: &[&str],
        invalid: fn(String) -> Message,
    ) -> Result<Option<T>, Message> {
        let named = |word: &String| {
            word.split_once('=').is_some_and(|(key, _)| names.iter().any(|name| key.eq_ignore_ascii_case(name)))
        };
        let word = self.0.iter().position(named).map(|place| self.0.remove(place));
        let value = word.as_ref().and_then(|word| word.split_once('=')).map(|(_, value)| value.parse::<T>());
        value.transpose().map_err(|error| invalid(error.to_string()))
    }

    pub fn volume(&mut self) -> Result<Volume, Message> {
        let word = (!self.0.is_empty())
            .then(|| self.0.remove(0))
            .ok_or(message::bad_value("THE FILE", "name a VBQnn or a VLFn"))?;
        word.parse().map_err(|error| message::bad_value("THE FILE", error))
    }

    pub fn selection(&mut self) -> Result<Selection, Message> {
        let mailbox = self.value(&["ID"], message::bad_mailbox)?.unwrap_or(MailboxPattern::ALL);
        let pattern: Option<GivenBid> = self.value(&["BATCHID", "BID"], message::bad_batch_id)?;
        Ok(Selection::new(mailbox, pattern.map(|given| given.0).unwrap_or_default()))
    }

    /// The flags of `ON=` or `OFF=`: letters of `allowed`, written together.
    pub fn flags(&mut self, names: &[&str], allowed: &str, invalid: fn() -> Message) -> Result<Flags, Message> {
        let letters = self.value::<String>(names, message::bad_operand)?.unwrap_or_default().to_ascii_uppercase();
        let sound = letters.chars().all(|letter| allowed.contains(letter));
        if sound { Ok(Flags::of(&letters)) } else { Err(invalid()) }
    }

    pub fn list(&mut self) -> Result<Option<Name>, Message> {
        self.value(&["L", "LIST", "LISTNAME"], |cause| message::bad_value("L", cause))
    }

    pub fn choice<T: Copy>(&mut self, names: &[&str], choices: &'static [(&str, T)]) -> Result<Option<T>, Message> {
        let wrong = || {
            message::bad_value(
                names[0],
                format_args!("use {}", Vec::from_iter(choices.iter().map(|(name, _)| *name)).join(" ")),
            )
        };
        self.value::<String>(names, message::bad_operand)?
            .map(|word| choose(choices, &word).ok_or_else(wrong))
            .transpose()
    }

    pub fn connect(&mut self) -> Result<Command, Message> {
        let list = self.list().map_err(|_| message::list_undefined())?.ok_or_else(message::list_missing)?;
        let overrides = Overrides {
            mailbox: self.value(&["ID"], message::bad_mailbox)?,
            batch_id: self.value(&["BATCHID", "BID"], message::bad_batch_id)?,
            one_batch: self.choice(&["ONEBATCH", "OB"], &[("YES", true), ("NO", false), ("Y", true), ("N", false)])?,
            script: self
                .value::<String>(&["ACSCRIPT", "AC_SCRIPT"], message::bad_operand)?
                .map(|name| name.to_ascii_uppercase()),
        };
        match &overrides.batch_id {
            Some(_) if overrides.mailbox.is_none() => return Err(message::batch_id_needs_mailbox()),
            Some(text) => drop(text.parse::<GivenBid>().map_err(message::bad_batch_id)?),
            None if overrides.one_batch == Some(true) => return Err(message::one_batch_needs_id()),
            None => {}
        }
        Ok(Command::Connect(Order { list, overrides }, self.choice(&["ACQUEUE", "ACQ"], Queueing::NAMES)?))
    }

    /// If RULES is there, the one agent that it names.
    pub fn agent(&mut self) -> Result<Option<Option<Agent>>, Message> {
        if self.flag(&["RULES", "RULES=ALL"]) {
            return Ok(Some(None));
        }
        Ok(self.value(&["RULES"], |cause| message::bad_value("RULES", cause))?.map(Some))
    }

    pub fn invocation(&mut self) -> Result<Invocation, Message> {
        match self.agent()?.flatten().ok_or_else(message::invoke_needs_agent)? {
            Agent::EndOfBatch => {
                let numbers = self.value(&["BATCHNUM", "BATCHNO", "BATCH#", "BATCH"], message::no_batches_to_invoke)?;
                let Numbers(first, last) = numbers.ok_or(message::no_batches_to_invoke("give BATCHNUM="))?;
                Ok(Invocation::Batches { first, last })
            }
            Agent::Scheduler => match self.value(&["SELECT"], |cause| message::bad_value("SELECT", cause))? {
                Some(number) => Ok(Invocation::Select(number)),
                None => self
                    .value(&["RULENAME"], message::bad_operand)?
                    .map(|name: String| Invocation::Rule(name.to_ascii_uppercase()))
                    .ok_or_else(message::invoke_needs_rule),
            },
            Agent::Console => {
                let text: String = self
                    .value(&["TEXT", "MSG"], message::bad_operand)?
                    .ok_or(message::bad_value("TEXT", "it is missing"))?;
                Ok(Invocation::Console(unquoted(&text).unwrap_or(text)))
            }
            Agent::Log => Err(message::bad_value("RULES", "only EOB, SCH and CON can be invoked")),
        }
    }

    pub fn stop(&mut self) -> Result<Command, Message> {
        let immediate = self.flag(&["I", "IMMEDIATE", "F", "FORCE"]);
        let thread = self.value::<String>(&["FTPTHRD", "THREAD", "TCPT"], message::bad_operand)?;
        let remote = self.value(&["R", "RMT", "REMOTE"], |cause| message::bad_value("RMT", cause))?;
        let what = match (self.list()?, remote, thread, self.flag(&["FTP"])) {
            (Some(list), None, None, false) => Stopped::List(list),
            (None, Some(remote), None, _) => Stopped::Remote(remote),
            (None, None, Some(thread), _) => Stopped::Thread(thread.to_ascii_uppercase()),
            (None, None, None, true) => Stopped::Ftp,
            _ => return Err(message::bad_stop("GIVE ONE OF L=list, RMT=remote, FTPTHRD=thread, FTP OR RULES=agent")),
        };
        Ok(Command::Stop { what, immediate })
    }

    pub fn settle(&mut self) -> Result<Command, Message> {
        let number = self.value::<String>(&["BATCHNUM", "BATCHNO", "BATCH#", "BATCH"], message::bad_operand)?;
        let number = number.ok_or(message::bad_value("BATCHNUM", "give the batch's number"))?;
        let number = number.trim_start_matches('#').parse().map_err(|cause| message::bad_value("BATCHNUM", cause))?;
        let remote = self.value(&["R", "RMT", "REMOTE"], |cause| message::bad_value("RMT", cause))?;
        let choice = match (self.flag(&["ARRIVED"]), self.flag(&["RESEND"])) {
            (true, false) => Choice::Arrived,
            (false, true) => Choice::Resend,
            _ => return Err(message::bad_value("$$SETTLE", "give either ARRIVED or RESEND")),
        };
        Ok(Command::Settle(number, Settlement { choice, remote, since: None }))
    }

    pub fn deallocate(&mut self) -> Result<Command, Message> {
        let retry = self.choice(&["INUSE"], &[("FAIL", false), ("RETRY", true)])?;
        let utilities = self.choice(&["STOUTL"], &[("ALLOW", true), ("DISALLOW", false)])?;
        match self.volume()? {
            Volume::Vlf(_) if utilities == Some(false) => {
                Err(message::bad_value("STOUTL", "reports always read every VLF"))
            }
            volume => Ok(Command::Deallocate { volume, retry, utilities }),
        }
    }

    pub fn display(&mut self) -> Display {
        let forms = [
            (&["ACQUEUE", "ACQ"][..], Display::Queue),
            (&["LISTNAME", "LISTNAMES"], Display::Lists),
            (&["FTP", "SESSIONS"], Display::Sessions),
            (&["RESOURCES"], Display::Resources),
            (&["DOUBTS"], Display::Doubts),
            (&["NODES"], Display::Nodes),
            (&["BACKUP"], Display::Backup),
            (&["RULES"], Display::Rules),
        ];
        let all = self.flag(&["ALL"]);
        match forms.into_iter().find(|(names, _)| self.flag(names)) {
            Some((_, Display::Resources)) if self.flag(&["D"]) => Display::Resources,
            Some((_, display)) => display,
            None if self.flag(&["FILES"]) => Display::Files { waiting: self.flag(&["PD"]) },
            None if self.flag(&["CERT"]) => Display::Certificates { all: !self.flag(&["SERVER"]) || all },
            None => Display::All,
        }
    }

    /// `FTPON=A,B*`: the commas have made words of the names.
    pub fn trace(&mut self, transfers: bool) -> Result<Command, Message> {
        let words =
            std::mem::take(&mut self.0).join(" ").to_ascii_uppercase().replacen('=', " ", 1).replace(['(', ')'], "");
        let (switch, names) = words.split_once(' ').unwrap_or((&words, "*"));
        let on = match switch {
            "FTPON" | "ON" => true,
            "FTPOFF" | "OFF" => false,
            _ => return Err(message::bad_value("THE TRACE", "use FTPON= or FTPOFF=, with * or the names of remotes")),
        };
        for name in names.split(' ').filter(|name| *name != "*") {
            name.strip_suffix('*')
                .unwrap_or(name)
                .parse::<Name>()
                .map_err(|error| message::bad_value(switch, error))?;
        }
        Ok(Command::Trace { transfers, on, remotes: names.split(' ').map(String::from).collect() })
    }

    pub fn flag_change(&mut self) -> Result<Command, Message> {
        let selection = self.selection()?;
        let on = self.flags(&["ON", "ONFLAGS"], "RDTEM", message::bad_flags_on)?;
        let off = self.flags(&["OFF", "OFFFLAGS"], "RDTEMN", message::bad_flags_off)?;
        match (selection.mailbox == MailboxPattern::ALL, &selection.pattern) {
            _ if !self.0.is_empty() => Err(message::bad_operand(&self.0[0])),
            (true, BidPattern::Any) => Err(message::bad_statflg("GIVE ID= OR BATCHID=")),
            (true, BidPattern::Number(_)) => Err(message::number_needs_mailbox()),
            (true, BidPattern::NameOr(_, other)) if matches!(**other, BidPattern::Number(_)) => {
                Err(message::number_needs_mailbox())
            }
            _ => Change::flags(on, off)
                .map(|change| Command::Flag(selection, change))
                .ok_or_else(|| message::bad_statflg("GIVE ON= OR OFF=, WITH NO FLAG IN BOTH")),
        }
    }
}
