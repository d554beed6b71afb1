//! Host commands that need no server.

use super::{
    commands::operands,
    files::target,
    session::{Done, Session, rejected},
};
use crate::{
    batch::{FlagFilter, Target, yes_or_no},
    ftp::{
        options::{Options, chosen},
        wire::{MODES, STRUCTURES, TYPES},
    },
    message::{self, Failure},
    repository::Function,
};

/// The most USERLOG and !WTO commands of one call, and the most characters of each.
const MAX_REMARKS: u32 = 10_000;
const MAX_TEXT: usize = 480;
const MAX_LISTED: usize = 100_000;

impl Session<'_, '_> {
    pub fn change_mailbox(&mut self, rest: &str) -> Done {
        self.mailbox = match rest.trim_matches(['/', '\'', '"']) {
            "" => rejected(600, "Script error. Missing the MailboxID parameter."),
            id if id.contains(' ') => rejected(600, "Script error. Too many parameters."),
            id => id
                .parse()
                .or_else(|_| rejected(600, format!("Script error. {id:.64} is invalid for MailboxID parameter."))),
        }?;
        self.reply(50, format_args!("Local working Mailbox is {}", self.mailbox))
    }

    pub async fn list_mailbox(&mut self, rest: &str) -> Done {
        let (named, filter) = (operands(rest, 0, 1)?.pop().unwrap_or(""), self.call.options.dir_filter.spend());
        let selection = self.selection(&target(Target::for_listing(named))?, filter)?;
        self.call.stock(&selection).await?;
        let (repository, now) = (&self.call.exchange.repository, self.call.exchange.clock.local_now());
        let (status, mut pages, mut lines) = (repository.status().await, repository.pages(selection), Vec::new());
        while lines.len() < MAX_LISTED
            && let Some(page) = pages.next().await?
        {
            for batch in page {
                let line = self.call.options.dirform.line(&batch, !status.is_online(batch.vbq), &now);
                self.call.context.trace.line("", &line);
                lines.push(line);
                self.seen_waiting.extend(FlagFilter::WAITING.admits(batch.flags).then_some(batch.number));
            }
        }
        let count = lines.len();
        self.listing = Some(("LOCDIR.", lines));
        match count {
            0 => rejected(650, "locdir failed. No batches found"),
            _ => self.reply(50, format_args!("locdir completed successfully. {count} batches listed")),
        }
    }

    pub async fn set_options(&mut self, rest: &str) -> Done {
        let (defaults, call) = (Options::from(self.call.entry), &mut *self.call);
        let (options, answers) = match call.options.changed_by(rest, &defaults, &call.exchange.clock.local_now()) {
            Ok(changed) => changed,
            Err(word) => return rejected(600, format!("Syntax Error. Parameter not recognized: {word:.80}.")),
        };
        if let Some(vbq) = options.vbq.get()
            && !call.exchange.repository.status().await.is_online(vbq)
        {
            return rejected(641, "LOCSITE rejected. Requested VBQ not allocated.");
        }
        if let Some(client) = &self.client {
            client.keep_alive(options.keep_alive);
        }
        call.options = options;
        answers.iter().for_each(|answer| self.reply_line(0, answer, true));
        if answers.is_empty() { self.reply(0, "Locsite command was accepted.") } else { Ok(()) }
    }

    pub fn show_options(&self) -> Done {
        let (call, way) = (&self.call, self.way);
        let (clock, counts) = (&call.exchange.clock, call.visit.own_counts());
        let mut lines = vec![
            clock.local_now().strftime("Restante at %T on %Y.%j host time.").to_string(),
            clock.local(call.visit.started).strftime("Session started at %T on %Y%j host time.").to_string(),
            format!("User: {}  Current working Mailbox ID: {}", call.entry.server.name, self.mailbox),
            format!(
                "TYPE: {}  MODE: {}  STRUcture: {}",
                chosen(TYPES, &way.content),
                chosen(MODES, &way.mode),
                chosen(STRUCTURES, &way.records)
            ),
            "Local SITE option values:".into(),
        ];
        lines.extend(Vec::from_iter(call.options.shown()).chunks(4).map(|row| format!(" {}", row.join("  "))));
        if self.client.as_ref().is_some_and(|client| client.is_protected()) {
            lines.extend(["Security Values (SSL):".into(), " AUTH=TLS  PROT=P  PBSZ=00000".into()]);
        }
        lines.push(format!(
            "{} bytes received for {} batches during this session",
            counts.bytes_collected, counts.collected
        ));
        lines.iter().for_each(|line| self.reply_line(11, line, false));
        self.reply(
            11,
            format_args!("{} bytes sent from {} batches during this session", counts.bytes_sent, counts.sent),
        )
    }

    pub fn set_unique(&mut self, rest: &str) -> Done {
        let Some(unique) = yes_or_no(if rest.is_empty() { "YES" } else { rest }) else {
            return rejected(601, format!("Parameter not recognized. The following text was not accepted: {rest:.80}"));
        };
        self.unique = unique;
        self.reply(
            0,
            format_args!(
                "Sunique successful. PUT will use server-FTP {} command.",
                if unique { "STOU" } else { "STOR" }
            ),
        )
    }

    pub fn set_timer(&mut self, rest: &str) -> Done {
        self.timer_on = match rest.to_ascii_uppercase().as_str() {
            "ON" => true,
            "OFF" => false,
            _ => return rejected(601, "Syntax error. !TIMER takes ON or OFF."),
        };
        self.reply(0, format_args!("The timer is {}.", if self.timer_on { "on" } else { "off" }))
    }

    fn remark(&mut self, verb: &str, text: &str) -> Done<String> {
        self.remarks += 1;
        if self.remarks > MAX_REMARKS {
            return rejected(651, format!("{verb} failed. A call may make {MAX_REMARKS} remarks."));
        }
        Ok(self.call.context.trace.masked(text).chars().take(MAX_TEXT).collect())
    }

    pub fn log(&mut self, rest: &str) -> Done {
        let (failure, text) = match rest.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case("ULFC=")) {
            None => (Some(Failure::NONE), rest),
            Some((_, rest)) => {
                let (code, text) = rest.trim_start().split_once([' ', ',']).unwrap_or((rest.trim_start(), ""));
                (code.parse().ok().and_then(Failure::of_script), text.trim_start())
            }
        };
        let Some(failure) = failure else { return rejected(601, "Syntax error. ULFC must be from 240 to 255.") };
        let text = self.remark("USERLOG", text)?;
        self.call.visit.log(self.call.visit.detail(Function::Userlog).failed(failure).saying(text));
        self.call.context.fail(failure);
        self.reply(51, "USERLOG completed successfully")
    }

    pub fn tell_operator(&mut self, rest: &str) -> Done {
        let (text, call) = (self.remark("!WTO", rest)?, &self.call);
        call.exchange.console.say(message::script_said(&call.run.list.name, &call.entry.server.name, text));
        self.reply(0, "The message was written.")
    }
}
