//! Expressions, by precedence climbing.

use super::{
    code::{Call, Callee, Expr, Operator},
    cursor::Cursor,
    lexer::Kind,
    symbol::Variable,
};
use crate::rexx::{
    error::{Fault, fail},
    limits,
    number::Arithmetic,
};
use std::cmp::Ordering;

/// Keywords that end an expression, outside parentheses.
pub type Stops = &'static [&'static str];

const JOIN: u8 = 4;
const PREFIX: u8 = 8;

/// With its precedence.
fn binary(operator: &str) -> Option<(Operator, u8)> {
    let compare = |strict, holds| (Operator::Compare { strict, holds }, 3);
    Some(match operator {
        "|" => (Operator::Or, 1),
        "&&" => (Operator::Xor, 1),
        "&" => (Operator::And, 2),
        "=" => compare(false, Ordering::is_eq),
        "\\=" | "/=" | "<>" | "><" => compare(false, Ordering::is_ne),
        "<" => compare(false, Ordering::is_lt),
        ">" => compare(false, Ordering::is_gt),
        "<=" | "\\>" => compare(false, Ordering::is_le),
        ">=" | "\\<" => compare(false, Ordering::is_ge),
        "==" => compare(true, Ordering::is_eq),
        "\\==" | "/==" => compare(true, Ordering::is_ne),
        "<<" => compare(true, Ordering::is_lt),
        ">>" => compare(true, Ordering::is_gt),
        "<<=" | "\\>>" => compare(true, Ordering::is_le),
        ">>=" | "\\<<" => compare(true, Ordering::is_ge),
        "||" => (Operator::Join { blank: false }, JOIN),
        "+" => (Operator::Arithmetic(Arithmetic::Add), 5),
        "-" => (Operator::Arithmetic(Arithmetic::Subtract), 5),
        "*" => (Operator::Arithmetic(Arithmetic::Multiply), 6),
        "/" => (Operator::Arithmetic(Arithmetic::Divide), 6),
        "%" => (Operator::Arithmetic(Arithmetic::Quotient), 6),
        "//" => (Operator::Arithmetic(Arithmetic::Remainder), 6),
        "**" => (Operator::Arithmetic(Arithmetic::Power), 7),
        _ => return None,
    })
}

impl Cursor<'_> {
    /// Reads to the end of the clause, or to one of `stops`.
    pub fn expression(&mut self, stops: Stops) -> Result<Expr, Fault> {
        let expression = self.operation(0, stops)?;
        match self.kind() {
            Kind::Comma | Kind::Close => self.expected(37, "an operator"),
            Kind::Colon => self.expected(35, "an operator"),
            _ => Ok(expression),
        }
    }

    pub fn optional_expression(&mut self) -> Result<Option<Expr>, Fault> {
        (!self.at_end()).then(|| self.expression(&[])).transpose()
    }

    pub fn expression_or_empty(&mut self) -> Result<Expr, Fault> {
        Ok(self.optional_expression()?.unwrap_or(Expr::Literal(Vec::new())))
    }

    /// The name of a routine, which is noted as called.
    pub fn callee(&mut self) -> Result<Callee, Fault> {
        let (quoted, line) = (matches!(self.kind(), Kind::Text(_)), self.ahead(0).line);
        let Some(name) = self.take_name() else { return self.expected(19, "the name of a routine") };
        let callee = Callee { name, quoted };
        self.calls.push((callee.clone(), line));
        Ok(callee)
    }

    /// Those left out at the end do not count.
    pub fn arguments(&mut self) -> Result<Vec<Option<Expr>>, Fault> {
        let mut arguments = Vec::new();
        loop {
            let omitted = matches!(self.kind(), Kind::Comma | Kind::Close | Kind::End);
            arguments.push(if omitted { None } else { Some(self.operation(0, &[])?) });
            if !self.take(&Kind::Comma) {
                while arguments.pop_if(|argument| argument.is_none()).is_some() {}
                return Ok(arguments);
            }
        }
    }

    fn at_stop(&self, stops: Stops) -> bool {
        stops.iter().any(|word| self.at_word(word))
    }

    /// Takes operators of precedence `lowest` and above.
    fn operation(&mut self, lowest: u8, stops: Stops) -> Result<Expr, Fault> {
        if self.depth == limits::EXPRESSION_DEPTH {
            return fail(11, format!("an expression can nest {} deep", limits::EXPRESSION_DEPTH));
        }
        self.depth += 1;
        let (first, mut rest) = (self.term(stops)?, Vec::new());
        while let Some((operator, precedence, written)) = self.next_operator(stops)
            && precedence >= lowest
        {
            if written {
                self.advance();
            }
            rest.push((operator, self.operation(precedence + 1, stops)?));
        }
        self.depth -= 1;
        rest.shrink_to_fit();
        Ok(if rest.is_empty() { first } else { Expr::Chain(Box::new(first), rest) })
    }

    /// With its precedence, and whether it has a token: two terms side by side are joined without one.
    fn next_operator(&self, stops: Stops) -> Option<(Operator, u8, bool)> {
        match self.kind() {
            Kind::Symbol(_) if self.at_stop(stops) => None,
            Kind::Symbol(_) | Kind::Text(_) | Kind::Open | Kind::Operator("\\") => {
                Some((Operator::Join { blank: self.ahead(0).after_blank }, JOIN, false))
            }
            Kind::Operator(operator) => binary(operator).map(|(operator, precedence)| (operator, precedence, true)),
            _ => None,
        }
    }

    fn term(&mut self, stops: Stops) -> Result<Expr, Fault> {
        let is_call = self.ahead(1).kind == Kind::Open && !self.ahead(1).after_blank;
        let term = match self.kind() {
            Kind::Symbol(_) if self.at_stop(stops) => return self.expected(35, "a value"),
            Kind::Symbol(_) | Kind::Text(_) if is_call => return self.function(),
            Kind::Symbol(symbol) => Variable::new(symbol).map_or_else(|| Expr::Literal(symbol.clone()), Expr::Variable),
            Kind::Text(text) => Expr::Literal(text.clone()),
            &Kind::Operator(sign @ ("+" | "-" | "\\")) => {
                self.advance();
                let operand = Box::new(self.operation(PREFIX, stops)?);
                return Ok(match sign {
                    "+" => Expr::Signed(Arithmetic::Add, operand),
                    "-" => Expr::Signed(Arithmetic::Subtract, operand),
                    _ => Expr::Not(operand),
                });
            }
            Kind::Open => {
                self.advance();
                let inner = self.operation(0, &[])?;
                return self.close().map(|()| inner);
            }
            Kind::Comma | Kind::Close if self.depth == 1 => return self.expected(37, "a value"),
            _ => return self.expected(35, "a value"),
        };
        self.advance();
        Ok(term)
    }

    fn function(&mut self) -> Result<Expr, Fault> {
        let callee = self.callee()?;
        self.advance();
        let arguments = self.arguments()?;
        self.close()?;
        Ok(Expr::Call(Box::new(Call { callee, arguments })))
    }

    fn close(&mut self) -> Result<(), Fault> {
        if self.take(&Kind::Close) {
            return Ok(());
        }
        self.expected(if *self.kind() == Kind::Comma { 37 } else { 36 }, "\")\"")
    }
}
