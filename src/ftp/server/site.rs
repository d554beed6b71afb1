//! The commands that change or show a session's settings: TYPE, MODE, STRU, SITE and STAT.

use super::{
    general,
    replies::{self, grouped, syntax},
    session::{Answer, Session},
};
use crate::ftp::{
    options::{Options, choose, chosen},
    wire::{MODES, Reply, STRUCTURES, TYPES},
};

impl Session {
    pub fn set_type(&mut self, argument: &str) -> Answer {
        let code = Vec::from_iter(argument.split_whitespace()).join(" ").to_ascii_uppercase();
        let (letter, text) = match code.as_str() {
            "L 8" | "L8" => ("I", "Local data representation byte length is 8.".into()),
            "A N" | "A T" | "A C" | "E N" | "E T" | "E C" => {
                (&code[..1], format!("Data representation type is {code}."))
            }
            letter => (letter, format!("Data representation type is {code}.")),
        };
        self.representation.content =
            choose(TYPES, letter).ok_or_else(|| Reply::new(501, "TYPE rejected. Invalid parameter."))?;
        Ok(Reply::new(200, text))
    }

    pub fn set_mode(&mut self, code: &str) -> Answer {
        self.representation.mode = choose(MODES, code).ok_or_else(|| match code.chars().count() {
            0 => syntax("Missing the mode-code parameter."),
            1 => syntax(format_args!("MODE {code} is invalid.")),
            _ => syntax("Mode parameter is greater than 1 character."),
        })?;
        Ok(Reply::new(200, format!("Data transfer mode is {}.", code.to_ascii_uppercase())))
    }

    pub fn set_structure(&mut self, code: &str) -> Answer {
        let current = chosen(STRUCTURES, &self.representation.records);
        self.representation.records = choose(STRUCTURES, code).ok_or_else(|| match code.chars().count() {
            ..2 => Reply::new(501, format!("Unknown structure parameter {code}. Structure is {current}.")),
            _ => syntax("Structure code parameter is greater than 1 character."),
        })?;
        Ok(Reply::new(200, format!("Data structure is {}.", code.to_ascii_uppercase())))
    }

    pub async fn site(&mut self, line: &str) -> Answer {
        match line.split([' ', '=']).next().unwrap_or("").to_ascii_uppercase().as_str() {
            "" if line.is_empty() => return self.status(),
            "HELP" => return Ok(general::help("SITE")),
            // A product ID of 0 is none of IBM's, so its clients use no private extensions with us.
            "IDENT" => {
                return Ok(Reply::new(200, concat!("PROD_ID=0 PROD_REL=", env!("CARGO_PKG_VERSION"), " PROC_REL=0.")));
            }
            "FTA" | "FTAON" => {
                return Err(Reply::new(
                    504,
                    "FTA mode is not supported. A batch is flagged T when its data connection is closed.",
                ));
            }
            _ => {}
        }
        let changed = self.options.changed_by(line, &Options::from(&*self.remote), &self.link.clock().local_now());
        let not_accepted = |word| {
            Reply::new(501, format!("Parameter not recognized. The following text was not accepted: {word:.80}"))
        };
        let (options, mut answers) = changed.map_err(not_accepted)?;
        if let Some(vbq) = options.vbq.get().filter(|vbq| Some(*vbq) != self.options.vbq.get())
            && !self.link.server.exchange.repository.status().await.is_online(vbq)
        {
            return Err(Reply::new(541, "SITE rejected. Requested VBQ not allocated."));
        }
        if options.keep_alive != self.options.keep_alive {
            self.link.control.keep_alive(options.keep_alive).map_err(|_| not_accepted("KALIVEON".into()))?;
        }
        self.options = options;
        let last = answers.pop().unwrap_or("SITE command was accepted.".into());
        Ok(Reply::new(200, last).after(answers))
    }

    pub fn status(&self) -> Answer {
        let (clock, counts, representation) = (self.link.clock(), self.visit.counts(), self.representation);
        let (content, mode) = (chosen(TYPES, &representation.content), chosen(MODES, &representation.mode));
        let mut lines = vec![
            clock.local_now().strftime("Restante at %T on %Y.%j host time.").to_string(),
            clock.local(self.visit.started).strftime("Session started at %T on %Y/%j host time.").to_string(),
            format!("User: {}  Current working Mailbox ID: {}", self.name, self.mailbox),
            format!("TYPE: {content}  MODE: {mode}  STRUcture: {}", chosen(STRUCTURES, &representation.records)),
            "Local SITE option values:".into(),
        ];
        lines.extend(Vec::from_iter(self.options.shown()).chunks(4).map(|row| format!(" {}", row.join("  "))));
        lines.extend(self.link.protection.shown());
        let total = |bytes: u64, way, batches: u64| {
            format!(
                "{} Kbytes {way} {} during this session",
                grouped(bytes.div_ceil(1024)),
                replies::batches(batches as usize)
            )
        };
        lines.push(total(counts.bytes_collected, "received for", counts.collected));
        Ok(Reply::new(211, total(counts.bytes_sent, "sent from", counts.sent)).after(lines))
    }
}
