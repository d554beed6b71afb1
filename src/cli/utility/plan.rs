//! A step of control cards to the arguments of the subcommand that does the same. No I/O.

use super::deck::{Fault, Step};
use crate::{
    batch::{Content, GivenBid, Numbers, Status, VbqId},
    cli::{
        jobs::{Add, Chosen, Extract, Files, Report, Separator, flag_change},
        selector::{Day, Moment, Period, Selector},
    },
    exchange::Change,
    message,
    repository::Kind,
};
use jiff::civil::{Date, Time};
use std::{
    num::{NonZeroU16, NonZeroU64, NonZeroUsize},
    path::PathBuf,
};

pub enum Job {
    Add(Add, Log),
    Extract(Extract, Log),
    List(Selector, bool),
    Change(Chosen, Change),
    /// It erases only with `force`.
    Purge {
        force: bool,
        dry_run: bool,
    },
    /// There is nothing to do here, for this reason.
    Needless(&'static str),
    Report(Report),
    Verify {
        repair: bool,
    },
}

/// LOG=YES, and the file.
pub type Log = Option<PathBuf>;

fn day(text: &str) -> Result<Day, &'static str> {
    let ordinal =
        |year, at| Date::strptime(format!("{year} %j"), format!("{} {}", &text[..at], &text[at..])).ok().map(Day::On);
    let day = match text.len() {
        _ if !text.bytes().all(|byte| byte.is_ascii_digit()) => None,
        1..=3 => text.parse().ok().map(Day::Ago),
        5 => ordinal("%y", 2),
        7 => ordinal("%Y", 4),
        _ => None,
    };
    day.ok_or("give a number of days ago, yyddd or yyyyddd")
}

fn period(step: &mut Step) -> Result<Period, Fault> {
    let mut moment = |date: &str, time: &str| {
        let minute = |text: &str| Time::strptime("%H%M", text).ok().filter(|_| text.len() == 4).ok_or("give hhmm");
        let (date, time) = (step.with(&[date], day)?, step.with(&[time], minute)?);
        Ok(date.or(time.map(|_| Day::Ago(0))).map(|day| Moment(day, time)))
    };
    Ok(Period { from: moment("FROMDATE", "FROMTIME")?, to: moment("TODATE", "TOTIME")? })
}

fn selector(step: &mut Step) -> Result<Selector, Fault> {
    let selector = Selector {
        id: step.value(&["ID"])?,
        bid: step.with(&["BATCHID", "BID"], str::parse::<GivenBid>)?.map(|given| given.0),
        number: step.items::<Numbers>("BATCHNUM")?,
        status: step.value(&["STATUS"])?,
        any_status: step.value(&["STATOR"])?,
        not_status: step.value(&["STATNOT"])?,
        older_than: None,
        period: period(step)?,
        origin: step.value(&["ORIGIN"])?,
        vbq: step.value(&["VBQ"])?,
    };
    if selector.bid.is_some() && selector.id.is_none() {
        Err((step.line, message::card_needs_mailbox()))
    } else {
        Ok(selector)
    }
}

fn required<T>(step: &Step, value: Option<T>, what: &str) -> Result<T, Fault> {
    value.ok_or_else(|| (step.line, message::card_missing(what, step.name)))
}

fn log(step: &mut Step, files: &Files) -> Result<Log, Fault> {
    step.switch(&["LOG"]).map(|wanted| files.logfile.clone().filter(|_| wanted))
}

fn code_page(step: &mut Step) -> Result<Option<Content>, Fault> {
    step.choice(&["CODEPAGE"], &[("ASCII", Content::Ascii), ("EBCDIC", Content::Ebcdic)])
}

fn record_length(step: &mut Step) -> Result<Option<u16>, Fault> {
    let read = |text: &str| {
        text.parse::<NonZeroU16>().ok().map(u16::from).filter(|length| *length <= 32760).ok_or("give 1 to 32760")
    };
    step.with(&["LRECL"], read)
}

/// The command in `// F PROC,$$CONNECT L=X` or `/*$VS,'F PROC,$$CONNECT L=X'`, or on a card of its own.
fn command_in(card: &str) -> Option<String> {
    let (before, command) = card.trim_end().split_at(card.find("$$")?);
    let quoted = command.strip_suffix('\'').filter(|_| before.contains('\''));
    (!before.starts_with("//*")).then(|| quoted.map_or(command.into(), |inner| inner.replace("''", "'")))
}

