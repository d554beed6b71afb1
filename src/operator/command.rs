//! The text of a `$$` command to its meaning.

use super::operands::Operands;
use crate::{
    access::Role,
    autoconnect::Order,
    batch::{BatchNumber, Name, Selection, words},
    exchange::{Change, Choice},
    message::{self, Message},
    odf::Queueing,
    repository::Volume,
    rules::{Agent, Invocation},
};
use jiff::Timestamp;
use std::str::FromStr;

const MAX_LINE: usize = 1024;

/// Each command, its operands, and what it does. A verb may be shortened to any beginning that no other shares.
#[rustfmt::skip]
pub const COMMANDS: &[(&str, &str, &str)] = &[
    ("$$ALLOC", "file [C]", "Puts a VBQ or VLF online; with C it becomes the current one"),
    ("$$CONNECT", "L=list [ID=mailbox] [BATCHID=id] [ONEBATCH=YES] [ACSCRIPT=name] [ACQUEUE=Y|N|F]", "Starts a run of a list, and returns at once; `restante console --wait` waits for its end"),
    ("$$DALLOC", "file [INUSE=FAIL|RETRY] [STOUTL=ALLOW|DISALLOW]", "Takes a file offline, so that its batches are not sent. RETRY waits until it is idle; DISALLOW keeps utilities off it too"),
    ("$$DELACQ", "ENTRY=n|ALL", "Deletes queued starts of lists"),
    ("$$DIALOG", "FTPON=names|FTPOFF=names", "Turns dialog traces on or off"),
    ("$$DIRECTORY", "[ID=mailbox] [BATCHID=id]", "Lists batches"),
    ("$$DIRECTORY24", "[ID=mailbox] [BATCHID=id]", "The same, without the lines that have whole batch IDs"),
    ("$$DISABLE", "L=list", "Keeps a list from starting, even after a restart"),
    ("$$DUMP", "[TCPT=thread|RULES]", "Writes every display, or one session's line, to a file in traces/"),
    ("$$ENABLE", "L=list", "Lets a list start again"),
    ("$$HELP", "[command]", "Shows the commands"),
    ("$$INVOKE", "RULES=EOB BATCHNUM=n[-m]|RULES=SCH SELECT=n|RULES=SCH RULENAME=name|RULES=CON TEXT='text'", "Runs an agent's rule now"),
    ("$$LIST", "[ALL|FTP|SESSIONS|FILES [PD]|ACQUEUE|DOUBTS|LISTNAME|RULES|CERT [SERVER]|BACKUP|RESOURCES|NODES]", "Shows the state of the server"),
    ("$$REFRESH", "ODF|FILES|RULES[=agent]", "Takes in a changed ODF, certificates and rules, without dropping a session; or only the rules"),
    ("$$SETTLE", "BATCHNUM=n ARRIVED|RESEND [RMT=remote]", "Settles a batch in doubt, and all that went in its file: the partner has it, or it is to be sent again"),
    ("$$SHUTDOWN", "[I]", "Lets transfers finish and stops; with I, breaks them off"),
    ("$$SPACE", "[file|ALL]", "Shows how full the files are"),
    ("$$SPACEX", "[file|ALL]", "The same as a table, with the disk's free space"),
    ("$$START", "FTP|RULES[=agent]", "Undoes $$STOP"),
    ("$$STATFLG", "ID=mailbox [BATCHID=id] [ON=flags] [OFF=flags]", "Changes the flags R, D, T, E and M. OFF=T offers a batch again, and OFF=N releases a held one"),
    ("$$STOP", "L=list|RMT=remote|FTPTHRD=thread|FTP|RULES[=agent] [I]", "Ends a run or sessions after the file in progress; with I, at once. FTP ends all, and admits none until $$START"),
    ("$$TRACE", "FTPON=names|FTPOFF=names", "Turns traces of transfers on or off"),
];
/// These keep their meaning whatever commands are added.
const SHORT_FORMS: &[(&str, &str)] = &[
    ("$$DIR", "$$DIRECTORY"),
    ("$$DIR24", "$$DIRECTORY24"),
    ("$$SHUT", "$$SHUTDOWN"),
    ("$$STA", "$$STATFLG"),
    ("$$?", "$$HELP"),
];
const MAINFRAME_VERBS: &[&str] = &["$$A", "$$ABORT", "$$CHG", "$$ODFUNLK", "$$SER", "$$SERVER"];
const MAINFRAME_OPERANDS: &str = "RULES=WKT LINES LINE LINEID SNA APPC STORMAP ODFLOCK MODE BLOCK CMP TRUNC TRANSPAR \
    VSAM VA2C A2C EXIT APO APQ CP CPTT PR RPC RPS RPE RPL RPW TCPSCH TCPSCHRMT";

