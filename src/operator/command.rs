//! The text of a `$$` command to its meaning.

use crate::{
    batch::{BidPattern, Flags, MailboxPattern, Name, Selection, words},
    message::{self, Message},
    repository::Volume,
};
use std::{fmt::Display, str::FromStr};

const MAX_LINE: usize = 1024;

/// Each may be shortened to any beginning that no other shares.
pub const COMMANDS: &[&str] = &[
    "$$ALLOC",
    "$$CONNECT",
    "$$DALLOC",
    "$$DIRECTORY",
    "$$DIRECTORY24",
    "$$LIST",
    "$$SHUTDOWN",
    "$$SPACE",
    "$$STATFLG",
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
    Connect(Name),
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
        matches!(self, Self::Directory { .. } | Self::List { .. } | Self::Space(_))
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
            "$$CONNECT" => Self::Connect(
                operands
                    .value(&["L", "LIST", "LISTNAME"], |_| message::list_undefined())?
                    .ok_or_else(message::list_missing)?,
            ),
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
        assert_eq!(parse("$$con,l=list1"), Ok(Command::Connect("LIST1".parse().unwrap())));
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
            ("$$LIST NONSENSE", "CMB192I"),
            ("$$ALLOC VBQ21", "CMB193I"),
            ("$$DIR ID=TOOLONGID", "CMB160I"),
        ];
        for (line, id) in refused {
            assert_eq!(parse(line), Err(id.into()), "{line}");
        }
    }
}
