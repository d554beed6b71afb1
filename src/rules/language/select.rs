//! SELECT: which events a rule is for.

use super::{
    Agent, Context,
    parameters::{Parameters, word_of},
    scan::Statement,
};
use crate::{
    batch::{Batch, Content, Flags, MailboxPattern, Name, wildcard_matches},
    message::Failure,
    odf::{Calendar, Findings, Position},
    repository::{Activity, Function, Kind},
};
use jiff::{Timestamp, civil::Time, tz::TimeZone};
use std::ops::RangeInclusive;

const OF_BATCH: &str = "ID BATCHID|BID REMOTE|RMTNAME LISTNAME WILD_CARD WILD_CARD_SINGLE_CHAR WILD_CARD_MULTI_CHAR \
                        CASE_SENSITIVE";
const OF_RECORD: &str = "RECTYPE LOGFUNC ACFUNC RCFUNC ACQREASON FAILCODE RTYPE";
const WORDS: &str = "MSG01 MSG02 MSG03 MSG04 MSG05 MSG06 MSG07 MSG08 MSG09 MSG10 MSG11 MSG12 MSG13 MSG14 MSG15 MSG16 \
                     MSG17 MSG18 MSG19 MSG20 MSG21 MSG22 MSG23 MSG24 MSG25 MSG26 MSG27 MSG28 MSG29 MSG30 MSG31 MSG32";

/// Each name with its flag. EBCDIC has none: it is a batch's format.
const STATUSES: &[(&str, &str)] = &[
    ("ADDED", "A"),
    ("BSC", "B"),
    ("COLLECTED", "C"),
    ("DELETED", "D"),
    ("EBCDIC", ""),
    ("EXTRACTED", "E"),
    ("FILE_STRUCTURE", "8"),
    ("FTP", "F"),
    ("INCOMPLETE", "I"),
    ("MULTXMIT", "M"),
    ("NONTRANSMITTABLE", "N"),
    ("REQUESTABLE", "R"),
    ("SNA", "S"),
    ("TRANSMITTED", "T"),
    ("TRANSPARENT", "X"),
    ("UNEXTRACTABLE", "U"),
];

pub const RECORD_TYPES: [(&str, Kind); 5] = [
    ("ACDETAIL", Kind::AcDetail),
    ("ACQUEUE", Kind::AcQueue),
    ("ACSUMMARY", Kind::AcSummary),
    ("RCDETAIL", Kind::RcDetail),
    ("RCSUMMARY", Kind::RcSummary),
];

/// Every criterion that is given must hold. A list holds if any of its values does.
pub struct Select {
    pub rule: Name,
    pub at: Position,
    mailboxes: Vec<MailboxPattern>,
    batch_ids: Vec<Mask>,
    remotes: Vec<Mask>,
    lists: Vec<Mask>,
    all_statuses: Vec<&'static str>,
    any_status: Vec<&'static str>,
    pub record_types: Vec<&'static str>,
    log_functions: Vec<&'static str>,
    functions: Vec<&'static str>,
    queue_reasons: Vec<&'static str>,
    fail_codes: Vec<RangeInclusive<u16>>,
    remote_types: Vec<&'static str>,
    /// The masks for each word of a message.
    words: Vec<Vec<Mask>>,
    times: Vec<Time>,
    calendar: Calendar,
}

/// A pattern for `wildcard_matches`.
struct Mask {
    pattern: String,
    any_case: bool,
}

/// What stands for many characters, and for one.
struct Wildcards(String, String);