#[derive(Debug, PartialEq)]
pub enum Command {
    Allocate {
        volume: Volume,
        make_current: bool,
    },
    Deallocate {
        volume: Volume,
        retry: Option<bool>,
        utilities: Option<bool>,
    },
    Connect(Order, Option<Queueing>),
    Enable(Name, bool),
    /// `None` is every entry.
    Unqueue(Option<u64>),
    Stop {
        what: Stopped,
        immediate: bool,
    },
    StartFtp,
    /// `$$DIALOG`, or with `transfers` `$$TRACE`.
    Trace {
        transfers: bool,
        on: bool,
        remotes: Vec<String>,
    },
    Directory {
        selection: Selection,
        whole_ids: bool,
    },
    List(Display),
    Dump {
        thread: Option<String>,
    },
    Help(Option<&'static str>),
    Invoke(Invocation),
    /// `None` is every agent.
    RunRules(Option<Agent>, bool),
    RefreshRules(Option<Agent>),
    RefreshOdf,
    RefreshFiles,
    Shutdown {
        immediate: bool,
    },
    Flag(Selection, Change),
    Settle(BatchNumber, Settlement),
    /// `None` is every file.
    Space {
        only: Option<Volume>,
        table: bool,
    },
}

/// An operator's decision about the file that a batch went in.
#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Settlement {
    pub choice: Choice,
    /// Needed only for a batch flagged M that is in doubt at several remotes.
    #[schema(value_type = Option<String>)]
    pub remote: Option<Name>,
    /// The `since` of the doubt that was decided on. If the batch is in doubt from another send, nothing is done.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub since: Option<Timestamp>,
}

#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Stopped {
    List(Name),
    Remote(Name),
    Thread(String),
    Ftp,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Display {
    All,
    Sessions,
    Files { waiting: bool },
    Queue,
    Doubts,
    Lists,
    Certificates { all: bool },
    Backup,
    Rules,
    Resources,
    Nodes,
}

impl Command {
    pub fn only_displays(&self) -> bool {
        matches!(self, Self::Directory { .. } | Self::List(_) | Self::Help(_) | Self::Space { .. })
    }
}

/// The least role that may give this command from the web console.
pub fn role_for(line: &str) -> Result<Role, Message> {
    Ok(match line.parse::<Command>()? {
        command if command.only_displays() => Role::Viewer,
        Command::Stop { what: Stopped::Ftp, .. } => Role::Admin,
        Command::Connect(..)
        | Command::Enable(..)
        | Command::Unqueue(_)
        | Command::Flag(..)
        | Command::Settle(..)
        | Command::Stop { .. }
        | Command::Trace { .. }
        | Command::Dump { .. } => Role::Operator,
        _ => Role::Admin,
    })
}

fn verb(word: &str) -> Result<&'static str, Message> {
    let word = format!("$${}", word.trim_start_matches('$').to_ascii_uppercase());
    let fixed = SHORT_FORMS.iter().find(|(short, _)| *short == word).map(|(_, long)| long);
    let begun = Vec::from_iter(COMMANDS.iter().map(|(verb, ..)| *verb).filter(|verb| verb.starts_with(&word)));
    match (fixed, &begun[..]) {
        (Some(command), _) => Ok(command),
        // `$$DIRECT` means `$$DIRECTORY`, though `$$DIRECTORY24` begins the same.
        (_, [first, rest @ ..]) if word.len() >= 5 && rest.iter().all(|other| other.starts_with(first)) => Ok(first),
        _ if MAINFRAME_VERBS.contains(&word.as_str()) => Err(message::mainframe_only(word)),
        _ => Err(message::unknown_command(word, "$$HELP shows the commands")),
    }
}

pub fn is_connect(line: &str) -> bool {
    words(line).first().is_some_and(|word| verb(word) == Ok("$$CONNECT"))
}

/// The keywords that may follow a verb, for completion.
pub fn operand_words(word: &str) -> Vec<&'static str> {
    let syntax = COMMANDS.iter().find(|(name, ..)| verb(word) == Ok(name)).map_or("", |(_, syntax, _)| syntax);
    let words = syntax.split([' ', '|', '[', ']']).map(|word| word.split_inclusive('=').next().unwrap_or(""));
    words.filter(|word| word.starts_with(|c: char| c.is_ascii_uppercase())).collect()
}

fn is_for_mainframe(operand: &str) -> bool {
    let name = operand.split('=').next().unwrap_or("").to_ascii_uppercase();
    let name = name.strip_suffix("OFF").or(name.strip_suffix("ON")).unwrap_or(&name);
    MAINFRAME_OPERANDS.split(' ').any(|known| known == name || known.eq_ignore_ascii_case(operand))
}

