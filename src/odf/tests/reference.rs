//! Makes the keyword tables of docs/odf.md, and fails if the page is stale.

use crate::odf::{
    declaration::{Declaration, Effect, Fallback, written_name},
    keywords::TABLES,
    limits::*,
};
use std::{env, fs};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/odf.md");
const MARKER_END: &str = "odf::tests::reference -->\n";

fn row(keyword: &Declaration) -> String {
    let names: Vec<_> = keyword.spellings().map(|name| format!("`{}`", written_name(name))).collect();
    let default = match keyword.fallback {
        Fallback::None => String::new(),
        Fallback::Text(text) => format!("`{text}`"),
        Fallback::ByProtocol(ftp, implicit, sftp) => {
            format!("`{ftp}`; `{implicit}` with SSL_IMPLICIT; `{sftp}` for an SFTP_SERVER")
        }
        Fallback::ByMode(bid24, bid64) => format!("`{bid24}`; `{bid64}` in BID64 mode"),
        Fallback::OwnName => "its `NAME`".into(),
        Fallback::Inherited(parent) if parent.name == keyword.name => "inherited".into(),
        Fallback::Inherited(parent) => format!("from `{}`", parent.name),
    };
    let effect = match (keyword.effect, keyword.needs, keyword.harmless) {
        (Effect::Program | Effect::Guard, ..) | (Effect::Works | Effect::Script, None, _) => "works".into(),
        (Effect::Works | Effect::Script, Some(needs), _) => {
            format!("works with `{}=YES`", needs.switch.declaration.name)
        }
        (Effect::Later, _, Some(harmless)) => format!("not yet; always as `{harmless}`"),
        (Effect::Later, ..) => "not yet".into(),
        (Effect::Mainframe(instead), ..) => format!("z/OS only: {instead}"),
        (Effect::NotRun, ..) => "not run".into(),
        (Effect::Refused, ..) => "refused".into(),
    };
    // Markdown would take these for formulas and emphasis.
    let plain = |text: &str| text.replace('$', "\\$").replace('*', "\\*");
    let (value, help) = (plain(&keyword.form.expected()), plain(keyword.help));
    format!("| {} | {value} | {default} | {help} | {effect} |\n", names.join(", "))
}

#[test]
fn the_page_matches_the_declarations() {
    let page = fs::read_to_string(PAGE).unwrap();
    let mut fresh = page.split_inclusive(MARKER_END).next().unwrap().to_owned();
    for table in TABLES {
        fresh += &format!("\n## Keywords of {}\n\n", table.title.replace('*', "\\*"));
        fresh += "| Keyword | Value | Default | Meaning | Effect |\n|---|---|---|---|---|\n";
        fresh.extend(table.keywords().map(row));
    }
    if env::var_os("UPDATE_DOCS").is_some() {
        return fs::write(PAGE, fresh).unwrap();
    }
    assert!(page == fresh, "docs/odf.md is stale: run UPDATE_DOCS=1 cargo test odf::tests::reference");
}

#[test]
fn the_page_gives_the_real_limits_and_a_clean_example() {
    let page = fs::read_to_string(PAGE).unwrap();
    let limits = [
        format!("{} MiB and {MAX_ITEMS} keywords", MAX_BYTES >> 20),
        format!("| {MAX_LINE} characters"),
        format!("| {MAX_VALUES} |"),
        format!("| {MAX_DIAGNOSTICS} errors"),
    ];
    for limit in limits {
        assert!(page.replace(',', "").contains(&limit), "{limit}");
    }
    assert_eq!(super::read(page.split("```").nth(1).unwrap()).report("example"), "");
}