impl Mask {
    fn new(mut text: &str, wildcards: Option<&Wildcards>, prefix: bool, any_case: bool) -> Self {
        let mut pattern = String::new();
        while let Some(first) = text.chars().next() {
            let (piece, used) = match (wildcards, first) {
                (Some(Wildcards(many, _)), _) if text.starts_with(many) => ("*".into(), many.len()),
                (Some(Wildcards(_, one)), _) if text.starts_with(one) => ("?".into(), one.len()),
                (_, '*' | '?' | '[') => (format!("[{first}]"), 1),
                _ => (first.to_string(), first.len_utf8()),
            };
            pattern += &piece;
            text = &text[used..];
        }
        pattern.extend(prefix.then_some('*'));
        Self { pattern: if any_case { pattern.to_uppercase() } else { pattern }, any_case }
    }

    fn matches(&self, text: &str) -> bool {
        wildcard_matches(&self.pattern, &if self.any_case { text.to_uppercase() } else { text.into() })
    }
}

fn holds<T>(criterion: &[T], test: impl FnMut(&T) -> bool) -> bool {
    criterion.is_empty() || criterion.iter().any(test)
}

fn fits(masks: &[Mask], text: Option<&str>) -> bool {
    holds(masks, |mask| text.is_some_and(|text| mask.matches(text)))
}

/// A status by its name or its flag's letter.
fn status(text: &str) -> Option<&'static str> {
    let by_letter = STATUSES.iter().find(|(_, letter)| letter.eq_ignore_ascii_case(text));
    let by_name = || {
        let name = word_of(text, &Vec::from_iter(STATUSES.iter().map(|(name, _)| *name)))?;
        STATUSES.iter().find(|(known, _)| *known == name)
    };
    by_letter.or_else(by_name).map(|(_, letter)| *letter)
}

fn fail_codes(text: &str) -> Option<RangeInclusive<u16>> {
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    Some(low.parse().ok()?..=high.parse().ok()?).filter(|codes| !codes.is_empty() && *codes.end() <= 255)
}

fn time_of_day(text: &str) -> Option<Time> {
    let (hour, minute) = text.split_once(':').filter(|(_, minute)| minute.len() == 2)?;
    Time::new(hour.parse().ok()?, minute.parse().ok()?, 0, 0).ok()
}

/// The words of a console message. The dash after its ID is not one.
pub fn words_of(message: &str) -> impl Iterator<Item = &str> {
    message.split_whitespace().enumerate().filter(|word| *word != (1, "-")).map(|(_, word)| word)
}