impl FromStr for Command {
    type Err = Message;
    fn from_str(line: &str) -> Result<Self, Message> {
        if line.len() > MAX_LINE {
            return Err(message::unknown_command(format_args!("{line:.20}"), "it is longer than 1024 characters"));
        }
        let mut words = words(line).into_iter();
        let (verb, mut operands) = (verb(&words.next().unwrap_or_default())?, Operands(words.collect()));
        // After FTPON= come the names of remotes, which may be anything.
        let mut keywords = operands.0.iter().take_while(|word| !word.to_ascii_uppercase().starts_with("FTPO"));
        if let Some(operand) = keywords.find(|word| is_for_mainframe(word)) {
            return Err(message::mainframe_only(format_args!("{verb} {operand}")));
        }
        let takes_agent = matches!(verb, "$$START" | "$$STOP" | "$$REFRESH" | "$$DUMP");
        let agent = if takes_agent { operands.agent()? } else { None };
        let command = match verb {
            "$$START" | "$$STOP" if let Some(agent) = agent => Self::RunRules(agent, verb == "$$START"),
            "$$REFRESH" if let Some(agent) = agent => Self::RefreshRules(agent),
            "$$INVOKE" => Self::Invoke(operands.invocation()?),
            "$$ALLOC" => Self::Allocate { volume: operands.volume()?, make_current: operands.flag(&["C"]) },
            "$$CONNECT" => operands.connect()?,
            "$$DALLOC" => operands.deallocate()?,
            "$$DELACQ" if operands.flag(&["ALL", "ENTRY=ALL"]) => Self::Unqueue(None),
            "$$DELACQ" => Self::Unqueue(Some(
                operands.value(&["ENTRY"], |_| message::bad_entry())?.ok_or_else(message::bad_entry)?,
            )),
            "$$DIALOG" | "$$TRACE" => operands.trace(verb == "$$TRACE")?,
            "$$DUMP" => {
                operands.flag(&["ALL"]);
                Self::Dump { thread: operands.value(&["TCPT", "FTPTHRD"], message::bad_operand)? }
            }
            "$$ENABLE" | "$$DISABLE" => {
                let list = operands.list()?.ok_or(message::bad_value("L", "name a list"))?;
                Self::Enable(list, verb == "$$ENABLE")
            }
            "$$HELP" => Self::Help(operands.0.pop().map(|word| self::verb(&word)).transpose()?),
            "$$LIST" => Self::List(operands.display()),
            "$$REFRESH" if operands.flag(&["ODF"]) => Self::RefreshOdf,
            "$$REFRESH" if operands.flag(&["FILES"]) => Self::RefreshFiles,
            "$$REFRESH" => return Err(message::bad_refresh()),
            "$$SETTLE" => operands.settle()?,
            "$$SHUTDOWN" => Self::Shutdown { immediate: operands.flag(&["I", "IMMEDIATE"]) },
            "$$SPACE" | "$$SPACEX" => Self::Space {
                only: (!operands.flag(&["ALL"]) && !operands.0.is_empty()).then(|| operands.volume()).transpose()?,
                table: verb == "$$SPACEX",
            },
            "$$START" if operands.flag(&["FTP"]) => Self::StartFtp,
            "$$START" => return Err(message::bad_value("$$START", "give FTP or RULES=agent")),
            "$$STATFLG" => operands.flag_change()?,
            "$$STOP" => operands.stop()?,
            _ => Self::Directory { selection: operands.selection()?, whole_ids: verb == "$$DIRECTORY" },
        };
        operands.0.first().map_or(Ok(command), |extra| Err(message::bad_operand(extra)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{autoconnect::Overrides, batch::BidPattern};

    #[test]
    fn the_manual_lists_every_command() {
        let row = |(verb, operands, help): &(&str, &str, &str)| {
            format!("| `{verb} {}` | {} |\n", operands.replace('|', "\\|"), help.replace('$', "\\$"))
        };
        let table = format!("| Command | What it does |\n|---|---|\n{}", String::from_iter(COMMANDS.iter().map(row)));
        crate::scenarios::generated_ending("console", "operator::command", &table);
    }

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
            ("$$LIST LINES", "RST045I"),
            ("$$trace vsamon", "RST045I"),
            ("$$ODFUNLK", "RST045I"),
            ("$$STOP", "CMB180I"),
            ("$$SETTLE ARRIVED", "CMB193I"),
            ("$$SETTLE BATCHNUM=1", "CMB193I"),
            ("$$SETTLE BATCHNUM=1 ARRIVED RESEND", "CMB193I"),
            ("$$LIST NONSENSE", "CMB192I"),
            ("$$ALLOC VBQ21", "CMB193I"),
            ("$$DIR ID=TOOLONGID", "CMB160I"),
        ];
        for (line, id) in refused {
            assert_eq!(parse(line), Err(id.into()), "{line}");
        }
    }
}
