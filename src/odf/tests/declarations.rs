//! The declarations agree with one another, and with the code that builds the settings.

use super::*;
use crate::odf::{
    declaration::{Declaration, Effect, Fallback, Table},
    keywords::{self, TABLES, anywhere},
};
use std::collections::HashSet;

#[test]
fn declarations_are_consistent() {
    for table in TABLES {
        let mut names = HashSet::new();
        for keyword in table.keywords() {
            let name = keyword.name;
            for spelling in keyword.spellings() {
                assert!(names.insert(spelling), "{spelling} is twice in {}", table.title);
                let namesake = anywhere(spelling).unwrap();
                assert_eq!(
                    (namesake.form.extent(), namesake.secret),
                    (keyword.form.extent(), keyword.secret),
                    "{name}"
                );
            }
            let defaults = match keyword.fallback {
                Fallback::Text(text) => vec![text],
                Fallback::ByMode(one, other) => vec![one, other],
                Fallback::ByProtocol(ftp, implicit, sftp) => vec![ftp, implicit, sftp],
                _ => vec![],
            };
            let otherwise = keyword.needs.and_then(|needs| needs.otherwise);
            for text in defaults.into_iter().chain(keyword.harmless).chain(otherwise).chain(keyword.form.choices()) {
                assert_eq!(keyword.form.invalid_part(text), None, "{name}");
            }
        }
    }
}

/// A site in which any one keyword can be changed, with `{}` where a keyword of `table` goes.
fn site(table: &Table) -> String {
    let slot = |other: &Table| if table.is(other) { "{}" } else { "" };
    format!(
        "*OPTIONS;FTP=YES SSL=YES RULES=YES SSL_CHECK_CERT_EXPIRE=ALL SSL_DEFAULT_CLIENT_AUTH_POLICY=OPTIONAL;\
         ENCRYPTION_KEY_FILE=K;{};** a;** b;\
         *REMOTES;NAME=C TYPE=FTP_CLIENT;{};NAME=S TYPE=FTP_SERVER;{};\
         *CONNECT;LISTNAME=L TYPE=FTP CALENDAR=A;{};S;{};*CALENDAR;NAME=A EXDAYS=SUN;{};NAME=B",
        slot(&keywords::OPTIONS),
        slot(&keywords::CLIENT),
        slot(&keywords::SERVER),
        slot(&keywords::LIST),
        slot(&keywords::ENTRY),
        slot(&keywords::CALENDAR),
    )
}

fn site_for(table: &Table, keyword: &Declaration) -> String {
    let only_sftp = keyword.help.starts_with("SFTP: ") && table.is(&keywords::SERVER);
    if keywords::cluster::ALL.iter().any(|other| other.name == keyword.name) {
        let needed = [("REPOSITORY", "env:R"), ("BATCH_STORE", "'s3://b'")].into_iter();
        let needed = needed.filter(|(name, _)| *name != keyword.name).map(|(name, value)| format!("{name}={value};"));
        return site(table).replace("{}", &format!("{}{{}}", String::from_iter(needed)));
    }
    if only_sftp { site(table).replace("TYPE=FTP_SERVER", "TYPE=SFTP_SERVER") } else { site(table) }
}

fn trials(table: &Table, keyword: &Declaration) -> Vec<Odf> {
    let samples = ["1", "2", "70", "300", "B", "64K", "03:05", "04/05", "1-9", "127.0.0.1", "UTC", "MISSING"];
    let samples = samples.into_iter().chain(["env:S", "http://h", "3des-cbc"]);
    let values = keyword.form.choices().into_iter().chain(samples);
    let assignment = |value| match keyword.name.split_once('.') {
        Some((group, member)) => format!("{group}=({member}={value})"),
        None => format!("{}={value}", keyword.name),
    };
    let valid = values.filter(|value| keyword.form.invalid_part(value).is_none());
    valid.map(|value| lines(&site_for(table, keyword).replace("{}", &assignment(value)))).collect()
}

#[test]
fn a_keyword_changes_the_settings_or_says_that_it_does_not() {
    for table in &TABLES[..6] {
        let structural = ["NAME", "LISTNAME", "TYPE", "RECEIVE_OPTIONS"];
        for keyword in table.keywords().filter(|keyword| !structural.contains(&keyword.name)) {
            let alone = lines(&site_for(table, keyword).replace("{}", ""));
            // Each of these two is an error without the other.
            let is_paired = ["REPOSITORY", "BATCH_STORE"].contains(&keyword.name);
            let plain = format!("{:?}", valid(if is_paired { lines(&site(table).replace("{}", "")) } else { alone }));
            let (name, trials) = (keyword.name, trials(table, keyword));
            let changes = trials.iter().flat_map(|odf| &odf.settings).any(|settings| format!("{settings:?}") != plain);
            assert_eq!(changes, keyword.effect.reaches_settings(), "{name} of {}", table.title);
            let says = |words| {
                trials.iter().any(|odf| odf.report("").lines().any(|line| line.contains(name) && line.contains(words)))
            };
            match keyword.effect {
                Effect::Later | Effect::Mainframe(_) => assert!(says("has no effect"), "{name}"),
                Effect::Script | Effect::Program | Effect::Guard => assert!(says("is missing"), "{name}"),
                Effect::Refused => assert!(trials.iter().all(|odf| odf.settings.is_none()), "{name}"),
                Effect::Works | Effect::NotRun => {}
            }
        }
    }
}
