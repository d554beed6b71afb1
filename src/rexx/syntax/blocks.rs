//! Lays clauses out in a list, and turns IF, SELECT and DO into jumps within it.
//!
//! What is still open is kept on a stack of its own, so a chain of ELSE IF can be of any length.

use super::{
    code::{Clause, Code, Instruction},
    cursor::Cursor,
};
use crate::rexx::error::{Fault, fail, quoted};
use std::collections::BTreeMap;

enum Block {
    Do,
    Then,
    Else,
    When,
    /// `exits` are the jumps that end its branches.
    Select {
        exits: Vec<usize>,
        otherwise: bool,
    },
}

struct Assembler<'a> {
    cursor: Cursor<'a>,
    clauses: Vec<Clause>,
    labels: BTreeMap<Vec<u8>, usize>,
    /// Each with the clause that opened it.
    open: Vec<(Block, usize)>,
    /// Where the clause being read begins.
    line: u32,
    start: usize,
}

pub fn assemble(source: &[u8], cursor: Cursor) -> Result<Code, (Fault, u32)> {
    let mut assembler =
        Assembler { cursor, clauses: Vec::new(), labels: BTreeMap::new(), open: Vec::new(), line: 1, start: 0 };
    while assembler.begin_clause() {
        assembler.clause().map_err(|fault| (fault, assembler.line))?;
    }
    let Assembler { cursor, clauses, labels, open, .. } = assembler;
    if let Some((block, start)) = open.last() {
        let detail = match block {
            Block::Do => "this DO has no END",
            Block::Select { .. } => "this SELECT has no END",
            Block::Then | Block::When => "no instruction follows THEN",
            Block::Else => "no instruction follows ELSE",
        };
        return Err((Fault::new(14, detail), clauses[*start].line));
    }
    let mut end = 0;
    let lines = source.split_inclusive(|&byte| byte == b'\n').map(|line| {
        end += line.len();
        end - line.len()..end - usize::from(line.ends_with(b"\n"))
    });
    Ok(Code { source: source.into(), lines: lines.collect(), clauses, labels, calls: cursor.calls })
}

impl Assembler<'_> {
    fn begin_clause(&mut self) -> bool {
        let found = self.cursor.find_clause();
        let token = self.cursor.ahead(0);
        (self.line, self.start) = (token.line, token.span.start);
        found
    }

    /// Adds the clause whose text has been read since the last was added.
    fn emit(&mut self, instruction: Instruction) -> usize {
        let span = self.start..self.cursor.offset().max(self.start);
        self.start = span.end;
        self.clauses.push(Clause { line: self.line, span, instruction });
        self.clauses.len() - 1
    }

    fn open(&mut self, block: Block, instruction: Instruction) {
        let start = self.emit(instruction);
        self.open.push((block, start));
    }

    /// Points a jump at the next clause to be added.
    fn land(&mut self, jump: usize) {
        let next = self.clauses.len();
        if let Instruction::Unless(_, target) | Instruction::Jump(target) = &mut self.clauses[jump].instruction {
            *target = next;
        }
    }

    fn clause(&mut self) -> Result<(), Fault> {
        if self.cursor.at_label() {
            let name = self.cursor.take_name().unwrap_or_default();
            self.cursor.advance();
            let clause = self.emit(Instruction::Label);
            self.labels.entry(name).or_insert(clause);
            return Ok(());
        }
        let words = ["DO", "END", "IF", "THEN", "ELSE", "SELECT", "WHEN", "OTHERWISE"];
        let word = words.into_iter().find(|word| self.cursor.take_keyword(word));
        match (word, self.open.last_mut()) {
            (Some("END"), _) => self.end()?,
            (Some("WHEN"), Some((Block::Select { otherwise: false, .. }, _))) => self.test(Block::When)?,
            (Some("OTHERWISE"), Some((Block::Select { exits, otherwise: otherwise @ false }, _)))
                if !exits.is_empty() =>
            {
                *otherwise = true;
                self.emit(Instruction::Nop);
            }
            (_, Some((Block::Select { otherwise: false, .. }, _))) => {
                return fail(7, "a SELECT holds one instruction for each WHEN, and then OTHERWISE");
            }
            (Some(word @ ("WHEN" | "OTHERWISE")), _) => return fail(9, format!("this {word} belongs to no SELECT")),
            (Some("IF"), _) => self.test(Block::Then)?,
            (Some("DO"), _) if self.cursor.at_end() => self.open(Block::Do, Instruction::Nop),
            (Some("DO"), _) => {
                let heading = self.cursor.loop_heading()?;
                self.open(Block::Do, Instruction::Loop(Box::new(heading)));
            }
            (Some("SELECT"), _) => {
                self.cursor.end_clause()?;
                self.open(Block::Select { exits: Vec::new(), otherwise: false }, Instruction::Nop);
            }
            (Some(word), _) => return fail(8, format!("this {word} belongs to no IF")),
            (None, _) => {
                let instruction = self.cursor.instruction()?;
                self.emit(instruction);
                self.close_branches();
            }
        }
        Ok(())
    }

    fn test(&mut self, block: Block) -> Result<(), Fault> {
        let condition = self.cursor.expression(&["THEN"])?;
        self.open(block, Instruction::Unless(condition, 0));
        self.cursor.find_clause();
        if self.cursor.take_word("THEN") { Ok(()) } else { self.cursor.expected(18, "THEN") }
    }

    fn end(&mut self) -> Result<(), Fault> {
        let name = self.cursor.loop_name()?;
        self.cursor.end_clause()?;
        let Some((block @ (Block::Do | Block::Select { .. }), start)) = self.open.pop() else {
            return fail(10, "this END belongs to no DO or SELECT");
        };
        let (end, opening) = (self.clauses.len(), &mut self.clauses[start]);
        if let Some(name) = name
            && !matches!(&opening.instruction, Instruction::Loop(heading) if heading.is_named(&name))
        {
            return fail(10, format!("{} is not the control variable of line {}", quoted(&name), opening.line));
        }
        match (block, &mut opening.instruction) {
            (Block::Select { exits, .. }, _) if exits.is_empty() => return fail(7, "the SELECT has no WHEN"),
            (Block::Select { exits, otherwise }, _) => {
                self.emit(if otherwise { Instruction::Nop } else { Instruction::NoneSelected });
                exits.into_iter().for_each(|exit| self.land(exit));
            }
            (_, Instruction::Loop(heading)) => {
                heading.end = end;
                self.emit(Instruction::EndLoop(start));
            }
            _ => _ = self.emit(Instruction::Nop),
        }
        self.close_branches();
        Ok(())
    }

    /// An instruction is complete, and so is each branch that it was the body of.
    fn close_branches(&mut self) {
        while let Some((block, start)) =
            self.open.pop_if(|(block, _)| matches!(block, Block::Then | Block::Else | Block::When))
        {
            match block {
                Block::When => {
                    let exit = self.emit(Instruction::Jump(0));
                    if let Some((Block::Select { exits, .. }, _)) = self.open.last_mut() {
                        exits.push(exit);
                    }
                }
                Block::Then if self.begin_clause() && self.cursor.take_keyword("ELSE") => {
                    // The jump belongs to the branch before, so a trace must not show it as the ELSE.
                    self.start = self.cursor.offset();
                    self.open(Block::Else, Instruction::Jump(0));
                    return self.land(start);
                }
                _ => {}
            }
            self.land(start);
        }
    }
}
