//! Matches an item to its declaration, and checks its value.

use super::{
    declaration::{Declaration, Effect, Fallback, Table, written_name},
    diagnostic::{Findings, Position, Severity, quoted},
    keywords::{self, TABLES},
    limits::MAX_VALUES,
    record::{Record, Written},
    scan::{Item, Value},
    spelling::{did_you_mean, nearest},
    syntax::{Shape, elements},
};

pub struct Binder<'a> {
    pub findings: &'a mut Findings,
    /// One report of stray words is enough for a line.
    stray_line: usize,
}

impl<'a> Binder<'a> {
    pub fn new(findings: &'a mut Findings) -> Self {
        Self { findings, stray_line: 0 }
    }

    pub fn all(&mut self, mut record: Record, items: &[Item]) -> Record {
        items.iter().for_each(|item| self.bind(&mut record, item, &[]));
        record
    }

    /// `nearby` are other tables whose keywords could stand in this place.
    pub fn bind(&mut self, record: &mut Record, item: &Item, nearby: &[&Table]) {
        let keyword = record.table.find(&item.name);
        let bare = keyword.is_some_and(|keyword| keyword.form.extent() == Shape::Bare);
        match (keyword, &item.value) {
            (Some(keyword), _) if bare => self.keep(record, keyword, "", item.at),
            (_, Value::Absent) => self.stray(record, item),
            (None, _) => self.unknown(record, item, nearby),
            (Some(_), Value::Broken) => {}
            (Some(keyword), Value::Text(text)) => {
                // MAX_REMOTE_LOGON may name the keyword that it inherits from, and a script may be left blank.
                let inherits = matches!(keyword.fallback, Fallback::Inherited(p) if p.name.eq_ignore_ascii_case(text));
                if inherits || (text.is_empty() && keyword.effect == Effect::Script) {
                    record.values.retain(|written| !written.keyword.is(keyword));
                } else if let Some(part) = keyword.form.invalid_part(text) {
                    self.invalid(record, keyword, item, part);
                } else {
                    self.keep(record, keyword, text, item.at);
                }
            }
        }
    }

    fn keep(&mut self, record: &mut Record, keyword: &'static Declaration, text: &str, at: Position) {
        let Some(earlier) = record.values.iter_mut().find(|written| written.keyword.is(keyword)) else {
            return record.values.push(Written { keyword, text: text.into(), at });
        };
        let (name, line) = (written_name(keyword.name), earlier.at.line);
        match keyword.form.extent() {
            // Nothing reads these, and *SECURITY and *IDVER repeat theirs without limit.
            _ if keyword.effect == Effect::NotRun && keyword.secret => {}
            Shape::List if elements(&earlier.text).chain(elements(text)).count() > MAX_VALUES => {
                self.findings.error(at, record.about(format!("{name} has more than {MAX_VALUES} values")));
            }
            Shape::List => earlier.text.extend([",", text]),
            Shape::Continued => earlier.text += text,
            _ if keyword.name == "TYPE" => {
                let suggestion = format!("the first is on line {line}; is a name missing between them?");
                self.findings.error(at, record.about("TYPE is given twice")).suggest(suggestion);
            }
            _ => {
                *earlier = Written { keyword, text: text.into(), at };
                let message = record.about(format!("{name} is given more than once, and only the last counts"));
                self.findings.warning(at, message).suggest(format!("the one before is on line {line}"));
            }
        }
    }

    fn invalid(&mut self, record: &Record, keyword: &Declaration, item: &Item, part: &str) {
        let (name, expected) = (written_name(keyword.name), keyword.form.expected());
        let private = item.private || keyword.secret;
        let mut at = item.value_at;
        let message = if part.is_empty() {
            format!("{name} has no value: expected {expected}")
        } else if private {
            format!("the value of {name} is not valid: expected {expected}")
        } else {
            at.column += item.text().and_then(|text| text.split_once(part)).map_or(0, |(lead, _)| lead.chars().count());
            format!("{} is not valid for {name}: expected {expected}", quoted(part))
        };
        // A value that nothing reads need not stop a site from starting.
        let unread = matches!(keyword.effect, Effect::Mainframe(_) | Effect::NotRun);
        let severity = if unread { Severity::Warning } else { Severity::Error };
        let purpose = || format!("{name}: {}", keyword.help);
        let suggestion = || Some(did_you_mean(part, keyword.form.choices()).unwrap_or_else(purpose));
        self.findings.add(severity, at, record.about(message)).suggest_with(suggestion);
    }

    fn stray(&mut self, record: &Record, item: &Item) {
        if std::mem::replace(&mut self.stray_line, item.at.line) == item.at.line {
            return;
        }
        let suggestion = || {
            let names = || record.table.keywords().map(|keyword| keyword.name);
            let begun = names().filter(|name| item.name.starts_with(name)).max_by_key(|name| name.len());
            Some(match nearest(&item.name, names()).or(begun) {
                Some(name) => format!("did you mean {name}=value?"),
                None => "put a value that has blanks in single quotes, and begin a comment with **".into(),
            })
        };
        self.findings.error(item.at, record.about("expected KEYWORD=value")).suggest_with(suggestion);
    }

    fn unknown(&mut self, record: &Record, item: &Item, nearby: &[&Table]) {
        let hidden = item.private && keywords::anywhere(&item.name).is_none();
        let name = if hidden { "this".into() } else { quoted(&written_name(&item.name)) };
        let message = record.about(format!("{name} is not a keyword of {}", record.table.title));
        self.findings.error(item.at, message).suggest_with(|| meant(&item.name, record.table, nearby));
    }
}

fn meant(name: &str, table: &Table, nearby: &[&Table]) -> Option<String> {
    if table.is(&keywords::CLIENT) && name.trim_start_matches('&') == "PASSWORD" {
        return Some("a client's password is set with `restante passwd NAME`".into());
    }
    let here = || nearby.iter().copied().chain([table]).flat_map(Table::keywords);
    let is_counterpart = |keyword: &&Declaration| {
        let overrides = matches!(keyword.fallback, Fallback::Inherited(parent) if parent.name == name);
        let member = keyword.name.split_once('.').is_some_and(|(_, member)| member == name);
        overrides || member || keyword.name.strip_prefix('&') == Some(name)
    };
    let overridden = || {
        let namesakes = TABLES.iter().filter_map(|other| other.find(name));
        let mut parents = namesakes.filter_map(|keyword| match keyword.fallback {
            Fallback::Inherited(parent) => Some(parent),
            _ => None,
        });
        parents.find(|parent| here().any(|keyword| keyword.is(parent)))
    };
    if let Some(keyword) = here().find(is_counterpart).or_else(overridden) {
        return Some(format!("did you mean {}?", written_name(keyword.name)));
    }
    if let Some(home) = TABLES.iter().find(|other| other.find(name).is_some()) {
        return Some(format!("it is a keyword of {}", home.title));
    }
    let closest = nearest(name, here().flat_map(Declaration::spellings));
    Some(closest.map_or_else(
        || "docs/odf.md lists every keyword".into(),
        |closest| format!("did you mean {}?", written_name(closest)),
    ))
}
