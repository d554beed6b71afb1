//! One line to its items.
//!
//! This is where it is decided what may be shown. From a secret, an unknown keyword's value or a stray word onwards,
//! a line is private: a slip in typing a password turns it into one of those.

use super::{
    declaration::Declaration,
    diagnostic::{Findings, Position},
    keywords::{anywhere, holds_secret},
    syntax::Shape,
};

pub const COMMENT: &str = "**";
const WRONG_QUOTES: [char; 5] = ['"', '‘', '’', '“', '”'];

pub struct Item {
    /// In upper case.
    pub name: String,
    pub at: Position,
    pub value: Value,
    pub value_at: Position,
    /// No message may quote the name, unless it is a keyword, or the value.
    pub private: bool,
}

#[derive(PartialEq, Eq)]
pub enum Value {
    /// A word with no `=`.
    Absent,
    Text(String),
    /// Unreadable, and already reported.
    Broken,
}

impl Item {
    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) => Some(text),
            Value::Absent | Value::Broken => None,
        }
    }

    pub fn assigns(&self, name: &str) -> bool {
        self.name == name && self.value != Value::Absent
    }
}

/// Parentheses that are still open, perhaps from an earlier line.
pub struct OpenGroup {
    name: &'static str,
    at: Position,
}

pub fn abandon(group: &mut Option<OpenGroup>, findings: &mut Findings) {
    if let Some(OpenGroup { name, at }) = group.take() {
        findings.error(at, format!("the ( of {name} is never closed")).suggest("add a ) after its last keyword");
    }
}

fn is_invisible(character: char) -> bool {
    matches!(character, '\u{200B}' | '\u{FEFF}')
}

pub fn is_blank(character: char) -> bool {
    character.is_whitespace() || is_invisible(character)
}

fn is_separator(character: char) -> bool {
    character == ',' || is_blank(character)
}

/// The name, if `text` begins with `NAME=`, and what follows the `=`.
pub fn assignment(text: &str) -> Option<(&str, &str)> {
    let end = text.find(|c: char| !c.is_ascii_alphanumeric() && !"_&$#-".contains(c))?;
    let rest = text[end..].trim_start_matches(is_blank).strip_prefix('=')?;
    (end > 0).then_some((&text[..end], rest))
}

/// Whether a value can end where `text` begins: at the line's end, a comment or the next keyword.
fn ends_value(text: &str) -> bool {
    let next = text.trim_start_matches(is_separator);
    next.is_empty() || (next.len() < text.len() && (next.starts_with(COMMENT) || assignment(next).is_some()))
}

pub struct Scanner<'a> {
    line: &'a str,
    number: usize,
    rest: &'a str,
    private_from: Option<Position>,
    group: &'a mut Option<OpenGroup>,
    findings: &'a mut Findings,
}

impl<'a> Scanner<'a> {
    pub fn new(line: &'a str, number: usize, group: &'a mut Option<OpenGroup>, findings: &'a mut Findings) -> Self {
        Self { line, number, rest: line, private_from: None, group, findings }
    }

    /// `named` says that the line may begin with the name of a remote.
    pub fn items(mut self, named: bool) -> Vec<Item> {
        let mut items = Vec::new();
        loop {
            self.skip(is_separator);
            if self.rest.is_empty() || self.rest.starts_with(COMMENT) {
                break;
            } else if self.rest.starts_with(')') && self.group.take().is_some() {
                self.take(1);
            } else if let Some((name, rest)) = assignment(self.rest) {
                items.extend(self.keyword(name, rest));
            } else {
                items.push(self.word(named && items.is_empty()));
            }
        }
        let end = self.private_from.unwrap_or_else(|| self.here());
        self.findings.allow_excerpt(end, self.private_from.is_some());
        items
    }

    fn here(&self) -> Position {
        Position { line: self.number, column: self.line[..self.line.len() - self.rest.len()].chars().count() + 1 }
    }

    fn turn_private(&mut self, at: Position) {
        self.private_from.get_or_insert(at);
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    /// Takes text that is outside quotes, where a blank that only looks like one is a mistake.
    fn take_unquoted(&mut self, length: usize) -> &'a str {
        if let Some(offset) = self.rest[..length].find(|c: char| is_blank(c) && !c.is_ascii()) {
            let mut at = self.here();
            at.column += self.rest[..offset].chars().count();
            let message = "this is a no-break or invisible space, as word processors and web pages leave behind";
            self.findings.error(at, message).suggest("type an ordinary blank in its place");
        }
        self.take(length)
    }

    fn skip(&mut self, skipped: fn(char) -> bool) {
        self.take_unquoted(self.rest.len() - self.rest.trim_start_matches(skipped).len());
    }

    fn until(&self, ends: impl Fn(char, &str) -> bool) -> usize {
        let end = self.rest.char_indices().find(|(at, character)| ends(*character, &self.rest[*at..]));
        end.map_or(self.rest.len(), |(at, _)| at)
    }

