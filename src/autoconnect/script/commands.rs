//! Host commands that go to the server and move no file.

use super::{
    link::Link,
    session::{Done, Fault, Session, rejected},
    verbs::{self, Verb},
};
use crate::{
    batch::Scan,
    ftp::{
        client,
        options::choose,
        wire::{MODES, Mode, Representation, STRUCTURES, TYPES},
    },
    repository::Function,
    transport,
};

/// The most names that MGET, MPUT and MDELETE take.
const MAX_NAMES: usize = 16;

/// Between `least` and `most` operands.
pub fn operands(text: &str, least: usize, most: usize) -> Done<Vec<&str>> {
    match verbs::operands(text) {
        None => rejected(601, "Command rejected. Unpaired quote."),
        Some(all) if all.len() < least => rejected(601, "Command rejected. Filename required."),
        Some(all) if all.len() > most => rejected(601, "Syntax error. Too many parameters."),
        Some(all) => Ok(all),
    }
}

pub fn names(text: &str) -> Done<Vec<&str>> {
    operands(text, 1, MAX_NAMES)
}

fn scan_setting(text: &str) -> Option<Scan> {
    text.to_ascii_uppercase().split([' ', ',']).filter_map(|word| Scan::parse(word.strip_prefix("SCAN=")?)).next_back()
}

impl Session<'_, '_> {
    pub async fn open(&mut self, address: &str) -> Done {
        self.logs_on_itself = false;
        let usual = self.call.entry.server.usual_port();
        let mut parts = address.split([',', ' ']).filter(|part| !part.is_empty());
        let (host, port) =
            (parts.next(), parts.next().map_or(Some(usual), |port| port.parse().ok().filter(|port| *port > 0)));
        let connected = match host.zip(port).filter(|_| parts.next().is_none()) {
            Some((host, port)) => self.call.connect(host, port).await,
            None => Err(crate::autoconnect::error::Error::Definition("Invalid IP Address or Port.".into())),
        };
        let call = &self.call;
        let client = connected.map_err(|error| {
            call.visit
                .log(call.visit.detail(Function::Conn).failed(error.failure()).saying(call.context.masked(&error)));
            Fault::Unopened(error)
        })?;
        (self.way, self.typed, self.is_mainframe) = (Representation::default(), false, None);
        self.in_receive_path = false;
        let client = self.client.insert(Link::new(client, &self.call.context));
        client.keep_alive(self.call.options.keep_alive);
        let (host, port) = host.zip(port).unwrap_or_default();
        client.greet(host, port);
        let server = &self.call.entry.server;
        let is_own = (server.host.as_deref(), server.port) == (Some(host), port);
        (self.logons, self.way_here) = (Vec::from_iter((!is_own).then(|| format!("{host},{port}"))), String::new());
        Ok(())
    }

    /// A name as this server is to get it.
    pub async fn foreign(&mut self, client: &mut Link, operand: &str) -> Done<String> {
        if !client.is_mailbox() && verbs::is_data_set_name(operand) && self.is_mainframe.is_none() {
            let _quiet = self.call.context.transcript.quiet();
            self.is_mainframe = Some(client.command("SYST", "").await?.text().starts_with("MVS"));
        }
        let is_data_set = self.is_mainframe == Some(true) && verbs::is_data_set_name(operand);
        Ok(verbs::foreign(operand, client.is_mailbox() || is_data_set))
    }

    /// Tells whether the reply says "logged on".
    pub async fn on_connection(&mut self, client: &mut Link, verb: Verb, rest: &str) -> Done<bool> {
        match verb {
            Verb::Plain(verb) => return self.pass_on(client, verb, rest).await,
            // For a proxy, which now calls the real server.
            Verb::Open => return self.pass_on(client, "OPEN", rest).await,
            Verb::Quit => return self.pass_on(client, "QUIT", "").await,
            Verb::Type(code) => return self.pass_on(client, "TYPE", code).await,
            Verb::Quote => {
                let (verb, rest) = verbs::first_word(rest);
                return match verb.to_ascii_uppercase().as_str() {
                    "" => rejected(601, "Command rejected. QUOTE needs a command."),
                    "AUTH" | "CCC" | "PBSZ" | "PROT" => rejected(601, "Command rejected. Not allowed from script."),
                    "REIN" if client.is_protected() => rejected(601, "Command rejected. Not allowed from script."),
                    "REST" if rest.parse() != Ok(0) => rejected(601, "Command rejected. A batch is moved only whole."),
                    known @ ("USER" | "PASS" | "ACCT" | "TYPE" | "MODE" | "STRU" | "SITE" | "CWD" | "REIN") => {
                        self.pass_on(client, known, rest).await
                    }
                    _ => self.pass_on(client, verb, rest).await,
                };
            }
            Verb::OnFile(_) if rest.is_empty() => rejected(601, "Command rejected. Filename required.")?,
            Verb::OnFile(verb) => {
                let name = self.foreign(client, rest).await?;
                self.pass_on(client, verb, &name).await?;
            }
            Verb::Mdelete => {
                for name in names(rest)? {
                    let name = self.foreign(client, name).await?;
                    self.pass_on(client, "DELE", &name).await?;
                }
            }
            Verb::Rename => {
                let names = operands(rest, 2, 2)?;
                let (from, to) = (self.foreign(client, names[0]).await?, self.foreign(client, names[1]).await?);
                client.rename(self.earlier_names.get(&from).unwrap_or(&from), &to).await?;
            }
            _ => self.transfer(client, verb, rest).await?,
        }
        Ok(false)
    }

