//! The PARSE instruction and its templates.

use super::{
    code::{Expr, Instruction, Parse, Pattern, Section, Source},
    cursor::Cursor,
    lexer::Kind,
    symbol::{self, Variable},
};
use crate::rexx::{error::Fault, number::Numeric};

impl Cursor<'_> {
    pub fn parse_instruction(&mut self) -> Result<Instruction, Fault> {
        let fold: Option<fn(&mut [u8])> = if self.take_word("UPPER") {
            Some(<[u8]>::make_ascii_uppercase)
        } else if self.take_word("LOWER") {
            Some(<[u8]>::make_ascii_lowercase)
        } else {
            None
        };
        let source = self.source()?;
        self.templates(fold, source)
    }

    fn source(&mut self) -> Result<Source, Fault> {
        if self.take_word("VAR") {
            return Ok(Source::Value(Expr::Variable(self.variable()?)));
        }
        if self.take_word("VALUE") {
            let value = if self.at_word("WITH") { Expr::Literal(Vec::new()) } else { self.expression(&["WITH"])? };
            return if self.take_word("WITH") { Ok(Source::Value(value)) } else { self.expected(38, "WITH") };
        }
        let sources = [
            ("ARG", Source::Arguments),
            ("EXTERNAL", Source::External),
            ("NUMERIC", Source::Numeric),
            ("PULL", Source::Pull),
            ("SOURCE", Source::Script),
            ("VERSION", Source::Version),
        ];
        match sources.into_iter().find(|(word, _)| self.take_word(word)) {
            Some((_, source)) => Ok(source),
            None => self.expected(25, "ARG, EXTERNAL, NUMERIC, PULL, SOURCE, VALUE, VAR or VERSION"),
        }
    }

    pub fn templates(&mut self, fold: Option<fn(&mut [u8])>, source: Source) -> Result<Instruction, Fault> {
        let mut templates = vec![self.template()?];
        while self.take(&Kind::Comma) {
            templates.push(self.template()?);
        }
        Ok(Instruction::Parse(Box::new(Parse { fold, source, templates })))
    }

    fn template(&mut self) -> Result<Vec<Section>, Fault> {
        let mut sections = Vec::with_capacity(1);
        while !matches!(sections.last(), Some(Section { until: Pattern::End, .. })) {
            let mut targets = Vec::new();
            while let Kind::Symbol(name) = self.kind()
                && (name == b"." || !symbol::is_constant(name))
            {
                targets.push(Variable::new(name));
                self.advance();
            }
            sections.push(Section { targets, until: self.pattern()? });
        }
        Ok(sections)
    }

    fn pattern(&mut self) -> Result<Pattern, Fault> {
        Ok(match self.kind().clone() {
            Kind::End | Kind::Comma => Pattern::End,
            Kind::Open => Pattern::Text(self.reference()?),
            Kind::Symbol(_) => Pattern::Column(self.position()?),
            Kind::Text(text) => {
                self.advance();
                Pattern::Text(Expr::Literal(text))
            }
            Kind::Operator(sign @ ("+" | "-" | "=")) => {
                self.advance();
                match sign {
                    "+" => Pattern::Forward(self.position()?),
                    "-" => Pattern::Back(self.position()?),
                    _ => Pattern::Column(self.position()?),
                }
            }
            _ => return self.expected(38, "a variable or a pattern"),
        })
    }

    fn position(&mut self) -> Result<Expr, Fault> {
        match self.kind().clone() {
            Kind::Open => self.reference(),
            Kind::Symbol(number) if Numeric::default().count(&number).is_some() => {
                self.advance();
                Ok(Expr::Literal(number))
            }
            Kind::Symbol(number) if symbol::is_constant(&number) => self.expected(26, "a position"),
            _ => self.expected(38, "a position"),
        }
    }

    fn reference(&mut self) -> Result<Expr, Fault> {
        self.advance();
        let variable = self.variable().or_else(|_| self.expected(38, "a variable"))?;
        if self.take(&Kind::Close) { Ok(Expr::Variable(variable)) } else { self.expected(38, "\")\"") }
    }
}