impl Select {
    pub(super) fn parse(statement: &Statement, context: &Context, findings: &mut Findings) -> Option<Self> {
        let keywords: &[&str] = match context.agent {
            Agent::EndOfBatch => &["RULE STATUS STATOR", OF_BATCH],
            Agent::Log => &["RULE", OF_RECORD, OF_BATCH],
            Agent::Console => &["RULE WILD_CARD_SINGLE_CHAR WILD_CARD_MULTI_CHAR CASE_SENSITIVE", WORDS],
            Agent::Scheduler => &["RULE TIME CALENDAR"],
        };
        let given = &mut Parameters::bind(statement, keywords, findings);
        given.require(&["RULE"]);
        let is_criterion = |name: &str| !["RULE", "CASE_SENSITIVE"].contains(&name) && !name.starts_with("WILD_CARD");
        if given.given.len() == statement.parameters.len() && !given.given.iter().any(|(name, _)| is_criterion(name)) {
            given.error("", "CMR038E SELECT needs something to select by, beside RULE=");
        }
        if given.has("STATUS") && given.has("STATOR") {
            given.error("STATOR", "CMR027E give STATUS or STATOR, not both");
        }
        let mut wildcard = |keyword, usual: &str| given.value(keyword).map_or(usual.into(), |value| value.text.clone());
        let wild = Wildcards(wildcard("WILD_CARD_MULTI_CHAR", "*"), wildcard("WILD_CARD_SINGLE_CHAR", "%"));
        if wild.0.contains(&wild.1) || wild.1.contains(&wild.0) {
            given.error("WILD_CARD_SINGLE_CHAR", "CMR127E one of the two wildcards is part of the other");
        }
        let any_case = given.yes("CASE_SENSITIVE", "CMR126E") == Some(false);
        let wild_ids = given.word("WILD_CARD", "CMR125E", &["BID"]).map(|_| &wild);
        let masks = |given: &mut Parameters, keyword, any_case| {
            given.many(keyword, ("CMR008E", "a mask"), |text| Some(Mask::new(text, Some(&wild), false, any_case)))
        };
        let statuses = ("CMR065E", "the name or letter of a status, such as REQUESTABLE or R");
        let mut functions = given.words("ACFUNC", "CMR060E", &["RECV", "SEND"]);
        functions.extend(given.words(
            "RCFUNC",
            "CMR063E",
            &["ADD", "CONN", "DEL", "DIR", "DISC", "NOADD", "REQ", "SIGNON"],
        ));
        let select = Self {
            at: statement.at,
            mailboxes: given.many("ID", ("CMR007E", "a mailbox ID, which may end in *"), |text| text.parse().ok()),
            batch_ids: batch_ids(given, wild_ids, any_case),
            remotes: masks(given, "REMOTE", true),
            lists: masks(given, "LISTNAME", true),
            all_statuses: given.many("STATUS", statuses, status),
            any_status: given.many("STATOR", statuses, status),
            record_types: given.words("RECTYPE", "CMR064E", &RECORD_TYPES.map(|(name, _)| name)),
            log_functions: given.words("LOGFUNC", "CMR062E", &["NEW", "UPDATE"]),
            functions,
            queue_reasons: given.words("ACQREASON", "CMR061E", &["ACTIVE", "LINE", "SESSION", "THREAD"]),
            fail_codes: given.many("FAILCODE", ("CMR124E", "a code from 0 to 255, or a rising range"), fail_codes),
            remote_types: given.words("RTYPE", "CMR011E", &["FTP", "BSC", "SNA", "API", "MQS"]),
            words: WORDS.split_whitespace().map(|keyword| masks(given, keyword, any_case)).collect(),
            times: given.many("TIME", ("CMR096E", "a time as hh:mm"), time_of_day),
            calendar: calendar(given, context).unwrap_or_default(),
            rule: given.name("RULE")?,
        };
        select.check_record_types(given);
        Some(select)
    }

    fn check_record_types(&self, given: &mut Parameters) {
        let types = &self.record_types;
        for (keyword, suits) in [("ACFUNC", "ACDETAIL"), ("RCFUNC", "RCDETAIL"), ("ACQREASON", "ACQUEUE")] {
            if given.has(keyword) && !holds(types, |one| *one == suits) {
                given.error(keyword, format!("CMR066E {keyword} is only for RECTYPE={suits}"));
            }
        }
        if self.log_functions == ["NEW"] && !holds(types, |one| !one.ends_with("SUMMARY")) {
            given.warning("LOGFUNC", "this never matches: a summary is written once, at the end, as an UPDATE");
        }
    }

    pub fn matches_batch(&self, batch: &Batch, list: Option<&Name>) -> bool {
        let has = |letter: &&str| match *letter {
            "" => batch.format.content == Content::Ebcdic,
            letter => batch.flags.has(Flags::of(letter)),
        };
        holds(&self.mailboxes, |pattern| pattern.matches(&batch.mailbox))
            && [batch.id.as_str(), batch.name()].into_iter().any(|name| fits(&self.batch_ids, Some(name)))
            && fits(&self.remotes, Some(&batch.origin))
            && fits(&self.lists, list.map(Name::as_str))
            && self.all_statuses.iter().all(has)
            && holds(&self.any_status, has)
    }

