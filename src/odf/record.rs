//! The valid values written in one definition, and the values in force once defaults are applied.

use super::{
    declaration::{Declaration, Fallback, Key, Table},
    diagnostic::Position,
    keywords::{options::DEFAULT_MODE, server},
};

#[derive(Clone)]
pub struct Written {
    pub keyword: &'static Declaration,
    pub text: String,
    pub at: Position,
}

#[derive(Clone)]
pub struct Record {
    pub table: &'static Table,
    /// In upper case, and fit to be shown; empty for a section.
    pub name: String,
    /// What a message calls it, such as `remote ACME`; empty for a section.
    pub label: String,
    pub at: Position,
    pub values: Vec<Written>,
}

impl Record {
    pub fn section(table: &'static Table) -> Self {
        Self { table, name: String::new(), label: String::new(), at: Position::START, values: Vec::new() }
    }

    pub fn find(&self, keyword: &Declaration) -> Option<&Written> {
        self.values.iter().find(|written| written.keyword.is(keyword))
    }

    pub fn written<T>(&self, key: &Key<T>) -> Option<&Written> {
        debug_assert!(self.declares(&key.declaration), "{} is not of {}", key.declaration.name, self.table.title);
        self.find(&key.declaration)
    }

    /// A message that says which definition it is about, since the JSON has no positions.
    pub fn about(&self, message: impl AsRef<str>) -> String {
        let separator = if self.label.is_empty() { "" } else { ": " };
        format!("{}{separator}{}", self.label, message.as_ref())
    }

    fn declares(&self, keyword: &Declaration) -> bool {
        self.table.keywords().any(|own| own.is(keyword))
    }
}

/// A record, and then those that it inherits from. The last is *OPTIONS.
#[derive(Clone, Copy)]
pub struct Scope<'a>(pub &'a [&'a Record]);

impl<'a> Scope<'a> {
    /// The value in force; `None` only for a keyword with no default.
    pub fn get<T>(self, key: &Key<T>) -> Option<T> {
        debug_assert!(self.0.iter().any(|record| record.declares(&key.declaration)), "{}", key.declaration.name);
        key.syntax.parse(self.text(&key.declaration)?)
    }

    pub fn is_on(self, switch: &Key<bool>) -> bool {
        self.get(switch) == Some(true)
    }

    pub fn is_sftp(self) -> bool {
        self.get(&server::TYPE) == Some("SFTP_SERVER")
    }

    pub fn text(self, keyword: &Declaration) -> Option<&'a str> {
        if let Some(needs) = keyword.needs
            && needs.otherwise.is_some()
            && !self.is_on(needs.switch)
        {
            return needs.otherwise;
        }
        if let Some(written) = self.0.iter().find_map(|record| record.find(keyword)) {
            return Some(&written.text);
        }
        match keyword.fallback {
            Fallback::None => None,
            Fallback::Text(text) => Some(text),
            Fallback::ByMode(bid24, bid64) => Some(if self.get(&DEFAULT_MODE) == Some(64) { bid64 } else { bid24 }),
            Fallback::ByProtocol(_, _, sftp) if self.is_sftp() => Some(sftp),
            Fallback::ByProtocol(ftp, implicit, _) => {
                Some(if self.is_on(&server::SSL_IMPLICIT) { implicit } else { ftp })
            }
            Fallback::OwnName => self.0.first().map(|record| record.name.as_str()),
            Fallback::Inherited(parent) => self.text(parent),
        }
    }
}
