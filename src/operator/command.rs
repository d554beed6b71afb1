//! The text of a `$$` command to its meaning.

use crate::{
    autoconnect::{Order, Overrides},
    batch::{BidPattern, Flags, MailboxPattern, Name, Selection, words},
    ftp::options::choose,
    message::{self, Message},
    odf::Queueing,
    repository::Volume,
};
use std::{fmt::Display, str::FromStr};

const MAX_LINE: usize = 1024;

/// Each may be shortened to any beginning that no other shares.
pub const COMMANDS: &[&str] = &[
    "$$ALLOC",
    "$$CONNECT",
    "$$DALLOC",
    "$$DELACQ",
    "$$DIALOG",
    "$$DIRECTORY",
    "$$DIRECTORY24",
    "$$DISABLE",
    "$$ENABLE",
    "$$LIST",
    "$$SHUTDOWN",
    "$$SPACE",
    "$$STATFLG",
    "$$STOP",
    "$$TRACE",
];
/// These keep their meaning whatever commands are added.
const SHORT_FORMS: &[(&str, &str)] =
    &[("$$DIR", "$$DIRECTORY"), ("$$DIR24", "$$DIRECTORY24"), ("$$SHUT", "$$SHUTDOWN")];

#[derive(Debug, PartialEq)]
pub enum Command {
    Allocate {
        volume: Volume,
        make_current: bool,
    },
    Connect(Order, Option<Queueing>),
    Enable(Name, bool),
    /// `None` is every entry.
    Unqueue(Option<u64>),
    StopList {
        list: Name,
        immediate: bool,
    },
    ListQueue,
    ListNames,
    /// `$$DIALOG`, or with `transfers` `$$TRACE`.
    Trace {
        transfers: bool,
        on: bool,
        remotes: Vec<String>,
    },
    Deallocate(Volume),
    Directory {
        selection: Selection,
        whole_ids: bool,
    },
    List {
        sessions: bool,
        files: bool,
    },
    Shutdown {
        immediate: bool,
    },
    Flag {
        selection: Selection,
        on: Flags,
        off: Flags,
    },
    /// `None` is every file.
    Space(Option<Volume>),
}

impl Command {
    pub fn only_displays(&self) -> bool {
        matches!(self, Self::Directory { .. } | Self::List { .. } | Self::ListQueue | Self::ListNames | Self::Space(_))
    }
}

/// The words after the verb. Each is taken once, and any left over is an error.
struct Operands(Vec<String>);

impl Operands {
    fn flag(&mut self, names: &[&str]) -> bool {
        let place = self.0.iter().position(|word| names.iter().any(|name| word.eq_ignore_ascii_case(name)));
        place.map(|place| self.0.remove(place)).is_some()
    }

