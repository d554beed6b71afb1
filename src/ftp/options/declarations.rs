//! The options of SITE and LOCSITE, each declared once. Parsing, HELP, STAT and the manual's tables come from here.

use super::{Given, Options, values::*};
use crate::{
    batch::{DirForm, Scan, VbqId, yes_or_no},
    trace::Side,
};
use jiff::civil::Time;

pub struct Declaration {
    /// `None` is both.
    side: Option<Side>,
    /// The capitals must be written, and the rest may be left off. `/` parts two spellings.
    pub name: &'static str,
    pub values: &'static str,
    pub help: &'static str,
    /// `None` refuses the value.
    pub(super) set: fn(&mut Options, Given) -> Option<()>,
    /// For STAT; `None` if another option shows it.
    pub(super) show: Option<fn(&Options) -> String>,
}

impl Declaration {
    pub fn title(&self) -> String {
        self.name.split('/').next().unwrap_or_default().to_ascii_uppercase()
    }

    pub fn syntax(&self) -> String {
        if self.values.is_empty() { self.title() } else { format!("{}={}", self.title(), self.values) }
    }

    pub(super) fn is_called(&self, word: &str) -> bool {
        let required = |name: &str| name.trim_end_matches(char::is_lowercase).len();
        self.name.split('/').any(|name| word.len() >= required(name) && name.to_ascii_uppercase().starts_with(word))
    }
}

/// Each row is the side that has it, the name, the values, the help, and either `field: parser, display` or the two functions.
macro_rules! options {
    (@side Both) => { None };
    (@side $side:ident) => { Some(Side::$side) };
    (@set $($field:ident).+ : $parse:expr, $show:expr) => { |options, given| put(&mut options.$($field).+, $parse(given.value)) };
    (@show $($field:ident).+ : $parse:expr, $show:expr) => { Some(|options| $show(&options.$($field).+)) };
    (@set $set:expr, $show:expr) => { $set };
    (@show $set:expr, $show:expr) => { $show };
    ($($side:ident $name:literal $values:literal $help:literal [$($how:tt)*])*) => {
        const DECLARATIONS: &[Declaration] =
            &[$(Declaration { side: options!(@side $side), name: $name, values: $values, help: $help, set: options!(@set $($how)*), show: options!(@show $($how)*) }),*];
    };
}

