//! A statement's parameters, matched to its keywords and read as typed values.
//!
//! A reader gives `None` for a parameter that is absent or faulty, and reports the fault.

use super::scan::{Parameter, Statement, Value};
use crate::odf::{Findings, Position, did_you_mean, quoted};
use std::{ops::RangeInclusive, str::FromStr};

pub struct Parameters<'a> {
    pub statement: &'a Statement,
    pub findings: &'a mut Findings,
    pub given: Vec<(&'static str, &'a Parameter)>,
}

/// The name that `word` spells out, or else all those that it begins.
pub fn meanings<'a>(word: &str, names: impl Iterator<Item = &'a str> + Clone) -> Vec<&'a str> {
    let word = word.to_ascii_uppercase();
    let exact = names.clone().find(|name| *name == word);
    exact.map_or_else(|| names.filter(|name| name.starts_with(&word)).collect(), |name| vec![name])
}

impl<'a> Parameters<'a> {
    /// `keywords` has blanks between keywords, and `|` between a keyword's own name and its aliases.
    pub fn bind(statement: &'a Statement, keywords: &[&'static str], findings: &'a mut Findings) -> Self {
        let groups = Vec::from_iter(keywords.iter().flat_map(|some| some.split_whitespace()));
        let spellings = groups.iter().flat_map(|group| group.split('|'));
        let own_name =
            |spelling| groups.iter().find(|group| group.split('|').any(|one| one == spelling))?.split('|').next();
        let mut given = Vec::new();
        for parameter @ Parameter { keyword, at, .. } in &statement.parameters {
            let mut names = Vec::from_iter(meanings(keyword, spellings.clone()).into_iter().filter_map(own_name));
            names.dedup();
            match names[..] {
                [] => findings
                    .error(*at, format!("CMR011E {} is not a parameter of {} here", quoted(keyword), statement.verb))
                    .suggest_with(|| did_you_mean(keyword, spellings.clone())),
                [name] if given.iter().any(|(other, _)| *other == name) => {
                    findings.error(*at, format!("CMR025E {name} is given twice"));
                }
                [name] => given.push((name, parameter)),
                _ => drop(findings.error(*at, format!("CMR010E {keyword} could be {}", names.join(" or ")))),
            }
        }
        Self { statement, findings, given }
    }

    fn find(&self, keyword: &str) -> Option<&'a Parameter> {
        self.given.iter().find(|(name, _)| *name == keyword).map(|(_, parameter)| *parameter)
    }

    pub fn has(&self, keyword: &str) -> bool {
        self.find(keyword).is_some()
    }

    /// Where the keyword stands, or else the statement.
    pub fn place(&self, keyword: &str) -> Position {
        self.find(keyword).map_or(self.statement.at, |parameter| parameter.at)
    }

    pub fn error(&mut self, keyword: &str, message: impl Into<String>) {
        self.findings.error(self.place(keyword), message);
    }

    pub fn warning(&mut self, keyword: &str, message: impl Into<String>) {
        self.findings.warning(self.place(keyword), message);
    }

    pub fn require(&mut self, keywords: &[&str]) {
        for keyword in keywords {
            if !self.has(keyword) {
                self.error(keyword, format!("CMR003E {} needs {keyword}=", self.statement.verb));
            }
        }
    }

    pub fn values(&self, keyword: &str) -> &'a [Value] {
        self.find(keyword).map_or(&[], |parameter| &parameter.values)
    }

    pub fn value(&mut self, keyword: &str) -> Option<&'a Value> {
        let parameter = self.find(keyword)?;
        if parameter.listed {
            self.error(keyword, format!("CMR020E {keyword} takes one value, not a list"));
            return None;
        }
        parameter.values.first()
    }

    fn read<T>(&mut self, keyword: &str, value: &Value, wanted: Wanted, read: impl Fn(&str) -> Option<T>) -> Option<T> {
        let read = read(&value.text).filter(|_| !value.text.is_empty());
        if read.is_none() {
            self.findings.error(value.at, format!("{} {keyword} must be {}", wanted.0, wanted.1));
        }
        read
    }

    pub fn one<T>(&mut self, keyword: &str, wanted: Wanted, read: impl Fn(&str) -> Option<T>) -> Option<T> {
        let value = self.value(keyword)?;
        self.read(keyword, value, wanted, read)
    }

    pub fn many<T>(&mut self, keyword: &str, wanted: Wanted, read: impl Fn(&str) -> Option<T>) -> Vec<T> {
        self.values(keyword).iter().filter_map(|value| self.read(keyword, value, wanted, &read)).collect()
    }

    pub fn name<T: FromStr>(&mut self, keyword: &str) -> Option<T> {
        self.one(keyword, ("CMR007E", "a name of 1 to 8 letters, digits or @ # $ _ - ."), |text| text.parse().ok())
    }

    pub fn number(&mut self, keyword: &str, id: &str, range: RangeInclusive<u32>) -> Option<u32> {
        let wanted = format!("a number from {} to {}", range.start(), range.end());
        self.one(keyword, (id, &wanted), |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    pub fn words(&mut self, keyword: &str, id: &str, words: &[&'static str]) -> Vec<&'static str> {
        self.many(keyword, (id, &words.join(" or ")), |text| word_of(text, words))
    }

    pub fn word(&mut self, keyword: &str, id: &str, words: &[&'static str]) -> Option<&'static str> {
        self.one(keyword, (id, &words.join(" or ")), |text| word_of(text, words))
    }

    pub fn yes(&mut self, keyword: &str, id: &str) -> Option<bool> {
        self.word(keyword, id, &["YES", "NO"]).map(|word| word == "YES")
    }
}

/// The ID of the complaint, and what the value should have been.
pub type Wanted<'a> = (&'a str, &'a str);

/// The one word that `text` is, or is short for.
pub fn word_of(text: &str, words: &[&'static str]) -> Option<&'static str> {
    match meanings(text, words.iter().copied())[..] {
        [word] => Some(word),
        _ => None,
    }
}