fn add(step: &mut Step, files: &Files) -> Result<Job, Fault> {
    let (file, as_file) = (
        step.value(&["INFILE"])?.or(files.infile.clone()),
        step.choice(&["STRUCTURE"], &[("FILE", true), ("RECORD", false)])?,
    );
    let ((_, user_record), (when, job)) = (step.text("USERRCD")?, step.text("AUTOSEND")?);
    // The cards are a job for JES, of which only a command to the server can mean anything here.
    let autosend = Vec::from_iter(job.iter().filter_map(|card| command_in(card)));
    if autosend.is_empty() && !job.is_empty() {
        return Err((
            step.line,
            message::bad_card_value("AUTOSEND", "its cards hold no $$ command, and JCL cannot run here"),
        ));
    }
    let (id, lrecl, content) = (step.value(&["ID"])?, record_length(step)?, code_page(step)?);
    let (split, transmit_once) =
        (step.value::<NonZeroU64>(&["SPLITCOUNT"])?.map(u64::from), step.switch(&["TRANSMITONCE"])?);
    let cards = as_file != Some(true) && split.is_none() && user_record.is_empty();
    required(step, (cards || id.is_some()).then_some(()), "ID=, with STRUCTURE=FILE, SPLITCOUNT or USERRCD,")?;
    let add = Add {
        file: required(step, file, "INFILE= or --infile")?,
        id,
        bid: step.value(&["BATCHID", "BID"])?,
        text: content.is_some() || as_file != Some(true) && lrecl.is_none(),
        ebcdic: content == Some(Content::Ebcdic),
        multxmit: step.switch(&["MULTXMIT"])? && !transmit_once,
        transmit_once,
        allow_empty: step.choice(&["EMPTY_BATCH"], &[("ALLOW", true), ("DISALLOW", false)])? == Some(true),
        cards,
        lrecl,
        split,
        user_record,
        autosend,
        autosend_once: when.to_ascii_uppercase().ends_with(",E"),
        vbq: step.value(&["VBQ"])?,
    };
    Ok(Job::Add(add, log(step, files)?))
}

fn extract(step: &mut Step, files: &Files) -> Result<Job, Fault> {
    let (out, dir) = (step.value(&["OUTFILE"])?, step.value::<PathBuf>(&["OUTDIR"])?);
    let out = out.or(files.outfile.clone().filter(|_| dir.is_none()));
    required(step, (out.is_some() != dir.is_some()).then_some(()), "one of OUTFILE=, OUTDIR= and --outfile")?;
    let (one, most) = (step.switch(&["ONEBATCH"])?, step.value::<NonZeroUsize>(&["MAXBATCH"])?.map(usize::from));
    required(step, (!one || most.is_none()).then_some(()), "only one of ONEBATCH=YES and MAXBATCH=")?;
    let mut selector = selector(step)?;
    if !selector.is_given() {
        return Err((step.line, message::selector_missing()));
    }
    if step.choice(&["TRANSPARENT", "TRANSP"], &[("YES", true), ("Y", true), ("NO", false), ("N", false)])?
        == Some(false)
    {
        let others = selector.not_status.map_or(crate::batch::Flags::NONE, |status| status.0);
        selector.not_status = Some(Status(others | crate::batch::Flags::TRANSPARENT));
    }
    let extract = Extract {
        selector,
        out,
        dir,
        delete: step.switch(&["DELETE"])?,
        new: false,
        max: most.or(one.then_some(1)),
        recsep: step.value::<Separator>(&["RECSEP"])?,
        codepage: code_page(step)?,
        translate: step.value(&["TRANSLATE"])?,
        lrecl: record_length(step)?,
        truncate: true,
        user_record: step.text("USERRCD")?.1,
    };
    required(
        step,
        (extract.translate.is_none() || extract.codepage.is_some()).then_some(()),
        "CODEPAGE=, with TRANSLATE=,",
    )?;
    Ok(Job::Extract(extract, log(step, files)?))
}

const FORMATS: [(&str, (bool, bool)); 3] = [("TABLE", (false, false)), ("JSON", (true, false)), ("CSV", (false, true))];