    fn word(&mut self, may_be_remote: bool) -> Item {
        let at = self.here();
        let grouped = self.group.is_some();
        let length = self.until(|c, _| is_separator(c) || (grouped && c == ')'));
        let name = self.take(length).to_ascii_uppercase();
        let like_a_name = name.len() <= 12 && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"@#$_-.".contains(&b));
        if !(may_be_remote && like_a_name) && anywhere(&name).is_none() {
            self.turn_private(at);
        }
        Item { name, at, value: Value::Absent, value_at: at, private: self.private_from.is_some() }
    }

    fn keyword(&mut self, name: &str, after_equals: &str) -> Option<Item> {
        let at = self.here();
        let name = self.qualified(name.to_ascii_uppercase());
        let keyword = anywhere(&name);
        // `&PASSWORDabc=d` has lost its own `=`.
        if keyword.is_none() && name.starts_with('&') && (1..name.len()).any(|end| is_secret(&name[..end])) {
            self.turn_private(at);
        }
        let private = self.private_from.is_some();
        self.take_unquoted(self.rest.len() - after_equals.len());
        let empty = ends_value(self.rest);
        if !empty {
            self.skip(is_blank);
        }
        let value_at = self.here();
        if keyword.is_none_or(|keyword| keyword.secret) {
            self.turn_private(value_at);
        }
        let value = match keyword {
            _ if empty => Value::Text(String::new()),
            None => self.unknown_value(),
            Some(keyword) if keyword.form.extent() == Shape::Group && self.rest.starts_with('(') => {
                *self.group = Some(OpenGroup { name: keyword.name, at: value_at });
                self.take(1);
                return None;
            }
            Some(keyword) => self.value(keyword),
        };
        Some(Item { name, at, value, value_at, private })
    }

    /// Inside parentheses a name is a member's, unless it shows that they were left open.
    fn qualified(&mut self, name: String) -> String {
        let Some(group) = self.group else { return name };
        let member = format!("{}.{name}", group.name);
        if anywhere(&member).is_none() && anywhere(&name).is_some() {
            abandon(self.group, self.findings);
            return name;
        }
        member
    }

    fn unknown_value(&mut self) -> Value {
        let closer = if self.rest.starts_with('(') { ')' } else { '\'' };
        if self.rest.starts_with(['(', '\'']) {
            self.take(self.rest.rfind(closer).unwrap_or(0));
        }
        let grouped = self.group.is_some();
        self.take(self.until(|c, rest| ends_value(rest) || (grouped && c == ')')));
        Value::Broken
    }

    fn value(&mut self, keyword: &Declaration) -> Value {
        let (at, name, grouped) = (self.here(), keyword.name, self.group.is_some());
        let text = if self.rest.starts_with(WRONG_QUOTES) {
            let message = format!("{name} has curly or double quotes around its value");
            return self.give_up(at, message, "use straight single quotes: '...'");
        } else if matches!(keyword.form.extent(), Shape::Phrase | Shape::List) {
            self.take_unquoted(self.until(|_, rest| ends_value(rest)))
        } else if self.rest.starts_with('\'') {
            let Some(close) = self.closing_quote() else {
                let message = format!("the quote after {name} is never closed");
                return self.give_up(at, message, "end the value with a straight ' on the same line");
            };
            &self.take(close + 1)[1..close]
        } else {
            // A password may hold any character but a blank.
            let delimits = |c, rest: &str| !keyword.secret && (ends_value(rest) || (grouped && matches!(c, ',' | ')')));
            self.take(self.until(|c, rest| is_blank(c) || delimits(c, rest)))
        };
        if !keyword.secret && holds_secret(text) {
            let message = format!("the value of {name} seems to hold a password");
            return self.give_up(at, message, "look for a lost blank or quote, and give a password its own keyword");
        }
        Value::Text(text.into())
    }

    /// Quotes inside a value are not doubled, so it ends at the first quote that can end it, or else at the last.
    fn closing_quote(&self) -> Option<usize> {
        let mut quotes = self.rest.match_indices('\'').map(|(at, _)| at).filter(|at| *at > 0);
        let closes = |at: &usize| {
            let after = &self.rest[at + 1..];
            let group_end = after.trim_start_matches(is_separator).strip_prefix(')');
            ends_value(after) || (self.group.is_some() && group_end.is_some_and(ends_value))
        };
        quotes.clone().find(closes).or_else(|| quotes.next_back())
    }

    fn give_up(&mut self, at: Position, message: String, suggestion: &str) -> Value {
        self.findings.error(at, message).suggest(suggestion);
        self.turn_private(at);
        if self.take(self.rest.len()).ends_with(')') {
            *self.group = None;
        }
        Value::Broken
    }
}

fn is_secret(name: &str) -> bool {
    anywhere(name).is_some_and(|keyword| keyword.secret)
}
