//! The keywords of FTP auto connect: lists, their entries, and calendars.

use super::{options, server};
use crate::{
    batch::{MailboxId, Name},
    odf::{
        Queueing, Separation,
        declaration::{Fallback::Inherited, key, keywords, overriding},
        syntax::{Choice, Many, Number, Word, Words},
        values::*,
    },
};
use jiff::civil::{Time, Weekday};

const QUEUEING: Choice<Queueing> = Choice(Queueing::NAMES);

pub mod list {
    use super::*;

    keywords! {
        LISTNAME: Name = key(&SHORT_NAME, "The list's name, and a mailbox whose batches go to all its remotes");
        TYPE: Word = key(&Words(&["FTP"]), "A list of FTP_SERVER remotes");
        TIME: Vec<Time> = key(&Many(TIME_OF_DAY), "When the list runs; if not given, only on command");
        CALENDAR: Name = key(&SHORT_NAME, "The calendar of days on which TIME applies; every day if not given");
        RETRY: u16 = key(&Number(0, 999), "How often a remote that failed is tried again").or("0");
        DELAY: u64 = key(&Number(0, 86_400), "Seconds before each retry").or("60");
        ACQUEUE: Queueing = key(&QUEUEING, "Queue the list if it cannot start at once").alias(&["ACQ"])
            .fallback(Inherited(&options::ACQDEFAULT.declaration));
        SESSIONS: u16 = key(&Number(1, 999), "How many remotes are called at once").or("1");
    }
}

pub mod entry {
    use super::*;

    keywords! {
        AC_SCRIPT: String = overriding(&options::FTP_AC_SCRIPT_DEFAULT);
        BCHSEP: Separation = overriding(&server::BCHSEP);
        ONEBATCH: bool = key(&YES_NO, "Send only the first batch that is waiting").or("NO").alias(&["OB"]);
        BEGINLIST "&BEGINLIST": MailboxId = key(&MAILBOX, "The mailbox to send first").alias(&["BEGINLIST"]);
        IDLIST "&IDLIST": Vec<MailboxId> = key(&Many(MAILBOX), "Mailboxes to send instead of the remote's and list's")
            .alias(&["IDLIST"]);
        ENDLIST "&ENDLIST": MailboxId = key(&MAILBOX, "The mailbox to send last").alias(&["ENDLIST"]);
    }
}

pub mod calendar {
    use super::*;

    keywords! {
        NAME: Name = key(&SHORT_NAME, "The name that lists use");
        DATES: Vec<(i8, i8)> = key(&Many(MONTH_DAY), "Dates on which to run, whatever the day of the week");
        EXDATES: Vec<(i8, i8)> = key(&Many(MONTH_DAY), "Dates on which not to run");
        EXDAYS: Vec<Weekday> = key(&Many(WEEKDAY), "Days of the week on which not to run");
    }
}