options! {
    Both "BCHSEP" "NONE|OPT3|OPT4" "OPT4 lists and fetches each batch by itself; the others join batches of one name"
        [separation: |value| choose(SEPARATIONS, value), |value| chosen(SEPARATIONS, value)]
    Server "BID" "'text'" "The batch ID for STOU, and for a name that RENAME replaces"
        [default_id: batch_id, |id| format!("'{id}'")]
    Both "BLKsize/BLOCKSIze" "0-32760" "Kept with the batch"
        [attributes.blksize: |value| number(value, 0, 32760), or_zero]
    Both "BLocks" "" "The unit of PRIMARY and SECONDARY"
        [|options, given| allocation(options, given, "BLOCKS"), None]
    Both "COLL_EMPTY_BATCH" "YES|NO" "Take an empty file as a complete batch"
        [collect_empty: yes_or_no, switch]
    Client "COLLECT_ONCE" "YES|NO" "Pass over a file that has been collected before"
        [collect_once: yes_or_no, switch]
    Client "CREATE_DIR_BATCH" "YES|NO" "Keep what DIR lists as a batch"
        [keep_listings.dir: yes_or_no, switch]
    Client "CREATE_LIST_BATCH" "YES|NO" "Keep what LIST lists as a batch"
        [keep_listings.list: yes_or_no, switch]
    Client "CREATE_NLST_BATCH" "YES|NO" "Keep what NLST and LS list as a batch"
        [keep_listings.names: yes_or_no, switch]
    Both "CYlinders" "" "The unit of PRIMARY and SECONDARY"
        [|options, given| allocation(options, given, "CYLINDERS"), None]
    Both "DIR_FILTER" "flags|DEFAULT|NONE|OFF [KEEP]" "What the next LIST leaves out; alone or with QUERY, shows it"
        [|options, given| filter(&mut options.dir_filter, given), Some(|options| options.dir_filter.next.to_string())]
    Both "DIrectory" "1-16777215" "Kept with the batch"
        [attributes.directory: amount, or_zero]
    Both "DIRFORM" "form" "The format of LIST"
        [dirform: |value: &str| value.parse().ok(), DirForm::to_string]
    Both "EDI" "YES|NO" "Send NL as one byte under TYPE A, not as CRLF"
        [edi: yes_or_no, switch]
    Both "EO" "YES|NO" "New batches can be extracted once, and never sent"
        [disposition.extract_once: yes_or_no, switch]
    Both "FTIME" "date:hhmm" "Select only batches made from then on"
        [|options, given| put(&mut options.from, moment(given, Time::MIN)), Some(|options| shown_moment(&options.from, "1980001:0000"))]
    Both "KALIVEOFF" "" "Send no keep-alive probes on the control connection"
        [|options, given| given.value.is_empty().then(|| options.keep_alive = 0), None]
    Both "KALIVEON" "0-2147460" "Probe the control connection after this many idle seconds"
        [keep_alive: |value| number(value, 0, 2_147_460).flatten(), u32::to_string]
    Both "KIRN" "YES|NO" "The records of new text batches keep their line ends"
        [kirn: yes_or_no, switch]
    Both "LRecl" "0-32760" "Kept with the batch"
        [attributes.lrecl: record_length, or_zero]
    Server "LS_FILTER" "flags|DEFAULT|NONE|OFF [KEEP]" "What the next NLST leaves out; alone or with QUERY, shows it"
        [|options, given| filter(&mut options.ls_filter, given), Some(|options| options.ls_filter.next.to_string())]
    Both "MULTXMIT" "YES|NO" "New batches can be fetched any number of times"
        [disposition.multxmit: yes_or_no, switch]
    Server "NLST_QUOTES" "YES|NO" "NLST puts quotes around a name that has a blank"
        [nlst_quotes: yes_or_no, switch]
    Both "ONEBATCH/OB" "YES|NO" "RETR fetches only the oldest batch that fits"
        [one_batch: yes_or_no, switch]
    Both "ORIGIN" "name" "Select only batches that this remote or operator made"
        [origin: origin, or_blank]
    Both "PRImary" "1-16777215" "Kept with the batch"
        [attributes.primary: amount, or_zero]
    Both "RECfm" "F|FB|V|VB|U|..." "Kept with the batch. With F and LRECL, it tells where binary records end"
        [attributes.recfm: record_format, or_blank]
    Both "REMOTE_FILENAME_LENGTH" "SHORT|LONG|LONG64" "How NLST names a batch under BCHSEP=OPT4"
        [name_length: |value| choose(LENGTHS, value), |value| chosen(LENGTHS, value)]
    Server "RENAME" "FIRST24|LAST24|BID24|FIRST64|LAST64|BID64" "How a long file name becomes a batch ID"
        [rename: |value| choose(RENAMES, value), |value| chosen(RENAMES, value)]
    Both "RIFS" "YES|NO" "Line ends in new text batches part records; with NO they are data"
        [rifs: yes_or_no, switch]
    Both "SCAN" "NO|YES|ALL" "Look for $$ADD cards in uploads"
        [scan: Scan::parse, |scan: &Scan| scan.name().to_owned()]
    Both "SECondary" "1-16777215" "Kept with the batch"
        [attributes.secondary: amount, or_zero]
    Client "SENDPASV" "YES|NO" "Use passive data connections"
        [passive: yes_or_no, switch]
    Server "STATFLGS" "'flags'" "The next upload is a copy of a batch: its ID is kept whole, it is not scanned, and it has R and M if they are given"
        [|options, given| put(&mut options.copy_flags, status_flags(given.value)), None]
    Both "TO" "YES|NO" "New batches can be sent once, and never extracted"
        [disposition.transmit_once: yes_or_no, switch]
    Both "TRacks" "" "The unit of PRIMARY and SECONDARY"
        [|options, given| allocation(options, given, "TRACKS"), None]
    Both "TTIME" "date:hhmm" "Select only batches made up to then"
        [|options, given| put(&mut options.to, moment(given, Time::MAX)), Some(|options| shown_moment(&options.to, ""))]
    Both "VBQ#" "0-20 [KEEP]" "The queue for the next upload; 0 is the current one"
        [|options, given| number(given.value, 0, VbqId::MAX)?.map(|vbq| options.vbq.set(VbqId::new(vbq), given.keep)), Some(|options| format!("{:02}", options.vbq.next.map_or(0, VbqId::get)))]
    Both "XMIT" "YES|NO" "New batches can be fetched"
        [disposition.xmit: yes_or_no, switch]
    Both "XMIT_EMPTY_BATCH" "YES|NO" "Send empty batches too"
        [transmit_empty: yes_or_no, switch]
}

/// The options of SITE if we are the server, and of LOCSITE if we are the client.
pub fn declarations(side: Side) -> impl Iterator<Item = &'static Declaration> {
    DECLARATIONS.iter().filter(move |declared| declared.side.is_none_or(|only| only == side))
}

#[cfg(test)]
#[test]
fn the_manual_lists_every_option() {
    let row = |declared: &Declaration| {
        format!("| `{}` | {} |\n", declared.syntax().replace('|', "\\|"), declared.help.replace("$$ADD", "`$$ADD`"))
    };
    let own = declarations(Side::Client).filter(|declared| declared.side.is_some());
    let tables =
        [("partners", String::from_iter(declarations(Side::Server).map(row))), ("scripts", own.map(row).collect())];
    for (name, table) in tables {
        crate::scenarios::generated_ending(name, "ftp::options", &format!("| Option | Meaning |\n|---|---|\n{table}"));
    }
}
