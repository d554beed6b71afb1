//! A parsed script: a flat list of clauses, in which IF, SELECT and DO have become jumps.

use super::symbol::Variable;
use crate::rexx::number::Arithmetic;
use std::{cmp::Ordering, collections::BTreeMap, ops::Range};

#[derive(Debug)]
pub struct Code {
    pub source: Box<[u8]>,
    /// Where each line lies in `source`.
    pub lines: Vec<Range<usize>>,
    pub clauses: Vec<Clause>,
    /// The first clause with each label.
    pub labels: BTreeMap<Vec<u8>, usize>,
    /// Every call in the source, with its line.
    pub calls: Vec<(Callee, u32)>,
}

impl Code {
    pub fn label_of(&self, callee: &Callee) -> Option<usize> {
        self.labels.get(&callee.name).copied().filter(|_| !callee.quoted)
    }
}

#[derive(Debug)]
pub struct Clause {
    pub line: u32,
    /// Its text in the source. Empty for a jump that the script did not write.
    pub span: Range<usize>,
    pub instruction: Instruction,
}

/// An expression that is left out is the empty string, except where that differs and it is an `Option`.
#[derive(Debug)]
pub enum Instruction {
    Label,
    Nop,
    Assign(Variable, Expr),
    Command(Option<Vec<u8>>, Expr),
    /// IF and WHEN: goes to the clause given if the condition is false.
    Unless(Expr, usize),
    Jump(usize),
    /// The end of a SELECT that has no OTHERWISE.
    NoneSelected,
    Loop(Box<Loop>),
    /// The END of the loop that starts at this clause.
    EndLoop(usize),
    Leave(Option<Vec<u8>>),
    Iterate(Option<Vec<u8>>),
    Call(Call),
    Return(Option<Expr>),
    Exit(Option<Expr>),
    Procedure(Vec<Listed>),
    Signal(Expr),
    Trap(Condition, Option<Trap>),
    Interpret(Expr),
    /// `None` goes back to the environment before.
    Address(Option<Expr>),
    Drop(Vec<Listed>),
    Upper(Vec<Variable>),
    Options(Expr),
    Trace(Expr),
    Digits(Option<Expr>),
    Fuzz(Option<Expr>),
    Form(Expr),
    Parse(Box<Parse>),
    Say(Expr),
    Push(Expr),
    Queue(Expr),
}

#[derive(Debug)]
pub enum Expr {
    Literal(Vec<u8>),
    Variable(Variable),
    Call(Box<Call>),
    Not(Box<Expr>),
    /// Prefix plus or minus.
    Signed(Arithmetic, Box<Expr>),
    /// Applied from left to right. A list, so that a long expression is not a deep one.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
}

#[derive(Debug, Clone, Copy)]
pub enum Operator {
    Arithmetic(Arithmetic),
    Join { blank: bool },
    Compare { strict: bool, holds: fn(Ordering) -> bool },
    And,
    Or,
    Xor,
}

#[derive(Debug, Clone)]
pub struct Callee {
    pub name: Vec<u8>,
    /// A name in quotes passes over the script's labels.
    pub quoted: bool,
}

impl Callee {
    pub fn external_name(&self) -> String {
        String::from_utf8_lossy(&self.name).to_ascii_uppercase()
    }
}

#[derive(Debug)]
pub struct Call {
    pub callee: Callee,
    pub arguments: Vec<Option<Expr>>,
}

#[derive(Debug, Default)]
pub struct Loop {
    pub control: Option<(Variable, Expr)>,
    /// In the order written, which is the order of evaluation.
    pub bounds: Vec<(Bound, Expr)>,
    pub run_while: Option<Expr>,
    pub run_until: Option<Expr>,
    /// The clause of its END.
    pub end: usize,
}

impl Loop {
    pub fn is_named(&self, name: &[u8]) -> bool {
        self.control.as_ref().is_some_and(|(variable, _)| *variable.symbol == *name)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bound {
    To,
    By,
    For,
}

/// An entry after DROP or EXPOSE.
#[derive(Debug)]
pub struct Listed {
    pub variable: Variable,
    /// In parentheses: its value is a list of names.
    pub indirect: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Error,
    Failure,
    Halt,
    NoValue,
    Syntax,
}

impl Condition {
    pub const ALL: [Self; 5] = [Self::Error, Self::Failure, Self::Halt, Self::NoValue, Self::Syntax];

    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "ERROR",
            Self::Failure => "FAILURE",
            Self::Halt => "HALT",
            Self::NoValue => "NOVALUE",
            Self::Syntax => "SYNTAX",
        }
    }
}

#[derive(Debug, Clone)]
pub struct Trap {
    /// CALL ON, and not SIGNAL ON.
    pub calls: bool,
    pub label: std::sync::Arc<[u8]>,
}

#[derive(Debug)]
pub struct Parse {
    pub fold: Option<fn(&mut [u8])>,
    pub source: Source,
    pub templates: Vec<Vec<Section>>,
}

#[derive(Debug)]
pub enum Source {
    Arguments,
    External,
    Numeric,
    Pull,
    Script,
    Value(Expr),
    Version,
}

/// The variables (`None` for a period) that share the text up to a pattern.
#[derive(Debug)]
pub struct Section {
    pub targets: Vec<Option<Variable>>,
    pub until: Pattern,
}

#[derive(Debug)]
pub enum Pattern {
    Text(Expr),
    Column(Expr),
    Forward(Expr),
    Back(Expr),
    End,
}
