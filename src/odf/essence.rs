//! What the nodes of a cluster must agree on, as text that is the same whenever the effective settings are.
//!
//! Only what departs from its default is there, so a release that adds a keyword changes nothing. No secret is there.

use super::{
    declaration::Declaration,
    document::{Document, ListRecord},
    json::value,
    record::{Record, Scope, Written},
    syntax::Shape,
};

/// These rightly differ from node to node. The database itself sees to it that all have the same store.
const PER_NODE: &str = "FTP_SERVER_CONTROL_PORT HTTP_SERVER_PORT FTP_PASV_ADDRESS FTP_PASV_PORTS SSL_CERT_FILE \
    SSL_KEY_FILE SSL_KEY_PASSPHRASE REPOSITORY REPOSITORY_CONNECTIONS BATCH_STORE BATCH_STORE_ENDPOINT BATCH_STORE_REGION";
/// So do the values of these, but either every node has them or none.
const ON_EVERY_NODE: &str = "FTP_IMPLICIT_PORT SFTP_SERVER_PORT ENCRYPTION_KEY_FILE";

fn is_among(names: &str, keyword: &Declaration) -> bool {
    names.split(' ').any(|name| name == keyword.name)
}

/// `above` are the records that it inherits from.
fn departures(record: &Record, above: &[&Record]) -> String {
    let in_force = |own: &Record, keyword| value(keyword, Scope(&[&[own], above].concat()).text(keyword));
    let departure = |&Written { keyword, .. }: &Written| {
        let counts = keyword.effect.reaches_settings() || keyword.name == "TYPE";
        if !counts || keyword.form.extent() == Shape::Group || is_among(PER_NODE, keyword) {
            return None;
        }
        let mut without = record.clone();
        without.values.retain(|other| !other.keyword.is(keyword));
        let given = Some(in_force(record, keyword)).filter(|given| *given != in_force(&without, keyword))?;
        Some(if is_among(ON_EVERY_NODE, keyword) { keyword.name.into() } else { format!("{}={given}", keyword.name) })
    };
    let mut departures = Vec::from_iter(record.values.iter().filter_map(departure));
    departures.sort();
    format!("{} {}: {}\n", record.table.title, record.name, departures.join(" "))
}

fn in_any_order(definitions: impl Iterator<Item = String>) -> String {
    let mut definitions = Vec::from_iter(definitions);
    definitions.sort();
    definitions.concat()
}

pub fn sections(document: &Document) -> [(&'static str, String); 4] {
    let (options, servers) = (&document.options, document.servers());
    let definition = |own| departures(own, &[options]);
    let list = |ListRecord { list, entries }: &ListRecord| {
        let entry = |own: &Record| departures(own, &[servers.get(own.name.as_str()).unwrap_or(&options), options]);
        departures(list, &[options]) + &String::from_iter(entries.iter().map(entry))
    };
    [
        ("*OPTIONS", departures(options, &[]) + &document.greeting.join("\n")),
        ("*REMOTES", in_any_order(document.remotes.iter().map(definition))),
        ("*CONNECT", in_any_order(document.lists.iter().map(list))),
        ("*CALENDAR", in_any_order(document.calendars.iter().map(definition))),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    const ODF: &str = "*OPTIONS;FTP=YES SFTP_SERVER_PORT=22 REPOSITORY='postgres://u:hush@h/d' BATCH_STORE='/a';*REMOTES;\
        NAME=A TYPE=FTP_CLIENT;NAME=B TYPE=FTP_SERVER &IPADDR=b.example &PASSWORD=hush;\
        NAME=C TYPE=FTP_SERVER &IPADDR=c.example;*CONNECT;LISTNAME=L TYPE=FTP TIME=08:00;B;C";

    fn essence(text: &str) -> [(&'static str, String); 4] {
        let odf = crate::odf::parse(text.replace(';', "\n").as_bytes(), &|_, _| None);
        assert!(odf.settings.is_some(), "{}", odf.report("odf"));
        odf.essence()
    }

    #[test]
    fn only_a_change_of_shared_settings_changes_it_and_only_in_its_section() {
        let cases = [
            ("FTP=YES", ";** a comment;\t ftp=yes;", ""),
            ("FTP=YES", "FTP=YES CLUSTER_LEASE=30 FTP_SERVER_CONTROL_PORT='10.0.0.2',21 FTP_PASV_ADDRESS=10.0.0.2", ""),
            ("PORT=22", "PORT=2222", ""),
            ("'/a'", "'/mnt/a'", ""),
            ("hush", "other", ""),
            ("*REMOTES;NAME=A TYPE=FTP_CLIENT;", "*REMOTES;NAME=A TYPE=FTP_CLIENT ONEBATCH=NO;", ""),
            ("FTP=YES", "FTP=YES CLUSTER_LEASE=31", "*OPTIONS"),
            ("SFTP_SERVER_PORT=22", "", "*OPTIONS"),
            ("TYPE=FTP_CLIENT", "TYPE=FTP_CLIENT ONEBATCH=YES", "*REMOTES"),
            ("TYPE=FTP_CLIENT", "TYPE=FTP_CLIENT RECEIVE_OPTIONS=(XMIT=YES)", "*REMOTES"),
            ("NAME=A", "NAME=A2", "*REMOTES"),
            ("&PASSWORD=hush", "", "*REMOTES"),
            ("C TYPE=FTP_SERVER", "C TYPE=SFTP_SERVER", "*REMOTES"),
            ("08:00", "08:01", "*CONNECT"),
            (";B;C", ";C;B", "*CONNECT"),
        ];
        let first = essence(ODF);
        assert!(!format!("{first:?}").contains("hush"));
        for (old, new, section) in cases {
            assert!(ODF.contains(old));
            let changed = essence(&ODF.replace(old, new)).into_iter().filter(|section| !first.contains(section));
            assert_eq!(String::from_iter(changed.map(|(name, _)| name)), section, "{new}");
        }
    }

    #[test]
    fn the_keywords_that_may_differ_exist() {
        let options = crate::odf::parse(b"*OPTIONS", &|_, _| None).document.options;
        for name in PER_NODE.split(' ').chain(ON_EVERY_NODE.split(' ')) {
            assert!(options.table.keywords().any(|keyword| keyword.name == name), "{name}");
        }
    }
}
