//! The whole ODF as records, each bound to the table that its TYPE selects.

use super::{
    bind::Binder,
    declaration::Table,
    diagnostic::{Findings, MASK, Position, quoted},
    keywords::{
        BSC_ENTRY, BSC_LIST, CALENDAR, CLIENT, ENTRY, IDVER, LIST, OPTIONS, POOL, SECURITY, SERVER, SNA_ENTRY,
        SNA_LIST, SNA_REMOTE,
    },
    outline::Outline,
    record::Record,
    scan::{Item, Value},
    spelling::{did_you_mean, nearest},
    syntax::Syntax,
    values::CLIENT_NAME,
};
use std::collections::HashMap;

pub struct Document {
    pub options: Record,
    pub greeting: Vec<String>,
    pub remotes: Vec<Record>,
    pub lists: Vec<ListRecord>,
    pub calendars: Vec<Record>,
}

pub struct ListRecord {
    pub list: Record,
    pub entries: Vec<Record>,
}

impl Document {
    pub fn new(outline: Outline, findings: &mut Findings) -> Self {
        let binder = &mut Binder::new(findings);
        binder.all(Record::section(&SECURITY), &outline.security);
        binder.all(Record::section(&IDVER), &outline.idver);
        for block in &outline.pools {
            binder.all(named(&POOL, "pool", block), block);
        }
        let calendars = outline.calendars.iter().map(|block| binder.all(named(&CALENDAR, "calendar", block), block));
        Self {
            calendars: calendars.collect(),
            options: binder.all(Record::section(&OPTIONS), &outline.options),
            greeting: outline.greeting,
            remotes: outline.remotes.iter().map(|block| remote(block, binder)).collect(),
            lists: outline.lists.iter().map(|block| list(block, binder)).collect(),
        }
    }

    pub fn remotes_of(&self, table: &'static Table) -> impl Iterator<Item = &Record> {
        self.remotes.iter().filter(move |remote| remote.table.is(table))
    }

    pub fn ftp_lists(&self) -> impl Iterator<Item = &ListRecord> {
        self.lists.iter().filter(|record| record.list.table.is(&LIST))
    }

    pub fn servers(&self) -> HashMap<&str, &Record> {
        self.remotes_of(&SERVER).map(|server| (server.name.as_str(), server)).collect()
    }
}

/// An empty record, named by the item that opens its block.
fn named(table: &'static Table, noun: &str, block: &[Item]) -> Record {
    let fit = |item: &Item| !item.private || item.text().is_some_and(|text| CLIENT_NAME.parse(text).is_some());
    let opener = block.first().filter(|item| (item.assigns("NAME") || item.assigns("LISTNAME")) && fit(item));
    let name = opener.and_then(Item::text).map(|name| quoted(&name.to_ascii_uppercase())).unwrap_or_default();
    let label = if name.is_empty() { format!("unnamed {noun}") } else { format!("{noun} {name}") };
    Record { name, label, at: block.first().map_or(Position::START, |item| item.at), ..Record::section(table) }
}

/// An empty record of the block's TYPE. If that is wrong or missing, the best guess lets the rest be checked.
fn typed(tables: [&'static Table; 3], noun: &str, block: &[Item], findings: &mut Findings) -> Record {
    let types = |table: &Table| table.find("TYPE").map(|keyword| keyword.form.choices()).unwrap_or_default();
    let of_type = |name: &str| tables.into_iter().find(|table| types(table).contains(&name));
    let item = block.iter().find(|item| item.assigns("TYPE"));
    let written = item.and_then(Item::text).unwrap_or_default().to_ascii_uppercase();
    if let Some(table) = of_type(&written) {
        return named(table, noun, block);
    }
    let all: Vec<&str> = tables.into_iter().flat_map(types).collect();
    let strangers = |table: &&Table| block.iter().filter(|item| table.find(&item.name).is_none()).count();
    let guess = nearest(&written, all.clone()).and_then(of_type).or(tables.into_iter().min_by_key(strangers));
    let record = named(guess.unwrap_or(tables[0]), noun, block);
    let choices = || format!("use TYPE= with one of {}", all.join(", "));
    match item {
        Some(item) if item.value == Value::Broken => {}
        Some(item) => {
            let shown = if item.private { MASK.into() } else { quoted(&written) };
            let suggestion = || Some(did_you_mean(&written, all.clone()).unwrap_or_else(choices));
            findings.error(item.value_at, record.about(format!("TYPE={shown} is not known"))).suggest_with(suggestion);
        }
        None => findings.error(record.at, record.about("TYPE is missing")).suggest(choices()),
    }
    record
}

/// `typed` has already reported a first TYPE that is not valid.
fn is_bad_type(record: &Record, item: &Item) -> bool {
    let first = |keyword: &&_| record.find(keyword).is_none();
    let keyword = item.assigns("TYPE").then(|| record.table.find("TYPE")).flatten().filter(first);
    keyword.zip(item.text()).is_some_and(|(keyword, text)| keyword.form.invalid_part(text).is_some())
}

fn remote(block: &[Item], binder: &mut Binder) -> Record {
    let mut remote = typed([&CLIENT, &SERVER, &SNA_REMOTE], "remote", block, binder.findings);
    for item in block {
        if !is_bad_type(&remote, item) {
            binder.bind(&mut remote, item, &[]);
        }
    }
    remote
}

fn list(block: &[Item], binder: &mut Binder) -> ListRecord {
    let mut list = typed([&LIST, &SNA_LIST, &BSC_LIST], "list", block, binder.findings);
    let entry_table = match list.table {
        table if table.is(&SNA_LIST) => &SNA_ENTRY,
        table if table.is(&BSC_LIST) => &BSC_ENTRY,
        _ => &ENTRY,
    };
    let (mut entries, mut line) = (Vec::<Record>::new(), 0);
    for item in block {
        let begins_line = std::mem::replace(&mut line, item.at.line) != item.at.line;
        let word = item.value == Value::Absent;
        if word && begins_line && !item.private {
            let label = format!("{}, remote {}", list.label, item.name);
            entries.push(Record { name: item.name.clone(), label, at: item.at, ..Record::section(entry_table) });
        } else if word && entry_table.is(&BSC_ENTRY) && is_dialling(&item.name) {
            continue;
        } else if let Some(entry) = entries.last_mut()
            && (entry.at.line == line || list.table.find(&item.name).is_none())
        {
            binder.bind(entry, item, &[list.table]);
        } else if !is_bad_type(&list, item) {
            binder.bind(&mut list, item, &[]);
        }
    }
    ListRecord { list, entries }
}

/// The digit count or telephone number after a BSC remote's name.
fn is_dialling(word: &str) -> bool {
    let number = word.strip_prefix("CRN").or(word.strip_prefix('D')).unwrap_or(word);
    number.starts_with(|c: char| c.is_ascii_digit())
}
