//! A rule file's text to rules and the SELECTs that choose them. No I/O.
//!
//! No step stops at a mistake: each reports it and goes on with the next statement.

mod instruction;
mod parameters;
mod scan;
mod select;
mod template;
#[cfg(test)]
mod tests;

pub use instruction::{Action, Instruction, Route, Trap, Webhook};
pub use select::{RECORD_TYPES, Select, words_of};
pub use template::{SYMBOLS, Symbol, Template, Unfilled};

use super::Agent;
use crate::{
    batch::Name,
    odf::{Diagnostic, Findings, Position, Settings, did_you_mean, quoted, saved_form},
};
use instruction::INSTRUCTIONS;
use parameters::Parameters;
use scan::Statement;
use std::{collections::HashMap, sync::Arc};

pub const MAX_BYTES: u64 = 1 << 20;

pub struct Rule {
    pub name: Name,
    pub instructions: Vec<Instruction>,
    at: Position,
}

#[derive(Default)]
pub struct RuleSet {
    pub rules: HashMap<Name, Arc<Rule>>,
    /// In the order written. Each names a rule that is there.
    pub selects: Vec<Select>,
}

pub struct Context<'a> {
    pub agent: Agent,
    pub settings: &'a Settings,
    /// Says why a program cannot be run.
    pub find_program: &'a dyn Fn(&str) -> Result<(), String>,
}

impl RuleSet {
    /// The rule of the first SELECT that matches.
    pub fn choose(&self, matches: impl Fn(&Select) -> bool) -> Option<Arc<Rule>> {
        self.rule_of(self.selects.iter().find(|select| matches(select))?)
    }

    pub fn rule_of(&self, select: &Select) -> Option<Arc<Rule>> {
        self.rules.get(&select.rule).cloned()
    }
}

/// The rules, unless there is an error, and every diagnostic.
pub fn parse(bytes: &[u8], context: &Context) -> (Option<RuleSet>, Vec<Diagnostic>) {
    let mut findings = Findings::default();
    if bytes.len() as u64 > MAX_BYTES {
        findings.error(Position::START, format!("the file is larger than {} MiB", MAX_BYTES >> 20));
        return (None, findings.finish(""));
    }
    let text = saved_form::decode(bytes);
    let statements = scan::statements(&text, &mut findings);
    statements.iter().for_each(|statement| allow_excerpts(statement, &mut findings));
    let set = gather(&statements, context, &mut findings);
    // After an error, a rule may be missing only because its statement could not be read.
    if findings.errors() == 0 {
        crosscheck(&set, context.agent, &mut findings);
    }
    ((findings.errors() == 0).then_some(set), findings.finish(&text))
}

/// A statement that can hold a secret, or that is not understood, is shown only up to each line's first value.
fn allow_excerpts(statement: &Statement, findings: &mut Findings) {
    const HARMLESS: [&str; 9] =
        ["RULE", "SELECT", "COMMAND", "MESSAGE", "STATFLG", "EXECUTE", "SUBMIT", "FORWARD", "NOP"];
    if HARMLESS.contains(&statement.verb.as_str()) {
        // A comma too many can draw the next statement into a broken one.
        let last = if statement.broken { statement.at.line } else { statement.last_line };
        (statement.at.line..=last)
            .for_each(|line| findings.allow_excerpt(Position { line, column: usize::MAX }, false));
        return;
    }
    let mut line_of_value = 0;
    for parameter in &statement.parameters {
        if parameter.at.line > line_of_value {
            let column = parameter.at.column + parameter.keyword.len() + 1;
            findings.allow_excerpt(Position { column, ..parameter.at }, true);
        }
        line_of_value = parameter.values.last().map_or(parameter.at.line, |value| value.at.line);
    }
}

fn gather(statements: &[Statement], context: &Context, findings: &mut Findings) -> RuleSet {
    let (mut set, heads) = (RuleSet::default(), ["RULE", "SELECT"]);
    for group in statements.chunk_by(|_, next| !heads.contains(&next.verb.as_str())) {
        let head = &group[0];
        let body = &group[usize::from(heads.contains(&head.verb.as_str()))..];
        let mut instructions = Vec::new();
        for statement @ Statement { verb, at, .. } in body.iter().filter(|statement| !statement.broken) {
            let verbs = || INSTRUCTIONS.iter().map(|(verb, _)| *verb);
            if !verbs().any(|known| known == verb) {
                let message = format!("CMR001E {} is not a statement or an instruction", quoted(verb));
                findings.error(*at, message).suggest_with(|| did_you_mean(verb, verbs().chain(heads)));
            } else if head.verb != "RULE" {
                findings.error(*at, format!("CMR028E {verb} must follow a RULE statement or another instruction"));
            } else {
                instructions.extend(Instruction::parse(statement, context, findings));
            }
        }
        if head.verb == "SELECT" && !head.broken {
            set.selects.extend(Select::parse(head, context, findings));
        } else if head.verb == "RULE" && !head.broken {
            let mut given = Parameters::bind(head, &["NAME"], findings);
            given.require(&["NAME"]);
            let Some(name) = given.name::<Name>("NAME") else { continue };
            if body.is_empty() {
                given.error("", format!("CMR097E the rule {name} has no instruction"));
            }
            if set
                .rules
                .insert(name.clone(), Arc::new(Rule { name: name.clone(), instructions, at: head.at }))
                .is_some()
            {
                given.error("NAME", format!("CMR040E there is already a rule {name}"));
            }
        }
    }
    set
}

fn crosscheck(set: &RuleSet, agent: Agent, findings: &mut Findings) {
    match (set.rules.is_empty(), set.selects.is_empty()) {
        (true, true) => drop(findings.error(Position::START, "CMR002E the file has no statements")),
        (true, false) => drop(findings.error(Position::START, "CMR045E the file has no RULE")),
        (false, true) => drop(findings.error(Position::START, "CMR039E the file has no SELECT")),
        (false, false) => {}
    }
    let mut unused = set.rules.clone();
    for select in &set.selects {
        unused.remove(&select.rule);
        let Some(rule) = set.rules.get(&select.rule) else {
            findings
                .error(select.at, format!("CMR037E there is no rule {}", select.rule))
                .suggest_with(|| did_you_mean(select.rule.as_str(), set.rules.keys().map(Name::as_str)));
            continue;
        };
        let mut fields = rule.instructions.iter().flat_map(|instruction| instruction.action.fields());
        let types = &select.record_types;
        if !types.is_empty()
            && let Some(field) = fields.find(|field| !types.iter().any(|kind| record_has(kind, field.symbol)))
        {
            let message =
                format!("CMR072E {} uses &{}, which RECTYPE={} lacks", rule.name, field.name, types.join(","));
            findings.error(select.at, message);
        }
    }
    // $$INVOKE can run a scheduler's rule by name.
    for rule in unused.values().filter(|_| agent != Agent::Scheduler && !set.selects.is_empty()) {
        findings.warning(rule.at, format!("no SELECT names the rule {}, so it never runs", rule.name));
    }
}

fn record_has(record_type: &str, symbol: Symbol) -> bool {
    match symbol {
        Symbol::Mailbox | Symbol::Number | Symbol::BatchId | Symbol::Bytes | Symbol::Function => {
            record_type.ends_with("DETAIL")
        }
        Symbol::List => record_type.starts_with("AC"),
        Symbol::Remote => record_type.starts_with("RC") || record_type == "ACDETAIL",
        _ => true,
    }
}
