//! The variables that a script is given, and those that each host command sets.

use super::{Kind, session::Session};
use crate::{
    autoconnect::error::Result,
    batch::{BidPattern, Content, MailboxId, unquoted},
    ftp::{options::chosen, wire::TYPES},
    odf::Policy,
    rexx::{Outcome, Variables},
};
use std::net::SocketAddr;

pub type Pairs = Vec<(&'static str, String)>;

/// What a host command leaves for the script.
#[derive(Default)]
pub struct Answer {
    /// HCRC
    pub result: i32,
    pub replies: Vec<String>,
    pub last_code: u16,
    /// A stem, and its lines.
    pub listing: Option<(&'static str, Vec<String>)>,
    pub changing: Pairs,
}

/// The script's side of the variables.
pub struct Pool {
    fixed: Pairs,
    changing: Pairs,
    last: (i32, u16),
    /// MAXRC, for each script that is running, outermost first.
    highest: Vec<u16>,
}

fn set_stem(variables: &mut Variables, stem: &str, lines: &[String]) {
    variables.drop_stem(stem);
    variables.set(&format!("{stem}0"), lines.len().to_string().as_bytes());
    for (number, line) in (1..).zip(lines) {
        variables.set(&format!("{stem}{number}"), line.as_bytes());
    }
}

impl Pool {
    pub fn new(fixed: Pairs, changing: Pairs) -> Self {
        Self { fixed, changing, last: (0, 0), highest: vec![0] }
    }

    fn current(&self) -> Pairs {
        let (highest, depth) = (self.highest.last().unwrap_or(&0), self.highest.len());
        let codes = [
            ("HCRC", self.last.0.to_string()),
            ("LASTRC", format!("{:03}", self.last.1)),
            ("MAXRC", format!("{highest:03}")),
            ("EXECNEST", depth.to_string()),
        ];
        self.changing.iter().cloned().chain(codes).collect()
    }

    pub fn enter(&mut self, depth: usize, variables: &mut Variables) {
        self.highest.resize(depth, 0);
        self.highest.push(0);
        let all = [self.fixed.clone(), self.current()].concat();
        all.iter().for_each(|(name, value)| variables.set(name, value.as_bytes()));
        variables.set("RDXVARS", Vec::from_iter(all.iter().map(|(name, _)| *name)).join(" ").as_bytes());
        set_stem(variables, "REPLY.", &[]);
    }

    /// The caller's own HCRC and LASTRC stay as its last command left them.
    pub fn resume(&mut self, depth: usize, variables: &mut Variables) {
        self.highest.truncate(depth + 1);
        self.changing.iter().for_each(|(name, value)| variables.set(name, value.as_bytes()));
    }

    pub fn apply(&mut self, answer: Answer, variables: &mut Variables) -> Outcome {
        (self.changing, self.last) = (answer.changing, (answer.result, answer.last_code));
        if let Some(highest) = self.highest.last_mut() {
            *highest = answer.last_code.max(*highest);
        }
        self.current().iter().for_each(|(name, value)| variables.set(name, value.as_bytes()));
        set_stem(variables, "REPLY.", &answer.replies);
        if let Some((stem, lines)) = &answer.listing {
            set_stem(variables, stem, lines);
        }
        if answer.result == 0 { Outcome::Done } else { Outcome::Error(answer.result) }
    }
}

fn policy(policy: Policy) -> String {
    format!("{policy:?}").to_ascii_uppercase()
}

impl Session<'_, '_> {
    pub(super) fn fixed_variables(&self, kind: Kind, script: &str) -> Result<Pairs> {
        let (call, overrides) = (&self.call, &self.call.run.overrides);
        let (entry, server, calling) = (call.entry, &call.entry.server, &call.exchange.settings().calling);
        let id = |mailbox: &Option<MailboxId>| mailbox.as_ref().map(ToString::to_string).unwrap_or_default();
        // A prefix keeps its double quotes, which is how PUT knows it for one.
        let bid = overrides
            .batch_id
            .as_ref()
            .map(|text| unquoted(text).filter(|_| text.starts_with('\'')).unwrap_or(text.clone()));
        let is_number = match overrides.pattern() {
            BidPattern::NameOr(_, other) => matches!(*other, BidPattern::Number(_)),
            pattern => matches!(pattern, BidPattern::Number(_)),
        };
        let mut pairs = vec![
            ("BATCH#", bid.clone().filter(|_| is_number).unwrap_or_default()),
            ("BEGINLIST", id(&entry.begin_list)),
            ("BID", bid.unwrap_or_else(|| server.batch_id.to_string())),
            ("DATAMODE", server.data_mode.into()),
            ("DATASTRU", server.data_structure.into()),
            ("DATATYPE", chosen(TYPES, &server.data_type.unwrap_or(Content::Ascii))),
            ("DATATYPE_GIVEN", u8::from(server.data_type.is_some()).to_string()),
            ("DATE", call.exchange.clock.local(call.visit.started).strftime("%y%j").to_string()),
            ("DTDDNAME", call.context.trace.name()),
            ("ENDLIST", id(&entry.end_list)),
            ("ID", id(&overrides.mailbox)),
            ("IDLIST", Vec::from_iter(entry.id_list.iter().map(MailboxId::as_str)).join(",")),
            ("IPADDR", server.host.clone().unwrap_or_default()),
            ("LISTNAME", call.run.list.name.to_string()),
            ("MBXHLQ", calling.qualifier.clone()),
            ("MBXNAME", calling.system_name.clone()),
            ("NEWPASS", call.secret("&NEWPASS", &server.new_password)?),
            ("PASSWORD", call.secret("&PASSWORD", &server.password)?),
            ("PORTNO", format!("{:04}", server.port)),
            ("RECVPATH", server.receive_path.clone().unwrap_or_default()),
            ("RMTNAME", server.name.to_string()),
            ("SCRIPTNAME", script.into()),
            ("SCRIPTTYPE", if kind == Kind::Logon { "L" } else { "A" }.into()),
            ("SEND_BATCHES", overrides.batch_id.clone().unwrap_or("*".into())),
            (
                "SEND_MAILBOXES",
                Vec::from_iter(overrides.mailboxes(&call.run.list, entry).iter().map(MailboxId::as_str)).join(" "),
            ),
            ("SENDPATH", server.send_path.clone().unwrap_or_default()),
            ("SSL_CCC_POLICY", policy(server.ccc_policy)),
            ("SSL_POLICY", policy(server.tls_policy)),
            ("THREADID", call.thread.clone()),
            ("USERID", server.user.clone()),
        ];
        // Without the keyword, a script may be using the bare word as a command.
        if server.account.is_some() {
            pairs.insert(0, ("ACCT", call.secret("&ACCT", &server.account)?));
        }
        Ok(pairs)
    }

    pub(super) fn changing_variables(&self) -> Pairs {
        let counts = self.call.visit.own_counts();
        let mut pairs = vec![
            ("BATCHES_RECEIVED", counts.collected.to_string()),
            ("BATCHES_SENT", counts.sent.to_string()),
            ("BYTES_RECEIVED", counts.bytes_collected.to_string()),
            ("BYTES_SENT", counts.bytes_sent.to_string()),
            ("CNT", self.stores.to_string()),
            ("LOCSCAN", self.call.options.scan.name().into()),
            ("SCAN", self.remote_scan.map_or("", |scan| scan.name()).into()),
        ];
        let ends: [(_, _, Option<SocketAddr>); 4] = [
            ("CLIENT_CNTL_IPADDR", "CLIENT_CNTL_PORTNO", self.control_ends.map(|ends| ends.0)),
            ("SERVER_CNTL_IPADDR", "SERVER_CNTL_PORTNO", self.control_ends.map(|ends| ends.1)),
            ("CLIENT_DATA_IPADDR", "CLIENT_DATA_PORTNO", self.data_ends.map(|ends| ends.0)),
            ("SERVER_DATA_IPADDR", "SERVER_DATA_PORTNO", self.data_ends.map(|ends| ends.1)),
        ];
        for (address, port, end) in ends {
            pairs.push((address, end.map(|end| end.ip().to_string()).unwrap_or_default()));
            pairs.push((port, end.map(|end| end.port().to_string()).unwrap_or_default()));
        }
        pairs
    }
}
