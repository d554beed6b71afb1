//! A session's settings, and the SITE and LOCSITE lines that change them.

mod declarations;
mod values;

pub use declarations::declarations;
pub use values::{choose, chosen};

use crate::trace::Side;
use crate::{
    batch::{Attributes, BatchId, DirForm, Disposition, FlagFilter, Flags, Scan, Shorten, VbqId, words},
    odf::{Client, ListEntry, Listings, NameLength, Separation},
};
use jiff::ZonedDateTime;

/// A value that can be changed for one command, or with KEEP for the session.
#[derive(Debug, Clone, Copy)]
pub struct Lasting<T> {
    default: T,
    kept: T,
    next: T,
}

impl<T: Copy> Lasting<T> {
    fn new(default: T) -> Self {
        Self { default, kept: default, next: default }
    }

    fn set(&mut self, value: T, keep: bool) {
        (self.next, self.kept) = (value, if keep { value } else { self.kept });
    }

    pub fn get(&self) -> T {
        self.next
    }

    /// The value for this command.
    pub fn spend(&mut self) -> T {
        std::mem::replace(&mut self.next, self.kept)
    }
}

/// A session's settings: its remote's, as SITE has changed them.
#[derive(Debug, Clone)]
pub struct Options {
    pub separation: Separation,
    pub collect_empty: bool,
    pub transmit_empty: bool,
    pub dir_filter: Lasting<FlagFilter>,
    pub ls_filter: Lasting<FlagFilter>,
    pub dirform: DirForm,
    pub edi: bool,
    pub kirn: bool,
    pub rifs: bool,
    pub scan: Scan,
    pub nlst_quotes: bool,
    pub name_length: NameLength,
    pub one_batch: bool,
    pub default_id: BatchId,
    pub rename: Shorten,
    pub disposition: Disposition,
    pub attributes: Attributes,
    pub from: Option<ZonedDateTime>,
    pub to: Option<ZonedDateTime>,
    pub origin: Option<String>,
    /// `None` is the current collection file.
    pub vbq: Lasting<Option<VbqId>>,
    /// Seconds of silence before the control connection is probed; 0 is never.
    pub keep_alive: u32,
    /// STATFLGS, for the next upload.
    pub(super) copy_flags: Option<Flags>,
    pub passive: bool,
    pub collect_once: bool,
    pub keep_listings: Listings,
    side: Side,
}

impl From<&Client> for Options {
    fn from(remote: &Client) -> Self {
        Self {
            separation: remote.separation,
            collect_empty: remote.collect_empty,
            transmit_empty: remote.transmit_empty,
            dir_filter: Lasting::new(remote.dir_filter),
            ls_filter: Lasting::new(remote.ls_filter),
            dirform: remote.dirform.clone(),
            edi: remote.edi,
            kirn: remote.kirn,
            rifs: remote.rifs,
            scan: remote.scan,
            nlst_quotes: remote.nlst_quotes,
            name_length: remote.name_length,
            one_batch: remote.one_batch,
            default_id: remote.default_id.clone(),
            rename: remote.rename,
            disposition: remote.disposition,
            attributes: Attributes::default(),
            from: None,
            to: None,
            origin: None,
            vbq: Lasting::new(None),
            keep_alive: super::wire::KEEP_ALIVE,
            copy_flags: None,
            passive: false,
            collect_once: false,
            keep_listings: Listings::default(),
            side: Side::Server,
        }
    }
}

impl From<&ListEntry> for Options {
    fn from(entry: &ListEntry) -> Self {
        let remote = &entry.server;
        Self {
            separation: entry.separation.unwrap_or(Separation::None),
            collect_empty: remote.collect_empty,
            transmit_empty: remote.transmit_empty,
            dir_filter: Lasting::new(FlagFilter::UNDELETED),
            ls_filter: Lasting::new(FlagFilter::OFF),
            dirform: remote.dirform.clone(),
            edi: remote.edi,
            kirn: remote.kirn,
            rifs: remote.rifs,
            scan: remote.scan,
            nlst_quotes: false,
            name_length: remote.name_length,
            one_batch: entry.one_batch,
            default_id: BatchId::none(),
            rename: remote.rename,
            disposition: Disposition::default(),
            attributes: Attributes::default(),
            from: None,
            to: None,
            origin: None,
            vbq: Lasting::new(None),
            keep_alive: super::wire::KEEP_ALIVE,
            copy_flags: None,
            passive: remote.passive,
            collect_once: false,
            keep_listings: remote.keep_listings,
            side: Side::Client,
        }
    }
}

/// What stands after an option's name.
struct Given<'a> {
    /// Empty if there is no `=`.
    value: &'a str,
    keep: bool,
    now: &'a ZonedDateTime,
}

impl Options {
    /// The settings after a line of options, and the answers to any queries in it. If one word is
    /// not accepted, that word is returned and nothing changes.
    pub fn changed_by(&self, line: &str, defaults: &Self, now: &ZonedDateTime) -> Result<(Self, Vec<String>), String> {
        let (mut options, mut answers, mut words) = (self.clone(), Vec::new(), words(line).into_iter().peekable());
        while let Some(word) = words.next() {
            let mut next_is =
                |choices: &[&str]| words.next_if(|next| choices.iter().any(|choice| next.eq_ignore_ascii_case(choice)));
            let (name, value) = word.split_once('=').unwrap_or((&word, ""));
            let (name, mut value) = (name.to_ascii_uppercase(), value.to_owned());
            match name.as_str() {
                "RESET" if value.is_empty() => options = defaults.clone(),
                // The z/OS client announces its data set's format this way, before the options that say the same.
                "FIXRECFM" | "VARRECFM" => drop(words.next_if(|next| next.parse::<u32>().is_ok())),
                _ => {
                    let declared = declarations(self.side).find(|declared| declared.is_called(&name)).ok_or(&word)?;
                    let is_filter = name.ends_with("_FILTER");
                    if is_filter && value.is_empty() {
                        value = next_is(&["DEFAULT", "NONE", "OFF", "QUERY"]).unwrap_or("QUERY".into());
                    }
                    if is_filter && value.eq_ignore_ascii_case("QUERY") {
                        answers.extend(
                            declared.show.map(|show| format!("The value of the {name} is {}.", show(&options))),
                        );
                        continue;
                    }
                    let keep = declared.values.ends_with("[KEEP]") && next_is(&["KEEP"]).is_some();
                    (declared.set)(&mut options, Given { value: &value, keep, now }).ok_or(&word)?;
                }
            }
        }
        Ok((options, answers))
    }

    /// Every setting as `NAME=value`.
    pub fn shown(&self) -> impl Iterator<Item = String> {
        let shown = declarations(self.side)
            .filter_map(|declared| Some(format!("{}={}", declared.title(), declared.show?(self))));
        [format!("Allocation type={}", self.attributes.allocation.as_deref().unwrap_or("NONE"))]
            .into_iter()
            .chain(shown)
    }
}
