//! The instructions that are one clause each, and the heading of a loop.

use super::{
    code::{Bound, Call, Condition, Expr, Instruction, Listed, Loop, Source, Trap},
    cursor::Cursor,
    expression::Stops,
    lexer::Kind,
};
use crate::rexx::error::{Fault, fail};

type Rule = fn(&mut Cursor) -> Result<Instruction, Fault>;

const RULES: [(&str, Rule); 21] = [
    ("ADDRESS", |cursor| cursor.address()),
    ("ARG", |cursor| cursor.templates(Some(<[u8]>::make_ascii_uppercase), Source::Arguments)),
    ("CALL", |cursor| cursor.call()),
    ("DROP", |cursor| cursor.list().map(Instruction::Drop)),
    ("EXIT", |cursor| cursor.optional_expression().map(Instruction::Exit)),
    ("INTERPRET", |cursor| cursor.expression_or_empty().map(Instruction::Interpret)),
    ("ITERATE", |cursor| cursor.loop_name().map(Instruction::Iterate)),
    ("LEAVE", |cursor| cursor.loop_name().map(Instruction::Leave)),
    ("NOP", |_| Ok(Instruction::Nop)),
    ("NUMERIC", |cursor| cursor.numeric()),
    ("OPTIONS", |cursor| cursor.expression_or_empty().map(Instruction::Options)),
    ("PARSE", |cursor| cursor.parse_instruction()),
    ("PROCEDURE", |cursor| cursor.procedure()),
    ("PULL", |cursor| cursor.templates(Some(<[u8]>::make_ascii_uppercase), Source::Pull)),
    ("PUSH", |cursor| cursor.expression_or_empty().map(Instruction::Push)),
    ("QUEUE", |cursor| cursor.expression_or_empty().map(Instruction::Queue)),
    ("RETURN", |cursor| cursor.optional_expression().map(Instruction::Return)),
    ("SAY", |cursor| cursor.expression_or_empty().map(Instruction::Say)),
    ("SIGNAL", |cursor| cursor.signal()),
    ("TRACE", |cursor| cursor.name_or_value().map(Instruction::Trace)),
    ("UPPER", |cursor| cursor.upper()),
];

const LOOP_WORDS: Stops = &["TO", "BY", "FOR", "WHILE", "UNTIL"];
const TEST_WORDS: Stops = &["WHILE", "UNTIL"];