    fn value<T: FromStr<Err: Display>>(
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

    fn volume(&mut self) -> Result<Volume, Message> {
        let word = (!self.0.is_empty())
            .then(|| self.0.remove(0))
            .ok_or(message::bad_value("THE FILE", "name a VBQnn or a VLFn"))?;
        word.parse().map_err(|error| message::bad_value("THE FILE", error))
    }

    fn selection(&mut self) -> Result<Selection, Message> {
        let mailbox = self.value(&["ID"], message::bad_mailbox)?.unwrap_or(MailboxPattern::ALL);
        let pattern: Option<BidPattern> = self.value(&["BATCHID", "BID"], message::bad_batch_id)?;
        Ok(Selection::new(mailbox, pattern.unwrap_or_default()))
    }

    /// The flags of `ON=` or `OFF=`: letters of `allowed`, written together.
    fn flags(&mut self, names: &[&str], allowed: &str, invalid: fn() -> Message) -> Result<Flags, Message> {
        let letters = self.value::<String>(names, message::bad_operand)?.unwrap_or_default().to_ascii_uppercase();
        let sound = letters.chars().all(|letter| allowed.contains(letter));
        if sound { Ok(Flags::of(&letters)) } else { Err(invalid()) }
    }

    fn list(&mut self) -> Result<Option<Name>, Message> {
        self.value(&["L", "LIST", "LISTNAME"], |cause| message::bad_value("L", cause))
    }

    fn choice<T: Copy>(&mut self, names: &[&str], choices: &'static [(&str, T)]) -> Result<Option<T>, Message> {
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

    fn connect(&mut self) -> Result<Command, Message> {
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
            Some(text) if text.is_empty() => return Err(message::bad_batch_id("it is empty")),
            Some(text) => drop(text.parse::<BidPattern>().map_err(message::bad_batch_id)?),
            None if overrides.one_batch == Some(true) => return Err(message::one_batch_needs_id()),
            None => {}
        }
        Ok(Command::Connect(Order { list, overrides }, self.choice(&["ACQUEUE", "ACQ"], Queueing::NAMES)?))
    }

    /// `FTPON=A,B*`: the commas have made words of the names.
    fn trace(&mut self, transfers: bool) -> Result<Command, Message> {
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

    fn flag_change(&mut self) -> Result<Command, Message> {
        let selection = self.selection()?;
        let on = self.flags(&["ON", "ONFLAGS"], "RDTEM", message::bad_flags_on)?;
        let off = self.flags(&["OFF", "OFFFLAGS"], "RDTEMN", message::bad_flags_off)?;
        // A batch can be sent many times only if it can be sent.
        let (on, off) = (
            on | Flags::REQUESTABLE.when(on.has(Flags::MULTXMIT)),
            off | Flags::MULTXMIT.when(off.has(Flags::REQUESTABLE)),
        );
        match (selection.mailbox == MailboxPattern::ALL, &selection.pattern) {
            _ if !self.0.is_empty() => Err(message::bad_operand(&self.0[0])),
            (true, BidPattern::Any) => Err(message::bad_statflg("GIVE ID= OR BATCHID=")),
            (true, BidPattern::Number(_)) => Err(message::number_needs_mailbox()),
            (true, BidPattern::NameOr(_, other)) if matches!(**other, BidPattern::Number(_)) => {
                Err(message::number_needs_mailbox())
            }
            _ if on | off == Flags::NONE || on.has_any(off) => {
                Err(message::bad_statflg("GIVE ON= OR OFF=, WITH NO FLAG IN BOTH"))
            }
            _ => Ok(Command::Flag { selection, on, off }),
        }
    }
}

fn verb(word: &str) -> Result<&'static str, Message> {
    let word = format!("$${}", word.trim_start_matches('$').to_ascii_uppercase());
    let fixed = SHORT_FORMS.iter().find(|(short, _)| *short == word).map(|(_, long)| long);
    let begun = Vec::from_iter(COMMANDS.iter().copied().filter(|command| command.starts_with(&word)));
    match (fixed, &begun[..]) {
        (Some(command), _) => Ok(command),
        // `$$DIRECT` means `$$DIRECTORY`, though `$$DIRECTORY24` begins the same.
        (_, [first, rest @ ..]) if word.len() >= 5 && rest.iter().all(|other| other.starts_with(first)) => Ok(first),
        _ => Err(message::unknown_command(word, format_args!("the commands are {}", COMMANDS.join(" ")))),
    }
}

impl FromStr for Command {
    type Err = Message;
    fn from_str(line: &str) -> Result<Self, Message> {
        if line.len() > MAX_LINE {
            return Err(message::unknown_command(format_args!("{line:.20}"), "it is longer than 1024 characters"));
        }
        let mut words = words(line).into_iter();
        let (verb, mut operands) = (verb(&words.next().unwrap_or_default())?, Operands(words.collect()));
        let command = match verb {
            "$$ALLOC" => Self::Allocate { volume: operands.volume()?, make_current: operands.flag(&["C"]) },
            "$$CONNECT" => operands.connect()?,
            "$$ENABLE" | "$$DISABLE" => {
                let list = operands.list()?.ok_or(message::bad_value("L", "name a list"))?;
                Self::Enable(list, verb == "$$ENABLE")
            }
            "$$DELACQ" if operands.flag(&["ALL", "ENTRY=ALL"]) => Self::Unqueue(None),
            "$$DELACQ" => Self::Unqueue(Some(
                operands.value(&["ENTRY"], |_| message::bad_entry())?.ok_or_else(message::bad_entry)?,
            )),
            "$$STOP" => Self::StopList {
                list: operands.list()?.ok_or(message::bad_stop("GIVE L=list"))?,
                immediate: operands.flag(&["I", "IMMEDIATE"]),
            },
            "$$DIALOG" | "$$TRACE" => operands.trace(verb == "$$TRACE")?,
            "$$LIST" if operands.flag(&["ACQUEUE", "ACQ"]) => Self::ListQueue,
            "$$LIST" if operands.flag(&["LISTNAME", "LISTNAMES"]) => Self::ListNames,
            "$$STATFLG" => operands.flag_change()?,
            "$$DALLOC" => Self::Deallocate(operands.volume()?),
            "$$LIST" => {
                let (sessions, files) = (operands.flag(&["FTP"]), operands.flag(&["FILES"]));
                operands.flag(&["ALL"]);
                Self::List { sessions: sessions || !files, files: files || !sessions }
            }
            "$$SHUTDOWN" => Self::Shutdown { immediate: operands.flag(&["I", "IMMEDIATE"]) },
            "$$SPACE" => Self::Space(
                (!operands.flag(&["ALL"]) && !operands.0.is_empty()).then(|| operands.volume()).transpose()?,
            ),
            _ => Self::Directory { selection: operands.selection()?, whole_ids: verb == "$$DIRECTORY" },
        };
        operands.0.first().map_or(Ok(command), |extra| Err(message::bad_operand(extra)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_take_any_case_short_forms_and_either_separator() {
        let parse = |line: &str| line.parse::<Command>().map_err(|message| message.id);
        assert_eq!(
            parse("$$con,l=list1"),
            Ok(Command::Connect(Order { list: "LIST1".parse().unwrap(), overrides: Overrides::default() }, None))
        );
        assert_eq!(
            parse("  $$ALLOC vbq2, c"),
            Ok(Command::Allocate { volume: "VBQ02".parse().unwrap(), make_current: true })
        );
        let selection = Selection::new("A*".parse().unwrap(), BidPattern::Exact("a, b".into()));
        assert_eq!(parse("$$DIRECT BID='a, b' ID=a*"), Ok(Command::Directory { selection, whole_ids: true }));
        let refused = [
            ("", "CMB004I"),
            ("$$D", "CMB004I"),
            ("$$CONNECT", "CMB037I"),
            ("$$CONNECT L=A L=B", "CMB192I"),
            ("$$CONNECT L=A BID=x", "CMB039I"),
            ("$$CONNECT L=A ID=B OB=Y", "CMB197I"),
            ("$$DELACQ ENTRY=x", "CMB213I"),
            ("$$LIST NONSENSE", "CMB192I"),
            ("$$ALLOC VBQ21", "CMB193I"),
            ("$$DIR ID=TOOLONGID", "CMB160I"),
        ];
        for (line, id) in refused {
            assert_eq!(parse(line), Err(id.into()), "{line}");
        }
    }
}
