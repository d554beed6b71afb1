//! From source to tokens, without comments or continuations.

use super::{radix::Radix, symbol};
use crate::rexx::{
    error::{Fault, fail, quoted},
    limits,
};
use std::ops::Range;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Kind {
    /// In upper case.
    Symbol(Vec<u8>),
    Text(Vec<u8>),
    /// One of `OPERATORS`.
    Operator(&'static str),
    Open,
    Close,
    Comma,
    Colon,
    /// Of a clause.
    End,
}

#[derive(Debug)]
pub struct Token {
    pub kind: Kind,
    pub after_blank: bool,
    pub line: u32,
    pub span: Range<usize>,
}

/// Each is an earlier one and one more character. Every negation sign is written `\` here.
const OPERATORS: [&str; 32] = [
    "+", "-", "*", "/", "%", "|", "&", "=", "<", ">", "\\", "**", "//", "||", "&&", "==", "<=", ">=", "<>", "><", "<<",
    ">>", "\\=", "\\<", "\\>", "/=", "<<=", ">>=", "\\==", "/==", "\\<<", "\\>>",
];

fn operator(start: &str, last: u8) -> Option<&'static str> {
    OPERATORS.into_iter().find(|operator| operator.as_bytes().split_last() == Some((&last, start.as_bytes())))
}

/// The last token is always an `End`.
pub fn tokens(source: &[u8]) -> Result<Vec<Token>, (Fault, u32)> {
    let mut lexer = Lexer { source, at: 0, line: 1, after_blank: false, continues: false, tokens: Vec::new() };
    while lexer.at < source.len() {
        let line = lexer.line;
        lexer.step().map_err(|fault| (fault, line))?;
    }
    lexer.end_line(0);
    lexer.push(Kind::End, 0);
    Ok(lexer.tokens)
}

/// Names the character at the start of `rest`. Text that is pasted from a manual brings the first two kinds.
fn stray(rest: &[u8]) -> String {
    match rest.utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next()) {
        Some(quote @ ('‘' | '’' | '“' | '”')) => format!("{quote} is a typographic quote; write ' or \""),
        Some('\u{A0}') => "a no-break space; write a blank".into(),
        Some(character) if !character.is_control() => format!("{character} may stand only in a string or a comment"),
        _ => format!("'{:02X}'x", rest[0]),
    }
}

struct Lexer<'a> {
    source: &'a [u8],
    at: usize,
    line: u32,
    after_blank: bool,
    /// The last token is a comma on this line.
    continues: bool,
    tokens: Vec<Token>,
}

impl Lexer<'_> {
    fn step(&mut self) -> Result<(), Fault> {
        let rest = &self.source[self.at..];
        match rest {
            [b'\n', ..] => {
                self.end_line(1);
                self.line += 1;
            }
            [b' ' | b'\t' | b'\r' | 0x0B | 0x0C, ..] => {
                self.after_blank = true;
                self.at += 1;
            }
            [b'/', b'*', ..] => self.comment()?,
            [quote @ (b'\'' | b'"'), ..] => self.text(*quote)?,
            [b'(', ..] => self.push(Kind::Open, 1),
            [b')', ..] => self.push(Kind::Close, 1),
            [b',', ..] => self.push(Kind::Comma, 1),
            [b':', ..] => self.push(Kind::Colon, 1),
            [b';', ..] => self.push(Kind::End, 1),
            // The not sign, in UTF-8 and in Latin-1.
            [0xC2, 0xAC, ..] => self.operator(b'\\', 2)?,
            [0xAC | b'^', ..] => self.operator(b'\\', 1)?,
            _ => match symbol::length(rest) {
                0 => self.operator(rest[0], 1)?,
                length if length > limits::NAME_BYTES => return fail(30, quoted(rest)),
                length => self.push(Kind::Symbol(rest[..length].to_ascii_uppercase()), length),
            },
        }
        Ok(())
    }

    fn push(&mut self, kind: Kind, length: usize) {
        self.continues = kind == Kind::Comma;
        let after_blank = std::mem::take(&mut self.after_blank);
        self.tokens.push(Token { kind, after_blank, line: self.line, span: self.at..self.at + length });
        self.at += length;
    }

    fn end_line(&mut self, length: usize) {
        if std::mem::take(&mut self.continues) {
            self.tokens.pop();
            self.after_blank = true;
            self.at += length;
        } else {
            self.push(Kind::End, length);
        }
    }

    /// Blanks and comments may stand between the characters of an operator.
    fn operator(&mut self, character: u8, length: usize) -> Result<(), Fault> {
        if let Some(Token { kind: Kind::Operator(start), span, .. }) = self.tokens.last_mut()
            && let Some(longer) = operator(start, character)
        {
            self.at += length;
            (*start, span.end) = (longer, self.at);
        } else if let Some(operator) = operator("", character) {
            self.push(Kind::Operator(operator), length);
        } else {
            return fail(13, stray(&self.source[self.at..]));
        }
        Ok(())
    }

    fn comment(&mut self) -> Result<(), Fault> {
        let mut depth = 0;
        loop {
            match &self.source[self.at..] {
                [] => return fail(6, "the comment does not end"),
                [b'/', b'*', ..] => (depth, self.at) = (depth + 1, self.at + 2),
                [b'*', b'/', ..] => (depth, self.at) = (depth - 1, self.at + 2),
                [byte, ..] => (self.line, self.at) = (self.line + u32::from(*byte == b'\n'), self.at + 1),
            }
            if depth == 0 {
                return Ok(());
            }
        }
    }

    fn text(&mut self, quote: u8) -> Result<(), Fault> {
        let rest = &self.source[self.at..];
        let (mut text, mut length) = (Vec::new(), 1);
        loop {
            match rest[length..] {
                [] | [b'\n', ..] => return fail(6, "the string does not end on its line"),
                [first, second, ..] if first == quote && second == quote => length += 1,
                [first, ..] if first == quote => break,
                _ => {}
            }
            text.push(rest[length]);
            length += 1;
        }
        length += 1;
        let radix = match rest[length..][..symbol::length(&rest[length..])] {
            [b'x' | b'X'] => Some(Radix::Hexadecimal),
            [b'b' | b'B'] => Some(Radix::Binary),
            _ => None,
        };
        if let Some(radix) = radix {
            text = radix.bytes(&text).ok_or_else(|| Fault::new(15, quoted(&text)))?;
            length += 1;
        }
        self.push(Kind::Text(text), length);
        Ok(())
    }
}
