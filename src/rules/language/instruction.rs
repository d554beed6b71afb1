//! The instructions of a rule, and their parameters.

use super::{
    Agent, Context,
    parameters::{Parameters, word_of},
    scan::{Statement, Value},
    template::{Field, Symbol, Template},
};
use crate::{
    batch::{Flags, MailboxId},
    exchange::Change,
    odf::{self, Findings, Secret},
};
use hyper::Uri;
use std::time::Duration;

const PROGRAM: &str = "ARGS|PARM TIMEOUT";
const ROUTE: &str = "PROC PROCDSN PNODE PNODEID SNODE SNODEID TODSN FTYPE PROFDSN NETMAP NEWNAME PRTY|PRIORITY CNFMFIL \
                     RPTSFIL CLASS CASE ESF NOTIFY SIGNONUID LOCAPPL LOGMODE MBAPPL BUFSIZE|BUFFSIZE MAILBOXUID \
                     TRANSPORT ODISP ODCB OBLKSIZE ODSORG OLRECL ORECFM OSPACE OUNIT TIMEOUT";
/// ROUTE's parameters that hold a password.
pub const CREDENTIALS: [&str; 4] = ["PNODEID", "SNODEID", "SIGNONUID", "MAILBOXUID"];

/// Each instruction with its keywords, beside ERROR.
pub const INSTRUCTIONS: &[(&str, &[&str])] = &[
    ("COMMAND", &["TEXT"]),
    ("EXECUTE", &["PROGRAM|PGM", PROGRAM]),
    ("FORWARD", &["ID|TO MULTXMIT"]),
    ("MESSAGE", &["TEXT ROUTCODE DESCCODE CONEVENT"]),
    ("NOP", &[]),
    ("ROUTE", &[ROUTE]),
    ("SNMPTRAP", &["TEXT IPADDR PORT GROUP1 GROUP2 COMMUNITY OID"]),
    ("STATFLG", &["ONFLAGS|ON OFFFLAGS|OFF"]),
    ("SUBMIT", &["MEMBER|PROGRAM", PROGRAM]),
    ("WAKEUP", &["CICSDEFN CICSSYSID CICSPGMNM CICSTRANID CICSTERMID CICSUSER"]),
    ("WEBHOOK", &["URL SECRET TEXT RETRY DELAY TIMEOUT"]),
];

/// Net-SNMP's arc for private experiments, since Restante has no enterprise number.
const DEFAULT_OID: [u32; 9] = [1, 3, 6, 1, 4, 1, 8072, 9999, 9999];

pub struct Instruction {
    pub verb: String,
    pub action: Action,
    /// ERROR=QUIT
    pub quit_on_error: bool,
}

pub enum Action {
    Command(Template),
    Message { text: Template, to_console_agent: bool },
    Flag(Change),
    Run { program: String, arguments: Vec<Template>, time: Option<Duration> },
    Trap(Trap),
    Route(Route),
    Webhook(Webhook),
    Forward { to: MailboxId, multxmit: bool },
    Nothing,
}

pub struct Trap {
    pub text: Template,
    pub host: String,
    pub port: u16,
    pub community: Secret,
    pub oid: Vec<u32>,
    /// GROUP1, with ALARM as 1 and STATUS as 2, and GROUP2.
    pub groups: [u32; 2],
}