    pub fn matches_record(&self, record: &Activity) -> bool {
        // A session's end has no detail record of its own, so its summary stands in.
        let disconnect = record.kind == Kind::RcSummary && self.functions.contains(&"DISC");
        let is_type = |name: &&str| RECORD_TYPES.contains(&(name, record.kind)) || (disconnect && *name == "RCDETAIL");
        let is_function = |name: &&str| match (*name, record.function) {
            ("DISC", _) => disconnect,
            ("CONN", Some(Function::Conn | Function::Signon)) => record.kind == Kind::RcDetail,
            ("ADD" | "NOADD", Some(Function::Add))
            | ("DEL", Some(Function::Del))
            | ("DIR", Some(Function::Dir))
            | ("REQ", Some(Function::Req))
            | ("SIGNON", Some(Function::Signon)) => record.kind == Kind::RcDetail,
            ("RECV", Some(Function::Recv)) | ("SEND", Some(Function::Send)) => true,
            _ => false,
        };
        let is_step = |name: &&str| match record.kind {
            Kind::AcQueue => (*name == "NEW") == (record.failure == Failure::QUEUED),
            Kind::AcSummary | Kind::RcSummary => *name == "UPDATE" || disconnect,
            _ => true,
        };
        let waits_for = |reason: &&str| match *reason {
            "ACTIVE" => record.text.as_ref().is_some_and(|text| text.ends_with("still running")),
            "THREAD" => record.text.as_ref().is_some_and(|text| text.contains("thread")),
            _ => false,
        };
        holds(&self.record_types, is_type)
            && holds(&self.functions, is_function)
            && holds(&self.log_functions, is_step)
            && holds(&self.queue_reasons, |reason| record.kind == Kind::AcQueue && waits_for(reason))
            && holds(&self.fail_codes, |codes| codes.contains(&record.failure.code()))
            && holds(&self.remote_types, |name| *name == "FTP")
            && holds(&self.mailboxes, |pattern| record.mailbox.as_ref().is_some_and(|one| pattern.matches(one)))
            && fits(&self.batch_ids, record.batch_id.as_ref().map(|id| id.as_str()))
            && fits(&self.remotes, record.who.as_deref())
            && fits(&self.lists, record.list.as_ref().map(Name::as_str))
    }

    pub fn matches_message(&self, message: &str) -> bool {
        let mut words = words_of(message);
        self.words.iter().all(|masks| fits(masks, words.next()))
    }

    /// Its latest time after `after`, up to and with `through`. Each time of each day is one instant, so one
    /// that daylight saving skips or repeats comes once.
    pub fn due(&self, zone: &TimeZone, after: Timestamp, through: Timestamp) -> Option<Timestamp> {
        let today = zone.to_datetime(through).date();
        let days = today.yesterday().into_iter().chain([today]).filter(|day| self.calendar.includes(*day));
        let instants =
            days.flat_map(|day| self.times.iter().flat_map(move |time| zone.to_timestamp(day.to_datetime(*time))));
        instants.filter(|instant| after < *instant && *instant <= through).max()
    }
}

fn batch_ids(given: &mut Parameters, wildcards: Option<&Wildcards>, any_case: bool) -> Vec<Mask> {
    let mut masks = Vec::new();
    for value in given.values("BATCHID") {
        if value.text.is_empty() {
            given.findings.error(value.at, "CMR051E write 'a whole batch ID' or \"its beginning\"");
        } else if wildcards.is_none() && value.text.contains('*') {
            given.findings.warning(value.at, "without WILD_CARD=BID, this * stands for itself");
        }
        masks.push(Mask::new(&value.text, wildcards, value.quote == Some('"'), any_case));
    }
    masks
}

fn calendar(given: &mut Parameters, context: &Context) -> Option<Calendar> {
    let name: Name = given.name("CALENDAR")?;
    let calendar = context.settings.calendars.get(&name).cloned();
    if calendar.is_none() {
        given.error("CALENDAR", format!("CMR121E the ODF has no calendar {name}"));
    } else if !given.has("TIME") {
        given.warning("CALENDAR", "CMR122I without TIME the calendar is not used, and only $$INVOKE runs the rule");
    }
    calendar
}
