//! A position among the tokens, and the small steps that every part of the grammar takes.

use super::{
    code::Callee,
    lexer::{Kind, Token},
    symbol::Variable,
};
use crate::rexx::error::{Fault, fail, quoted};

pub struct Cursor<'a> {
    source: &'a [u8],
    tokens: Vec<Token>,
    at: usize,
    /// Of the expression being parsed.
    pub depth: usize,
    pub calls: Vec<(Callee, u32)>,
}

impl<'a> Cursor<'a> {
    pub fn new(source: &'a [u8], tokens: Vec<Token>) -> Self {
        Self { source, tokens, at: 0, depth: 0, calls: Vec::new() }
    }

    /// Past the end, the final `End` repeats.
    pub fn ahead(&self, by: usize) -> &Token {
        &self.tokens[(self.at + by).min(self.tokens.len() - 1)]
    }

    pub fn kind(&self) -> &Kind {
        &self.ahead(0).kind
    }

    pub fn advance(&mut self) {
        self.at = (self.at + 1).min(self.tokens.len() - 1);
    }

    /// Where in the source the last token taken ends.
    pub fn offset(&self) -> usize {
        self.tokens[..self.at].last().map_or(0, |token| token.span.end)
    }

    pub fn at_end(&self) -> bool {
        *self.kind() == Kind::End
    }

    /// Moves to the start of the next clause, if there is one.
    pub fn find_clause(&mut self) -> bool {
        while self.at_end() && self.at + 1 < self.tokens.len() {
            self.advance();
        }
        !self.at_end()
    }

    pub fn take(&mut self, kind: &Kind) -> bool {
        let found = self.kind() == kind;
        if found {
            self.advance();
        }
        found
    }

    pub fn at_word(&self, word: &str) -> bool {
        matches!(self.kind(), Kind::Symbol(symbol) if symbol == word.as_bytes())
    }

    pub fn take_word(&mut self, word: &str) -> bool {
        let found = self.at_word(word);
        if found {
            self.advance();
        }
        found
    }

    pub fn at_assignment(&self) -> bool {
        matches!((self.kind(), &self.ahead(1).kind), (Kind::Symbol(_), Kind::Operator("=")))
    }

    pub fn at_label(&self) -> bool {
        matches!((self.kind(), &self.ahead(1).kind), (Kind::Symbol(_) | Kind::Text(_), Kind::Colon))
    }

    /// At the start of a clause, where a keyword can also be a variable or a label.
    pub fn take_keyword(&mut self, word: &str) -> bool {
        !self.at_assignment() && !self.at_label() && self.take_word(word)
    }

    pub fn take_symbol(&mut self) -> Option<Vec<u8>> {
        matches!(self.kind(), Kind::Symbol(_)).then(|| self.take_name())?
    }

    /// A symbol or a string, taken as it stands.
    pub fn take_name(&mut self) -> Option<Vec<u8>> {
        let (Kind::Symbol(name) | Kind::Text(name)) = self.kind().clone() else { return None };
        self.advance();
        Some(name)
    }

    pub fn variable(&mut self) -> Result<Variable, Fault> {
        let Some(symbol) = self.take_symbol() else { return self.expected(20, "a variable") };
        Variable::new(&symbol).ok_or_else(|| Fault::new(31, quoted(&symbol)))
    }

    pub fn end_clause(&self) -> Result<(), Fault> {
        if self.at_end() { Ok(()) } else { self.expected(21, "the end of the clause") }
    }

    pub fn expected<T>(&self, number: u8, what: &str) -> Result<T, Fault> {
        let found = match self.kind() {
            Kind::End => "the end of the clause".to_owned(),
            _ => quoted(&self.source[self.ahead(0).span.clone()]),
        };
        fail(number, format!("expected {what}, found {found}"))
    }
}