pub struct Route {
    pub parameters: Vec<(&'static str, Template)>,
    pub credentials: Vec<(&'static str, String, Option<Secret>)>,
    pub time: Option<Duration>,
}

pub struct Webhook {
    pub url: Uri,
    pub secret: Secret,
    pub text: Option<Template>,
    pub retries: u32,
    pub delay: Duration,
    pub time: Duration,
}

impl Action {
    pub fn fields(&self) -> Vec<&Field> {
        let templates = match self {
            Self::Command(text) | Self::Message { text, .. } | Self::Trap(Trap { text, .. }) => vec![text],
            Self::Run { arguments, .. } => arguments.iter().collect(),
            Self::Route(route) => route.parameters.iter().map(|(_, value)| value).collect(),
            Self::Webhook(webhook) => webhook.text.iter().collect(),
            Self::Flag(_) | Self::Forward { .. } | Self::Nothing => Vec::new(),
        };
        templates.into_iter().flat_map(Template::fields).collect()
    }
}

struct Reader<'a> {
    given: Parameters<'a>,
    context: &'a Context<'a>,
}

impl Instruction {
    pub(super) fn parse(statement: &Statement, context: &Context, findings: &mut Findings) -> Option<Self> {
        let (verb, keywords) = INSTRUCTIONS.iter().find(|(verb, _)| *verb == statement.verb)?;
        let mut given = Parameters::bind(statement, &[keywords, &["ERROR"][..]].concat(), findings);
        let quit_on_error = given.word("ERROR", "CMR029E", &["CONTINUE", "QUIT"]) == Some("QUIT");
        let mut reader = Reader { given, context };
        let action = match (*verb, context.agent) {
            ("COMMAND", _) => reader.command(),
            ("MESSAGE", _) => reader.message(),
            ("EXECUTE", _) => reader.run("PROGRAM"),
            ("SUBMIT", _) => reader.run("MEMBER"),
            ("SNMPTRAP", _) => reader.trap(),
            ("WEBHOOK", _) => reader.webhook(),
            ("STATFLG", Agent::EndOfBatch | Agent::Log) => reader.flag(),
            ("ROUTE", Agent::EndOfBatch) => reader.route(),
            ("FORWARD", Agent::EndOfBatch) => reader.forward(),
            ("NOP", _) => Some(Action::Nothing),
            ("WAKEUP", _) => {
                reader.given.warning("", "WAKEUP is for CICS and does nothing here; WEBHOOK can take its place");
                Some(Action::Nothing)
            }
            (_, agent) => {
                reader.given.error("", format!("CMR001E {verb} is not an instruction of the {agent} agent"));
                None
            }
        };
        Some(Self { verb: statement.verb.clone(), action: action?, quit_on_error })
    }
}

fn suits(symbol: Symbol, agent: Agent) -> bool {
    use Symbol::*;
    match symbol {
        Clock(_) | EventId | Rule | System => true,
        Mailbox | Number | BatchId | Bytes | Remote | List => matches!(agent, Agent::EndOfBatch | Agent::Log),
        FileName | Status => agent == Agent::EndOfBatch,
        RecordType | Function | FailCode | LogText => agent == Agent::Log,
        Message | Word(_) => agent == Agent::Console,
    }
}

/// The `$$` command in `text`, without the `F jobname,` that carried it on z/OS.
fn own_command(text: &str) -> Option<&str> {
    let modified = || {
        let (verb, rest) = text.trim_start().split_once(' ')?;
        ["F", "MODIFY"].contains(&&*verb.to_ascii_uppercase()).then_some(rest.split_once(',')?.1)
    };
    Some(modified().unwrap_or(text).trim()).filter(|command| command.starts_with("$$"))
}

fn web_address(text: &str) -> Option<Uri> {
    let url: Uri = text.parse().ok()?;
    let authority = url.authority().filter(|authority| !authority.as_str().contains('@'))?;
    let port_is_sound = authority.port_u16().is_some() || authority.as_str() == authority.host();
    (matches!(url.scheme_str()?, "http" | "https") && !authority.host().is_empty() && port_is_sound).then_some(url)
}

fn object_id(text: &str) -> Option<Vec<u32>> {
    let arcs: Vec<u32> = text.trim_start_matches('.').split('.').map(|arc| arc.parse().ok()).collect::<Option<_>>()?;
    matches!(arcs[..], [0..=2, 0..=39, ..] if arcs.len() <= 100).then_some(arcs)
}

impl Reader<'_> {
    fn template(&mut self, value: &Value) -> Option<Template> {
        let (findings, agent) = (&mut *self.given.findings, self.context.agent);
        let template = Template::parse(&value.text).inspect_err(|cause| {
            findings.error(value.at, format!("CMR047E {cause}"));
        });
        let template = template.ok()?;
        for field in template.fields().filter(|field| !suits(field.symbol, agent)) {
            findings.error(value.at, format!("CMR048E the {agent} agent has no value for &{}", field.name));
        }
        Some(template)
    }

    fn text(&mut self) -> Option<Template> {
        let value = self.given.value("TEXT")?;
        self.template(value)
    }

