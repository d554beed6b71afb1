//! Text to statements: a verb, and `KEYWORD=value` parameters that a closing comma carries on to the next line.

use crate::odf::{Findings, Position};

pub const MAX_VALUE: usize = 1024;
pub const MAX_LIST: usize = 100;

pub struct Statement {
    /// In upper case.
    pub verb: String,
    pub at: Position,
    pub last_line: usize,
    pub parameters: Vec<Parameter>,
    /// A fault cut it short, and has been reported.
    pub broken: bool,
}

pub struct Parameter {
    /// In upper case.
    pub keyword: String,
    pub at: Position,
    /// One, unless they stood in parentheses.
    pub values: Vec<Value>,
    pub listed: bool,
}

#[derive(Clone)]
pub struct Value {
    pub text: String,
    pub quote: Option<char>,
    pub at: Position,
}

type Scanned<T> = Result<T, (Position, String)>;

struct Scanner<'a> {
    rest: &'a str,
    at: Position,
}

pub fn statements(text: &str, findings: &mut Findings) -> Vec<Statement> {
    let (mut scanner, mut all) = (Scanner { rest: text, at: Position::START }, Vec::new());
    while scanner.next_content() {
        let at = scanner.at;
        let mut statement = Statement { verb: scanner.word(), at, last_line: 0, parameters: Vec::new(), broken: false };
        if let Err((at, message)) = scanner.parameters(&mut statement) {
            findings.error(at, message);
            statement.broken = true;
            while scanner.take(|c| c != '\n').ends_with(',') && scanner.next_content() {}
        }
        all.push(Statement { last_line: scanner.at.line, ..statement });
    }
    all
}

fn is_blank(c: char) -> bool {
    c != '\n' && c.is_whitespace()
}

impl<'a> Scanner<'a> {
    fn peek(&self) -> Option<char> {
        self.rest.chars().next()
    }

    fn take(&mut self, mut wanted: impl FnMut(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()));
        for c in taken.chars() {
            let Position { line, column } = self.at;
            self.at =
                if c == '\n' { Position { line: line + 1, column: 1 } } else { Position { line, column: column + 1 } };
        }
        self.rest = rest;
        taken
    }

    /// Passes one character, which must not be a line end.
    fn eat(&mut self, wanted: char) -> bool {
        let Some(rest) = self.rest.strip_prefix(wanted) else { return false };
        (self.rest, self.at.column) = (rest, self.at.column + 1);
        true
    }

    /// Passes blanks, line ends and comment lines. Tells whether anything is left.
    fn next_content(&mut self) -> bool {
        loop {
            let began = self.at;
            self.take(char::is_whitespace);
            let first_on_line = began.column == 1 || began.line != self.at.line;
            if !(first_on_line && self.peek() == Some('*')) {
                return !self.rest.is_empty();
            }
            self.take(|c| c != '\n');
        }
    }

    fn word(&mut self) -> String {
        self.take(|c| c.is_ascii_alphanumeric() || c == '_').to_ascii_uppercase()
    }

    fn fault<T>(&self, message: &str) -> Scanned<T> {
        Err((self.at, message.into()))
    }

    fn parameters(&mut self, statement: &mut Statement) -> Scanned<()> {
        self.take(is_blank);
        if statement.verb.is_empty() {
            return self.fault("CMR005E a statement cannot begin with this character; a comment begins with *");
        } else if self.peek() == Some('=') {
            return Err((statement.at, "CMR001E this is a parameter; end the line before it with a comma".into()));
        }
        while !matches!(self.peek(), None | Some('\n')) {
            let parameter = self.parameter()?;
            statement.parameters.push(parameter);
            if self.peek().is_some_and(|c| !c.is_whitespace() && c != ',') {
                return self.fault("CMR013E a comma or a blank must follow a value");
            }
            self.take(is_blank);
            let comma = self.at;
            if self.eat(',') && !self.next_content() {
                return Err((comma, "CMR024E the comma promises another line, and there is none".into()));
            }
        }
        Ok(())
    }

    fn parameter(&mut self) -> Scanned<Parameter> {
        let (at, keyword) = (self.at, self.word());
        self.take(is_blank);
        if keyword.is_empty() || !self.eat('=') {
            let message = "CMR016E expected KEYWORD=value; look for a comma too many, or a blank outside quotes";
            return Err((at, message.into()));
        }
        self.take(is_blank);
        let listed = self.eat('(');
        let mut values = if listed { self.list()? } else { vec![self.value()?] };
        // The one keyword whose list has no parentheses: TRANSPORT=TCP,port,address.
        if keyword == "TRANSPORT" && !listed && values[0].text.eq_ignore_ascii_case("TCP") {
            while values.len() < 3 && self.eat(',') {
                self.take(is_blank);
                values.push(self.value()?);
            }
        }
        if !listed && values[0].text.is_empty() {
            return Err((values[0].at, "CMR008E the value is missing".into()));
        }
        Ok(Parameter { keyword, at, values, listed })
    }

    fn list(&mut self) -> Scanned<Vec<Value>> {
        let (opened, mut values) = (self.at, Vec::new());
        while values.len() < MAX_LIST {
            if !self.next_content() {
                return Err((opened, "CMR018E the file ends inside this list".into()));
            }
            values.push(self.value()?);
            self.take(is_blank);
            if self.eat(')') {
                return Ok(values);
            } else if !self.eat(',') {
                return self.fault("CMR018E a list has commas between its values, and ends with )");
            }
        }
        Err((opened, format!("CMR019E a list may have {MAX_LIST} values")))
    }

    fn value(&mut self) -> Scanned<Value> {
        let (at, quote) = (self.at, ['\'', '"'].into_iter().find(|quote| self.eat(*quote)));
        let text = match quote {
            Some(quote) => self.quoted(quote).ok_or((at, "CMR005E the quote is not closed on its line".into()))?,
            None if self.rest.starts_with(['‘', '’', '“', '”', '`']) => {
                return self.fault("CMR005E this is a typographic quote; use ' or \"");
            }
            None => self.bare().into(),
        };
        if text.chars().count() > MAX_VALUE {
            return Err((at, format!("CMR009E a value may have {MAX_VALUE} characters")));
        }
        Ok(Value { text, quote, at })
    }

    fn quoted(&mut self, quote: char) -> Option<String> {
        let mut text = String::new();
        loop {
            text += self.take(|c| c != quote && c != '\n');
            self.eat(quote).then_some(())?;
            if !self.eat(quote) {
                return Some(text);
            }
            text.push(quote);
        }
    }

    /// It may hold parentheses of its own, as in `LIBRARY(MEMBER)` and `&BID(3,5)`.
    fn bare(&mut self) -> &'a str {
        let mut depth = 0_usize;
        self.take(|c| {
            let ends = c.is_whitespace() || (depth == 0 && matches!(c, ',' | ')'));
            depth = (depth + usize::from(c == '(')).saturating_sub(usize::from(c == ')'));
            !ends
        })
    }
}
