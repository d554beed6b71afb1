//! The scripts that an ODF names, and the routines that they call: are they there, and are they REXX?

use super::{
    ReadFile, SiteFile,
    declaration::{Effect, written_name},
    diagnostic::Findings,
    document::Document,
    saved_form,
};
use crate::rexx::{self, Program};
use std::collections::{HashMap, HashSet};

pub const MAX_SCRIPT: u64 = 1 << 20;

/// A script, in any of the forms in which an ODF can be saved.
pub fn script(name: &str, bytes: &[u8]) -> Result<Program, rexx::Error> {
    if bytes.len() as u64 > MAX_SCRIPT {
        let detail = format!("a script may have {} MiB", MAX_SCRIPT >> 20);
        return Err(rexx::Error { number: 5, script: name.into(), line: 1, detail });
    }
    Program::parse(name, saved_form::decode(bytes).as_bytes())
}

enum Fault {
    Missing(String),
    Syntax(rexx::Error),
}

fn faults(first: &str, read: ReadFile) -> Vec<Fault> {
    let mut waiting = vec![(first.to_owned(), format!("the script {first} is missing from scripts/"))];
    let (mut seen, mut faults) = (HashSet::from([first.to_owned()]), Vec::new());
    while let Some((name, if_missing)) = waiting.pop() {
        match read(SiteFile::Script, &name).map(|bytes| script(&name, &bytes)) {
            None => faults.push(Fault::Missing(if_missing)),
            Some(Err(error)) => faults.push(Fault::Syntax(error)),
            Some(Ok(program)) => {
                for (called, line) in program.external_names().into_iter().filter(|(one, _)| seen.insert(one.clone())) {
                    let if_missing = format!("line {line} of {name} calls {called}, which is missing from scripts/");
                    waiting.push((called, if_missing));
                }
            }
        }
    }
    faults
}

pub fn check(document: &Document, read: ReadFile, findings: &mut Findings) {
    let entries = document.ftp_lists().flat_map(|list| &list.entries);
    let mut known = HashMap::new();
    for record in [&document.options].into_iter().chain(&document.remotes).chain(entries) {
        for written in record.values.iter().filter(|written| written.keyword.effect == Effect::Script) {
            let (keyword, name) = (written_name(written.keyword.name), written.text.to_ascii_uppercase());
            for fault in known.entry(name).or_insert_with_key(|name| faults(name, read)) {
                match fault {
                    Fault::Missing(what) => {
                        let message = format!("{keyword}: {what}, so a call that needs it will fail");
                        findings.warning(written.at, record.about(message));
                    }
                    Fault::Syntax(error) => {
                        findings.error(written.at, record.about(format!("{keyword}: {error}")));
                    }
                }
            }
        }
    }
}