    fn seconds(&mut self, keyword: &str, most: u32) -> Option<Duration> {
        self.given.number(keyword, "CMR015E", 1..=most).map(|seconds| Duration::from_secs(seconds.into()))
    }

    fn command(&mut self) -> Option<Action> {
        self.given.require(&["TEXT"]);
        let value = self.given.value("TEXT")?;
        let command = own_command(&value.text);
        if command.is_none() {
            self.given.warning("TEXT", "this is not a $$ command, so it will fail; EXECUTE runs a program");
        }
        let text = command.unwrap_or(&value.text);
        if text.trim_start().split([' ', ',']).next().is_some_and(|verb| verb.contains('&')) {
            self.given.error("TEXT", "CMR047E a symbol cannot choose the command");
        }
        self.template(&Value { text: text.into(), ..value.clone() }).map(Action::Command)
    }

    fn message(&mut self) -> Option<Action> {
        self.given.require(&["TEXT"]);
        for keyword in ["ROUTCODE", "DESCCODE"] {
            let code = |text: &str| text.parse::<u8>().ok().filter(|code| (1..=16).contains(code));
            self.given.many(keyword, ("CMR036E", "a number from 1 to 16"), code);
        }
        let to_console_agent = self.given.yes("CONEVENT", "CMR011E") == Some(true);
        Some(Action::Message { text: self.text()?, to_console_agent })
    }

    fn flag(&mut self) -> Option<Action> {
        const NAMES: [&str; 5] = ["REQUESTABLE", "DELETED", "TRANSMITTED", "EXTRACTED", "MULTXMIT"];
        let read = |text: &str| match word_of(text, &NAMES) {
            Some(name) => Some(Flags::of(&name[..1])),
            None => Some(text.to_ascii_uppercase())
                .filter(|all| all.chars().all(|c| "RDTEM".contains(c)))
                .map(|all| Flags::of(&all)),
        };
        let [on, off] = ["ONFLAGS", "OFFFLAGS"].map(|keyword| {
            let flags = self.given.many(keyword, ("CMR118E", "some of R, D, T, E and M"), read);
            flags.into_iter().fold(Flags::NONE, |all, one| all | one)
        });
        let change = Change::flags(on, off);
        if !self.given.has("OFFFLAGS") {
            self.given.require(&["ONFLAGS"]);
        } else if change.is_none() && off != Flags::NONE {
            self.given.error("OFFFLAGS", "CMR117E a flag cannot be turned both on and off, and M needs R");
        }
        change.map(Action::Flag)
    }

    fn run(&mut self, keyword: &str) -> Option<Action> {
        self.given.require(&[keyword]);
        let arguments = self.given.values("ARGS").iter().filter_map(|value| self.template(value)).collect();
        let time = self.seconds("TIMEOUT", 86_400);
        let program =
            self.given.one(keyword, ("CMR004E", "the name of a file in programs/, with no path"), odf::site_file)?;
        if let Err(cause) = (self.context.find_program)(&program) {
            self.given.warning(keyword, format!("{cause}, so this instruction will fail"));
        }
        Some(Action::Run { program, arguments, time })
    }

    fn trap(&mut self) -> Option<Action> {
        self.given.require(&["TEXT", "IPADDR"]);
        let (text, given) = (self.text(), &mut self.given);
        let is_host = |text: &str| text.chars().all(|c| c.is_ascii_alphanumeric() || ".:-_".contains(c));
        let host =
            given.one("IPADDR", ("CMR004E", "an address or a host name"), |text| is_host(text).then(|| text.into()));
        let port = given.number("PORT", "CMR112E", 1..=65_535).map_or(162, |port| port as u16);
        let alarm = given.word("GROUP1", "CMR113E", &["ALARM", "STATUS"]) != Some("STATUS");
        let groups = [if alarm { 1 } else { 2 }, given.number("GROUP2", "CMR114E", 1..=9999).unwrap_or(1)];
        let community = given.one("COMMUNITY", ("CMR011E", "a name, env:NAME or file:PATH"), odf::secret);
        let community = community.unwrap_or(Secret::Literal("public".into()));
        let oid =
            given.one("OID", ("CMR011E", "numbers with dots between them"), object_id).unwrap_or(DEFAULT_OID.into());
        Some(Action::Trap(Trap { text: text?, host: host?, port, community, oid, groups }))
    }