fn report(step: &mut Step) -> Result<Job, Fault> {
    let kinds = [
        ("ACSUMMARY", Kind::AcSummary),
        ("ACDETAIL", Kind::AcDetail),
        ("ACQUEUE", Kind::AcQueue),
        ("RCSUMMARY", Kind::RcSummary),
        ("RCDETAIL", Kind::RcDetail),
        ("RCDFTP", Kind::RcDetail),
        ("RCDFTPL", Kind::RcDetail),
        ("OPERATOR", Kind::Operator),
    ];
    let (kind, (json, csv)) =
        (step.choice(&["TYPE"], &kinds)?, step.choice(&["FORMAT"], &FORMATS)?.unwrap_or_default());
    // There is one log, and every remote in it is an FTP remote.
    step.value::<String>(&["LOGNAME"])?;
    step.choice(&["RTYPE"], &[("FTP", ()), ("ALL", ())])?;
    let failed =
        step.choice(&["COMPLETION"], &[("FAILURE", Some(true)), ("SUCCESS", Some(false)), ("ALL", None)])?.flatten();
    Ok(Job::Report(Report {
        kinds: vec![required(step, kind, "TYPE=")?],
        list: step.value(&["LISTNAME"])?,
        remote: step.value(&["REMOTE"])?,
        id: step.value(&["ID"])?,
        address: step.value(&["IPADDR"])?,
        failed: failed == Some(true),
        code: if failed == Some(false) { vec![0] } else { step.items("FAILCODE")? },
        period: period(step)?,
        json,
        csv,
    }))
}

fn purge(step: &mut Step) -> Result<Job, Fault> {
    let init = step.choice(
        &["INIT"],
        &[
            ("ALL", None),
            ("DATA", Some("VBQROTAT and VLFROTAT in the ODF define the files")),
            ("BID64", Some("batch IDs always have 64 characters")),
        ],
    )?;
    // They name and size VSAM clusters. VBQ= alone is a selector, which PURGE would not obey.
    step.forget(|keyword| {
        keyword != "VBQ" && ["VCF", "VBQ", "VLF", "MAXBNO"].iter().any(|start| keyword.starts_with(start))
    });
    Ok(match required(step, init, "INIT=")? {
        None => Job::Purge { force: step.switch(&["FORCE"])?, dry_run: step.switch(&["DRYRUN"])? },
        Some(reason) => Job::Needless(reason),
    })
}

pub fn job(step: &mut Step, files: &Files, vpf: &str) -> Result<Job, Fault> {
    if step.value::<String>(&["VPF"])?.is_some_and(|named| !named.eq_ignore_ascii_case(vpf)) {
        return Err((step.line, message::wrong_vpf(vpf)));
    }
    let chosen = |step: &mut Step| {
        let chosen =
            Chosen { selector: selector(step)?, dry_run: step.switch(&["DRYRUN"])? || files.dry_run, json: false };
        if chosen.selector.is_given() { Ok(chosen) } else { Err((step.line, message::selector_missing())) }
    };
    let job = match step.name {
        "ADD" => add(step, files)?,
        "EXTRACT" => extract(step, files)?,
        "LIST" => Job::List(selector(step)?, step.choice(&["FORMAT"], &FORMATS[..2])?.is_some_and(|(json, _)| json)),
        "DELETE" => Job::Change(chosen(step)?, Change::DELETE),
        "ERASE" => Job::Change(chosen(step)?, Change::Erase),
        "MOVE" => {
            let target = step.value::<VbqId>(&["VBQOUT"])?;
            // A move that broke off leaves nothing to clean up.
            step.switch(&["RETRY"])?;
            Job::Change(chosen(step)?, Change::Move(required(step, target, "VBQOUT=")?))
        }
        "STATFLG" => {
            let change = flag_change(step.value(&["ONFLAGS", "ON"])?, step.value(&["OFFFLAGS", "OFF"])?);
            Job::Change(
                chosen(step)?,
                change.map_err(|error| (step.line, message::bad_card_value("THE FLAGS", error)))?,
            )
        }
        "PURGE" => purge(step)?,
        "REPORT" => report(step)?,
        _ => {
            let repair = step.choice(&["TYPE"], &[("REPORT", false), ("REPAIR", true)])?;
            step.switch(&["ALLERRORS"])?;
            if repair != Some(true) {
                // A report has every kind of error, which includes these.
                step.forget(|keyword| ["CRONLY", "MISMATCH", "ORPHAN"].contains(&keyword));
            }
            Job::Verify { repair: required(step, repair, "TYPE=")? }
        }
    };
    step.end().map(|()| job)
}