impl Cursor<'_> {
    pub fn instruction(&mut self) -> Result<Instruction, Fault> {
        let instruction = if self.at_assignment() {
            let variable = self.variable()?;
            self.advance();
            Instruction::Assign(variable, self.expression_or_empty()?)
        } else if let Some((_, rule)) = RULES.iter().find(|(word, _)| self.take_word(word)) {
            rule(self)?
        } else {
            Instruction::Command(None, self.expression(&[])?)
        };
        self.end_clause().map(|()| instruction)
    }

    /// What follows DO, when something does.
    pub fn loop_heading(&mut self) -> Result<Loop, Fault> {
        let mut heading = Loop::default();
        if self.at_assignment() {
            let variable = self.variable()?;
            self.advance();
            heading.control = Some((variable, self.expression(LOOP_WORDS)?));
            let bounds = [("TO", Bound::To), ("BY", Bound::By), ("FOR", Bound::For)];
            while let Some((word, bound)) = bounds.into_iter().find(|(word, _)| self.take_word(word)) {
                if heading.bounds.iter().any(|(earlier, _)| *earlier == bound) {
                    return fail(27, format!("{word} is given twice"));
                }
                heading.bounds.push((bound, self.expression(LOOP_WORDS)?));
            }
        } else if !self.take_word("FOREVER") && !self.at_word("WHILE") && !self.at_word("UNTIL") {
            heading.bounds.push((Bound::For, self.expression(LOOP_WORDS)?));
        }
        if self.take_word("WHILE") {
            heading.run_while = Some(self.expression(TEST_WORDS)?);
        } else if self.take_word("UNTIL") {
            heading.run_until = Some(self.expression(TEST_WORDS)?);
        }
        if self.at_end() { Ok(heading) } else { self.expected(27, "the end of the clause") }
    }

    pub fn loop_name(&mut self) -> Result<Option<Vec<u8>>, Fault> {
        match self.take_symbol() {
            None if !self.at_end() => self.expected(20, "the control variable of a loop"),
            name => Ok(name),
        }
    }

    /// VALUE may be left out before an expression that does not start like a name.
    fn at_value(&mut self) -> bool {
        (self.ahead(1).kind != Kind::End && self.take_word("VALUE"))
            || !matches!(self.kind(), Kind::Symbol(_) | Kind::Text(_))
    }

    fn name_or_value(&mut self) -> Result<Expr, Fault> {
        if self.at_value() {
            self.expression_or_empty()
        } else {
            Ok(Expr::Literal(self.take_name().unwrap_or_default()))
        }
    }

    fn address(&mut self) -> Result<Instruction, Fault> {
        if self.at_value() {
            return self.optional_expression().map(Instruction::Address);
        }
        let environment = self.take_name().unwrap_or_default();
        Ok(match self.optional_expression()? {
            Some(command) => Instruction::Command(Some(environment), command),
            None => Instruction::Address(Some(Expr::Literal(environment))),
        })
    }

    fn call(&mut self) -> Result<Instruction, Fault> {
        if let Some(trap) = self.trap(true)? {
            return Ok(trap);
        }
        let call = Call { callee: self.callee()?, arguments: self.arguments()? };
        if *self.kind() == Kind::Close { self.expected(37, "an operator") } else { Ok(Instruction::Call(call)) }
    }

    fn signal(&mut self) -> Result<Instruction, Fault> {
        match self.trap(false)? {
            Some(trap) => Ok(trap),
            None if self.at_end() => self.expected(19, "a label"),
            None => self.name_or_value().map(Instruction::Signal),
        }
    }

    fn trap(&mut self, calls: bool) -> Result<Option<Instruction>, Fault> {
        let on = self.take_word("ON");
        if !on && !self.take_word("OFF") {
            return Ok(None);
        }
        let (conditions, names) = match calls {
            true => (&Condition::ALL[..3], "ERROR, FAILURE or HALT"),
            false => (&Condition::ALL[..], "ERROR, FAILURE, HALT, NOVALUE or SYNTAX"),
        };
        let Some(&condition) = conditions.iter().find(|condition| self.take_word(condition.name())) else {
            return self.expected(25, names);
        };
        let label = if on && self.take_word("NAME") { self.take_name() } else { Some(condition.name().into()) };
        let Some(label) = label else { return self.expected(19, "a label") };
        Ok(Some(Instruction::Trap(condition, on.then(|| Trap { calls, label: label.into() }))))
    }

    fn numeric(&mut self) -> Result<Instruction, Fault> {
        if self.take_word("DIGITS") {
            self.optional_expression().map(Instruction::Digits)
        } else if self.take_word("FUZZ") {
            self.optional_expression().map(Instruction::Fuzz)
        } else if !self.take_word("FORM") {
            self.expected(25, "DIGITS, FORM or FUZZ")
        } else if self.at_end() || self.take_word("SCIENTIFIC") {
            Ok(Instruction::Form(Expr::Literal(b"SCIENTIFIC".into())))
        } else if self.take_word("ENGINEERING") {
            Ok(Instruction::Form(Expr::Literal(b"ENGINEERING".into())))
        } else if self.at_value() {
            self.expression(&[]).map(Instruction::Form)
        } else {
            self.expected(25, "ENGINEERING, SCIENTIFIC or VALUE")
        }
    }

    fn procedure(&mut self) -> Result<Instruction, Fault> {
        if self.at_end() {
            Ok(Instruction::Procedure(Vec::new()))
        } else if self.take_word("EXPOSE") {
            self.list().map(Instruction::Procedure)
        } else {
            self.expected(25, "EXPOSE")
        }
    }

    fn list(&mut self) -> Result<Vec<Listed>, Fault> {
        let mut list = Vec::new();
        while list.is_empty() || !self.at_end() {
            let indirect = self.take(&Kind::Open);
            list.push(Listed { variable: self.variable()?, indirect });
            if indirect && !self.take(&Kind::Close) {
                return self.expected(46, "\")\"");
            }
        }
        Ok(list)
    }

    fn upper(&mut self) -> Result<Instruction, Fault> {
        let mut variables = Vec::new();
        while variables.is_empty() || !self.at_end() {
            let variable = self.variable()?;
            if variable.stem == Some(variable.symbol.len()) {
                return fail(32, "UPPER cannot change a stem");
            }
            variables.push(variable);
        }
        Ok(Instruction::Upper(variables))
    }
}