    fn webhook(&mut self) -> Option<Action> {
        self.given.require(&["URL", "SECRET"]);
        let url = self.given.one("URL", ("CMR011E", "an http or https URL with no user name in it"), web_address);
        let kept_apart = |text: &str| odf::secret(text).filter(|secret| !matches!(secret, Secret::Literal(_)));
        let secret = self.given.one("SECRET", ("CMR011E", "env:NAME or file:PATH"), kept_apart);
        Some(Action::Webhook(Webhook {
            text: self.text(),
            retries: self.given.number("RETRY", "CMR015E", 0..=99).unwrap_or(5),
            delay: self.seconds("DELAY", 600).unwrap_or(Duration::from_secs(2)),
            time: self.seconds("TIMEOUT", 600).unwrap_or(Duration::from_secs(30)),
            url: url?,
            secret: secret?,
        }))
    }

    fn forward(&mut self) -> Option<Action> {
        self.given.require(&["ID"]);
        let multxmit = self.given.yes("MULTXMIT", "CMR011E") == Some(true);
        Some(Action::Forward { to: self.given.name("ID")?, multxmit })
    }

    fn check_route(&mut self) {
        let given = &mut self.given;
        given.require(&["TODSN"]);
        if given.has("PROC") == given.has("PROCDSN") {
            given.error("PROCDSN", "CMR100E ROUTE needs PROC or PROCDSN, and not both");
        }
        let needs = [
            ("CMR104E", "MBAPPL", "LOCAPPL"),
            ("CMR105E", "LOCAPPL", "MBAPPL"),
            ("CMR106E", "LOCAPPL", "LOGMODE"),
            ("CMR107E", "MBAPPL", "MAILBOXUID"),
        ];
        for (id, one, other) in needs {
            if given.has(one) && !given.has(other) {
                given.error(one, format!("{id} {one} needs {other}"));
            }
        }
        given.yes("ESF", "CMR123E");
        given.number("PRTY", "CMR015E", 1..=15);
        given.number("CLASS", "CMR015E", 1..=255);
        given.number("BUFSIZE", "CMR110E", 1..=99_999);
        let transport = Vec::from_iter(given.values("TRANSPORT").iter().map(|value| value.text.to_ascii_uppercase()));
        match &Vec::from_iter(transport.iter().map(String::as_str))[..] {
            [] | ["SNA"] => {}
            ["TCP", port, _] if port.parse::<u16>().is_ok() => {}
            ["TCP", ..] => given.error("TRANSPORT", "CMR102E write TRANSPORT=TCP,port,address"),
            _ => given.error("TRANSPORT", "CMR101E TRANSPORT must be SNA or TCP"),
        }
        if self.context.settings.agents.route_program.is_none() {
            given
                .warning("", "ROUTE will fail: name the program that submits to Connect:Direct in RULES_ROUTE_PROGRAM");
        }
    }

    fn route(&mut self) -> Option<Action> {
        self.check_route();
        let keeps_case = self.given.yes("CASE", "CMR099E") == Some(true);
        let cased = |text: &str| if keeps_case { text.into() } else { text.to_uppercase() };
        let mut route =
            Route { parameters: Vec::new(), credentials: Vec::new(), time: self.seconds("TIMEOUT", 86_400) };
        for (keyword, parameter) in self.given.given.clone() {
            let texts = Vec::from_iter(parameter.values.iter().map(|value| value.text.as_str()));
            if CREDENTIALS.contains(&keyword) {
                if texts.len() > 2 {
                    self.given.error(keyword, format!("CMR019E write {keyword}=(user,password)"));
                }
                let password = texts.get(1).and_then(|text| odf::secret(text)).map(|secret| match secret {
                    Secret::Literal(text) => Secret::Literal(cased(&text)),
                    elsewhere => elsewhere,
                });
                route.credentials.push((keyword, cased(texts[0]), password));
            } else if !["ERROR", "TIMEOUT"].contains(&keyword) {
                let text = if parameter.listed { format!("({})", texts.join(",")) } else { texts.join(",") };
                let value = self.template(&Value { text: cased(&text), ..parameter.values[0].clone() });
                route.parameters.extend(value.map(|value| (keyword, value)));
            }
        }
        Some(Action::Route(route))
    }
}
