//! Every keyword, declared once. Parsing, `check`, the JSON and docs/odf.md all come from these tables.
//!
//! To switch a keyword on, drop its `.later()` and read it in `build`. A test compares the two.

pub mod agents;
pub mod client;
pub mod cluster;
pub mod connect;
pub mod mainframe;
pub mod not_run;
pub mod options;
pub mod server;

use super::declaration::{Declaration, Table};
use std::{collections::HashMap, sync::LazyLock};

pub static OPTIONS: Table =
    Table { title: "*OPTIONS", parts: &[options::ALL, cluster::ALL, agents::ALL, mainframe::ALL] };
pub static CLIENT: Table = Table { title: "an FTP_CLIENT remote", parts: &[client::ALL] };
pub static SERVER: Table = Table { title: "an FTP_SERVER remote", parts: &[server::ALL] };
pub static LIST: Table = Table { title: "an FTP list", parts: &[connect::list::ALL] };
pub static ENTRY: Table = Table { title: "a remote in an FTP list", parts: &[connect::entry::ALL] };
pub static CALENDAR: Table = Table { title: "a calendar", parts: &[connect::calendar::ALL] };
pub static SNA_REMOTE: Table = Table { title: "an SNA remote", parts: &[not_run::sna_remote::ALL] };
pub static SNA_LIST: Table = Table { title: "an SNA list", parts: &[not_run::sna_list::ALL, not_run::list::ALL] };
pub static SNA_ENTRY: Table =
    Table { title: "a remote in an SNA list", parts: &[not_run::sna_entry::ALL, not_run::entry::ALL] };
pub static BSC_LIST: Table = Table { title: "a BSC list", parts: &[not_run::bsc_list::ALL, not_run::list::ALL] };
pub static BSC_ENTRY: Table =
    Table { title: "a remote in a BSC list", parts: &[not_run::bsc_entry::ALL, not_run::entry::ALL] };
pub static POOL: Table = Table { title: "a pool", parts: &[not_run::pool::ALL] };
pub static SECURITY: Table = Table { title: "*SECURITY", parts: &[not_run::security::ALL] };
pub static IDVER: Table = Table { title: "*IDVER", parts: &[not_run::idver::ALL] };

pub static TABLES: [&Table; 14] = [
    &OPTIONS,
    &CLIENT,
    &SERVER,
    &LIST,
    &ENTRY,
    &CALENDAR,
    &SNA_REMOTE,
    &SNA_LIST,
    &SNA_ENTRY,
    &BSC_LIST,
    &BSC_ENTRY,
    &POOL,
    &SECURITY,
    &IDVER,
];

/// A keyword of this name from any table. A line is split before its record's TYPE is known, so a name has the same
/// shape and secrecy in every table.
pub fn anywhere(name: &str) -> Option<&'static Declaration> {
    static BY_NAME: LazyLock<HashMap<&str, &Declaration>> = LazyLock::new(|| {
        let keywords = TABLES.iter().flat_map(|table| table.keywords());
        keywords.flat_map(|keyword| keyword.spellings().map(move |name| (name, keyword))).collect()
    });
    BY_NAME.get(name).copied()
}

/// Whether a secret has run into other text, through a lost blank or quote, or as part of a URL.
pub fn holds_secret(text: &str) -> bool {
    static NAMES: LazyLock<Vec<&str>> = LazyLock::new(|| {
        let secrets = TABLES.iter().flat_map(|table| table.keywords()).filter(|keyword| keyword.secret);
        secrets.flat_map(Declaration::spellings).collect()
    });
    let assigns = |(at, _)| {
        let before = text[..at].trim_end().to_ascii_uppercase();
        NAMES.iter().any(|name| before.ends_with(name))
    };
    let authority = text.split_once("://").and_then(|(_, rest)| rest.split([' ', '/']).next());
    text.match_indices('=').any(assigns) || authority.is_some_and(|authority| authority.contains('@'))
}
