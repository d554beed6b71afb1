//! The effective settings of application agents and user exits. Names are of files in `rules/` and `programs/`.

use super::{keywords::agents::*, record::Scope};
use std::time::Duration;

#[derive(Debug, Clone)]
pub struct Agents {
    /// `None` unless RULES=YES.
    pub rules: Option<RuleFiles>,
    pub exits: Exits,
    /// RULES_RECURSION_MAX
    pub recursion_limit: u32,
    /// MAXRP
    pub at_once: usize,
    /// RULES_PROGRAM_TIME
    pub program_time: Duration,
    /// RULES_ROUTE_PROGRAM
    pub route_program: Option<String>,
}

#[derive(Debug, Clone)]
pub struct RuleFiles {
    pub console: Option<String>,
    pub end_of_batch: Option<String>,
    pub log: Option<String>,
    pub scheduler: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Exits {
    /// XSECUR1 and X_SECURE, in that order.
    pub security: Vec<String>,
    /// XSECUR2
    pub violation: Option<String>,
    /// XENDOFB
    pub end_of_batch: Option<String>,
    /// XLOG
    pub log: Option<String>,
    /// XINIT
    pub start: Option<String>,
    /// XTERM
    pub end: Option<String>,
}

impl Agents {
    pub(super) fn build(scope: Scope) -> Option<Self> {
        Some(Self {
            rules: scope.get(&RULES)?.then(|| RuleFiles {
                console: scope.get(&RULESCON),
                end_of_batch: scope.get(&RULESEOB),
                log: scope.get(&RULESLOG),
                scheduler: scope.get(&RULESSCH),
            }),
            exits: Exits {
                security: scope.get(&XSECUR1).into_iter().chain(scope.get(&X_SECURE)).collect(),
                violation: scope.get(&XSECUR2),
                end_of_batch: scope.get(&XENDOFB),
                log: scope.get(&XLOG),
                start: scope.get(&XINIT),
                end: scope.get(&XTERM),
            },
            recursion_limit: scope.get(&RULES_RECURSION_MAX)?,
            at_once: scope.get(&MAXRP)?,
            program_time: Duration::from_secs(scope.get(&RULES_PROGRAM_TIME)?),
            route_program: scope.get(&RULES_ROUTE_PROGRAM),
        })
    }

    /// Whether anything is to happen when a batch has been collected.
    pub fn follow_batches(&self) -> bool {
        self.exits.end_of_batch.is_some() || self.rules.as_ref().is_some_and(|files| files.end_of_batch.is_some())
    }
}
