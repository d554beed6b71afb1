//! The keywords of SNA and BSC definitions, which are read so that a whole ODF can be checked, and never run.

use crate::odf::{
    PasswordCase,
    declaration::{self, Effect::NotRun, Key, keywords},
    syntax::{Many, Number, OrNone, Syntax, Text, Word, Words},
    values::*,
};
use jiff::civil::Time;

const MEDIUM: Words = Words(&["CN", "PR", "PU", "EX", "BX"]);

const fn key<S: Syntax>(syntax: &'static S, help: &'static str) -> Key<S::Value> {
    declaration::key(syntax, help).effect(NotRun)
}

pub mod sna_remote {
    use super::*;

    keywords! {
        NAME: String = key(&MEMBER, "The remote's name");
        TYPE: Word = key(&Words(&["LU1RJE"]), "An SNA remote");
        BCHSEP: Word = key(&Words(&["OPT3"]), "Flag batches only when all are sent");
        BLKSIZE: Option<u16> = key(&OrNone(Number(0, 4096), "RUSIZE"), "The largest block sent").or("RUSIZE");
        COMPRESS: bool = key(&YES_NO, "Compress what is sent").or("YES");
        CONSOLE: bool = key(&YES_NO, "The remote can show messages").or("YES");
        DISCINTV: u16 = key(&Number(0, 3600), "Idle seconds that end a session").or("0");
        FMH: Word = key(&Words(&["YES", "NO", "X25", "NPP", "IE"]), "The use of function management headers").or("YES");
        GEISMSG: () = key(&NO_VALUE, "The next line is the prompt for input");
        LOGMODE: String = key(&MEMBER, "The VTAM logon mode");
        LUNAME: Vec<String> = key(&Many(MEMBER), "The remote's logical units");
        MEDIA: Word = key(&MEDIUM, "The device that gets batches").or("CN");
        PASSWORD_CASE: PasswordCase = key(&LETTER_CASE, "The case in which passwords are checked").or("UPPER");
        POOL: String = key(&MEMBER, "The pool of logical units");
        QSESS: bool = key(&YES_NO, "Let VTAM queue the session").or("NO");
        RMTACB: String = key(&MEMBER, "The VTAM name of the primary side");
        SC: Word = key(&Words(&["YES", "NO", "SPC"]), "The remote is a mailbox server too").or("NO");
        TRANSPAR: bool = key(&YES_NO, "Send punch data transparently").or("YES");
        TRUNC: bool = key(&YES_NO, "Drop trailing blanks").or("NO");
        USERDATA: String = key(&Text(27), "Logon data, which can hold a password").secret();
        DIR_FORMAT "$$DIR_FORMAT": usize = key(&BID_WIDTH, "The width of batch IDs in $$DIR");
    }
}

/// What SNA and BSC lists share.
pub mod list {
    use super::*;

    keywords! {
        LISTNAME: String = key(&MEMBER, "The list's name");
        ACQUEUE: bool = key(&YES_NO, "Queue the list if it cannot start at once").alias(&["ACQ"]);
        CALENDAR: String = key(&MEMBER, "The calendar of days on which TIME applies");
        DELAY: u16 = key(&Number(0, 9999), "Seconds between sessions").or("0");
        DISCINTV: Option<u16> = key(&OrNone(Number(0, 3600), "NO"), "Idle seconds that end a session");
        NOBATCH: Word = key(&Words(&["C", "NC"]), "Whether to call with nothing to send").or("C");
        RETRY: u8 = key(&Number(0, 99), "How often a failure is tried again").or("0");
        TIME: Vec<Time> = key(&Many(TIME_OF_DAY), "When the list runs");
    }
}

pub mod sna_list {
    use super::*;

    keywords! {
        TYPE: Word = key(&Words(&["LU1RJE"]), "A list of SNA remotes");
        ACSESS "ACSESS#": u8 = key(&Number(1, 48), "Sessions at once").or("1");
        MAXRMT "MAXRMT#": u8 = key(&Number(1, 99), "Remotes at once").alias(&["MAXRMT"]);
    }
}

pub mod bsc_list {
    use super::*;

    keywords! {
        TYPE: Word = key(&Words(&["BSCAD", "BSCMD", "BSCNS"]), "Dialled automatically, dialled by hand, or leased");
        JES: bool = key(&YES_NO, "The remotes are JES; a signon line follows each").or("NO");
        POWER: bool = key(&YES_NO, "The remotes are POWER; a signon line follows each").or("NO");
        LINES: Vec<String> = key(&Many(MEMBER), "The lines to call on");
        SIGNOFF: bool = key(&YES_NO, "Sign off from JES or POWER").or("NO");
    }
}

/// What the entries of SNA and BSC lists share.
pub mod entry {
    use super::*;

    keywords! {
        CMP: bool = key(&YES_NO, "Compress what is sent");
        ONEBATCH: bool = key(&YES_NO, "Send only the first batch that is waiting").or("NO").alias(&["OB"]);
        TRUNC: bool = key(&YES_NO, "Drop trailing blanks").or("NO");
        BEGINLIST: String = key(&MEMBER, "The mailbox to send first");
        IDLIST: Vec<String> = key(&Many(MEMBER), "The mailboxes to send");
        ENDLIST: String = key(&MEMBER, "The mailbox to send last");
    }
}

pub mod sna_entry {
    use super::*;

    keywords! {
        BCHSEP: Word = key(&Words(&["OPT3"]), "Flag batches only when all are sent");
        MEDIA: Word = key(&MEDIUM, "The device that gets batches");
    }
}

pub mod bsc_entry {
    use super::*;

    keywords! {
        MODE: Word = key(&Words(&["SENDRECV", "SENDONLY", "RECVSEND", "RECVONLY", "SR", "SO", "RS", "RO"]),
            "The order of sending and receiving").alias(&["M"]);
        BCHSEP: Word = key(&Words(&["NO", "OPT1", "OPT2", "OPT3"]), "How batches are kept apart").or("NO");
        BLOCK: String = key(&Text(3), "Records in a block; after a *, the first goes alone");
        HID: String = key(&Text(15), "The ID that we show").secret();
        RID: String = key(&Text(18), "The ID that the remote must show").secret();
        LINEID: String = key(&MEMBER, "The leased line");
        RECSEP: Word = key(&Words(&["1E", "1F"]), "The byte between records").or("1E");
        TRANSPAR: bool = key(&YES_NO, "Send transparently").or("NO").alias(&["TRN"]);
    }
}

pub mod pool {
    use super::*;

    keywords! {
        NAME: String = key(&MEMBER, "The pool's name");
        LU: Vec<String> = key(&Many(MEMBER), "Its logical units");
    }
}

pub mod security {
    use super::*;

    keywords! {
        ID: Vec<String> = key(&Many(MEMBER), "Mailbox IDs that SNA and BSC remotes may use").secret();
    }
}

pub mod idver {
    use super::*;

    keywords! {
        HID: String = key(&Text(15), "The ID that we show").secret();
        RID: String = key(&Text(18), "An ID that a remote may show").secret();
    }
}
