//! Errors and warnings: collecting them, and showing them without a secret.

use super::limits::MAX_DIAGNOSTICS;
use std::{collections::HashMap, fmt};

pub const MASK: &str = "********";
const EXCERPT_WIDTH: usize = 160;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    Warning,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Error { "error" } else { "warning" })
    }
}

/// Both count from 1; a column is a character.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

impl Position {
    pub const START: Self = Self { line: 1, column: 1 };
}

#[derive(Debug, Clone)]
pub struct Diagnostic {
    pub severity: Severity,
    pub line: usize,
    pub column: usize,
    /// Names no position, so it is the same however the file was saved.
    pub message: String,
    pub suggestion: Option<String>,
    excerpt: Option<Excerpt>,
}

#[derive(Debug, Clone)]
struct Excerpt {
    text: String,
    caret: usize,
}

impl Diagnostic {
    pub fn render(&self, file_name: &str) -> String {
        let Self { severity, line, column, message, .. } = self;
        let mut text = format!("{file_name}:{line}:{column}: {severity}: {message}\n");
        if let Some(Excerpt { text: source, caret }) = &self.excerpt {
            text += &format!("{line:>6} | {source}\n       | {:caret$}^\n", "");
        }
        if let Some(suggestion) = &self.suggestion {
            text += &format!("       = {suggestion}\n");
        }
        text
    }
}

/// Text from the file, made fit to stand in a message.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(printable).collect();
    if text.chars().count() > 60 { shown + "..." } else { shown }
}

fn printable(character: char) -> char {
    match character {
        '\t' => ' ',
        _ if character.is_control() => '?',
        _ => character,
    }
}

/// Where the part of a line that may be shown ends.
#[derive(Clone, Copy)]
struct Cut {
    column: usize,
    masked: bool,
}

#[derive(Default)]
pub struct Findings {
    diagnostics: Vec<Diagnostic>,
    errors: usize,
    warnings: usize,
    /// A line that the reader has not vouched for has no entry, and is never shown.
    cuts: HashMap<usize, Cut>,
}

/// A diagnostic just added, unless there were too many.
pub struct Added<'a>(Option<&'a mut Diagnostic>);

impl Added<'_> {
    pub fn suggest(self, suggestion: impl Into<String>) {
        self.suggest_with(|| Some(suggestion.into()));
    }

    pub fn suggest_with(self, suggestion: impl FnOnce() -> Option<String>) {
        if let Some(diagnostic) = self.0 {
            diagnostic.suggestion = suggestion();
        }
    }
}

impl Findings {
    pub fn error(&mut self, at: Position, message: impl Into<String>) -> Added<'_> {
        self.add(Severity::Error, at, message.into())
    }

    pub fn warning(&mut self, at: Position, message: impl Into<String>) -> Added<'_> {
        self.add(Severity::Warning, at, message.into())
    }

    pub fn add(&mut self, severity: Severity, at: Position, message: String) -> Added<'_> {
        let count = if severity == Severity::Error { &mut self.errors } else { &mut self.warnings };
        *count += 1;
        if *count > MAX_DIAGNOSTICS {
            return Added(None);
        }
        let Position { line, column } = at;
        self.diagnostics.push(Diagnostic { severity, line, column, message, suggestion: None, excerpt: None });
        Added(self.diagnostics.last_mut())
    }

    pub fn errors(&self) -> usize {
        self.errors
    }

    /// Lets a report show the line before `end`, and then a mask if `masked`.
    pub fn allow_excerpt(&mut self, end: Position, masked: bool) {
        self.cuts.insert(end.line, Cut { column: end.column, masked });
    }

    pub fn finish(mut self, text: &str) -> Vec<Diagnostic> {
        self.diagnostics.sort_by_key(|found| (found.line, found.column, found.severity));
        let mut lines = (1..).zip(text.lines()).peekable();
        for found in &mut self.diagnostics {
            while lines.next_if(|(number, _)| *number < found.line).is_some() {}
            let source = lines.peek().zip(self.cuts.get(&found.line));
            found.excerpt = source.map(|((_, line), cut)| excerpt(line, *cut, found.column));
        }
        let line = self.diagnostics.last().map_or(1, |last| last.line);
        for (severity, count) in [(Severity::Error, self.errors), (Severity::Warning, self.warnings)] {
            if count > MAX_DIAGNOSTICS {
                let message = format!("{} more {severity}s are not shown", count - MAX_DIAGNOSTICS);
                let (suggestion, excerpt) = (None, None);
                self.diagnostics.push(Diagnostic { severity, line, column: 1, message, suggestion, excerpt });
            }
        }
        self.diagnostics
    }
}

fn excerpt(line: &str, cut: Cut, column: usize) -> Excerpt {
    let caret = column.min(cut.column) - 1;
    let skipped = caret.saturating_sub(EXCERPT_WIDTH / 2);
    let shown = line.chars().take(cut.column - 1).map(printable);
    let mask = if cut.masked { MASK } else { "" };
    let text: String = shown.chain(mask.chars()).skip(skipped).take(EXCERPT_WIDTH).collect();
    Excerpt { text: text.trim_end().into(), caret: caret - skipped }
}