    /// What TYPE, MODE or STRU would make of the representation.
    fn changed_way(&self, verb: &str, operand: &str, way: Representation) -> Done<Option<Representation>> {
        let code = verbs::first_word(operand).0;
        let changed = match verb {
            "TYPE" if code.eq_ignore_ascii_case("L") => {
                choose(TYPES, "I").map(|content| Representation { content, ..way })
            }
            "TYPE" => choose(TYPES, code).map(|content| Representation { content, ..way }),
            "MODE" => choose(MODES, code).map(|mode| Representation { mode, ..way }),
            "STRU" => choose(STRUCTURES, code).map(|records| Representation { records, ..way }),
            _ => return Ok(None),
        };
        match changed {
            None => rejected(602, format!("Command rejected. Invalid {}.", verb.to_ascii_lowercase())),
            Some(way) if way.records && way.mode != Mode::Stream && verb == "MODE" => {
                rejected(603, "MODE rejected. STRU R only supported with MODE S.")
            }
            Some(way) if way.records && way.mode != Mode::Stream => {
                rejected(603, "STRU R rejected. Only supported with MODE S.")
            }
            changed => Ok(changed),
        }
    }

    /// Sends one command, and keeps track of what it changes.
    async fn pass_on(&mut self, client: &mut Link, verb: &str, operand: &str) -> Done<bool> {
        let way = self.changed_way(verb, operand, self.way)?;
        let mut operand = if way.is_some() { operand.to_ascii_uppercase() } else { operand.to_owned() };
        match verb {
            "PASS" => {
                // `"PASS" password "/"newpass"/"newpass` leaves blanks around the slashes.
                let parts = Vec::from_iter(operand.split('/').map(str::trim));
                parts.iter().filter(|part| part.len() > 3).for_each(|part| self.call.context.trace.hide(part));
                if matches!(parts[..], [_, new, again] if new == again) {
                    operand = parts.join("/");
                }
                self.call.context.trace.hide(&operand);
            }
            "ACCT" if operand.len() > 3 => self.call.context.trace.hide(&operand),
            _ if verb.eq_ignore_ascii_case("DELE") => self.refuse_to_delete_what_is_left(client, &operand).await?,
            _ if verb.eq_ignore_ascii_case("RNFR") => {
                operand = self.earlier_names.get(&operand).cloned().unwrap_or(operand);
            }
            "CWD" => self.call.furnish(&mut client.connection, &operand).await?,
            _ => {}
        }
        let completes_logon = verb == "PASS" || matches!(verb, "USER" | "ACCT") && !client.is_logged_on();
        let reply = client.command(verb, &operand).await?;
        match (reply.code, verb) {
            (421, _) => return Err(client::Error::Refused(verb.into(), reply.into()).into()),
            (400.., _) => return Err(Fault::Negative),
            (_, "USER" | "CWD") => self.remote_mailbox = operand.trim_matches(['/', '\'', '"']).parse().ok(),
            (_, "SITE") => self.remote_scan = scan_setting(&operand).or(self.remote_scan),
            (_, "STAT") => self.remote_scan = scan_setting(&reply.lines.join(" ")).or(self.remote_scan),
            (_, "REIN") => client.ftp_mut().into_iter().for_each(client::Client::was_reset),
            _ => {}
        }
        if ["USER", "REIN", "CWD", "CDUP", "XCWD", "XCUP"].iter().any(|moves| verb.eq_ignore_ascii_case(moves)) {
            self.in_receive_path = verb == "CWD" && self.call.entry.server.receive_path.as_ref() == Some(&operand);
            self.way_here = match verb {
                "USER" | "REIN" => String::new(),
                _ => {
                    transport::tidy(&transport::join(&self.way_here, if operand.is_empty() { ".." } else { &operand }))
                }
            };
        }
        if matches!(verb, "USER" | "OPEN") && operand != self.call.entry.server.user && !self.logons.contains(&operand)
        {
            self.logons.push(operand);
        }
        if let Some(way) = way {
            (self.way, self.typed) = (way, self.typed || verb == "TYPE");
            client.ftp_mut().into_iter().for_each(|ftp| ftp.was_set(verb, way));
        }
        Ok(matches!(reply.code, 230 | 232) || completes_logon && reply.is_done())
    }
}
