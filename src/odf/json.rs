//! The effective settings for programs. The shape is a contract: docs/odf.md describes it.

use super::{
    declaration::Declaration,
    diagnostic::{Diagnostic, MASK, Severity},
    document::{Document, ListRecord},
    record::{Record, Scope},
    syntax::Shape,
};
use serde_json::{Map, Value as Json, json};

/// Raised when a member changes its meaning or goes away; not when one is added.
const FORMAT: u32 = 1;

pub fn document(document: &Document, diagnostics: &[Diagnostic]) -> Json {
    let messages = |severity| -> Vec<&str> {
        diagnostics.iter().filter(|found| found.severity == severity).map(|found| found.message.as_str()).collect()
    };
    let (options, servers) = (&document.options, document.servers());
    let definition = |own: &Record| record(own, Scope(&[own, options]));
    let entry = |own: &Record| {
        let server = servers.get(own.name.as_str()).unwrap_or(&options);
        let mut entry = record(own, Scope(&[own, server, options]));
        entry["NAME"] = own.name.as_str().into();
        entry
    };
    let list = |ListRecord { list, entries }: &ListRecord| {
        let mut list = definition(list);
        list["REMOTES"] = entries.iter().map(entry).collect();
        list
    };
    let mut json = json!({
        "format": FORMAT,
        "valid": messages(Severity::Error).is_empty(),
        "errors": messages(Severity::Error),
        "warnings": messages(Severity::Warning),
        "greeting": document.greeting,
    });
    json["options"] = definition(options);
    json["remotes"] = document.remotes.iter().map(definition).collect();
    json["lists"] = document.lists.iter().map(list).collect();
    json["calendars"] = document.calendars.iter().map(definition).collect();
    json
}

fn record(record: &Record, scope: Scope) -> Json {
    let (mut effective, mut idle) = (Json::Object(Map::new()), Map::new());
    for keyword in record.table.keywords().filter(|keyword| keyword.form.extent() != Shape::Group) {
        if keyword.effect.reaches_settings() || ["NAME", "LISTNAME", "TYPE"].contains(&keyword.name) {
            let place = keyword.name.split('.').fold(&mut effective, |object, name| &mut object[name]);
            *place = value(keyword, scope.text(keyword));
        } else if let Some(written) = record.find(keyword) {
            idle.insert(keyword.name.into(), value(keyword, Some(&written.text)));
        }
    }
    effective["NOT_IN_EFFECT"] = idle.into();
    effective
}

pub fn value(keyword: &Declaration, text: Option<&str>) -> Json {
    match text {
        Some(_) if keyword.secret => MASK.into(),
        Some(text) => keyword.form.canonical(text),
        None if keyword.form.extent() == Shape::List => json!([]),
        None => Json::Null,
    }
}
