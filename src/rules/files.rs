//! Finding and reading the rule files that the ODF names.

use super::{
    Agent,
    language::{self, Context, RuleSet},
    program,
};
use crate::{
    message::{self, Message},
    odf::{Diagnostic, Findings, Position, Settings, Severity},
    site::{self, Site},
};

pub struct RuleFile {
    name: String,
    /// `None` if there is an error.
    pub set: Option<RuleSet>,
    diagnostics: Vec<Diagnostic>,
}

pub fn named(settings: &Settings, agent: Agent) -> Option<&String> {
    let files = settings.agents.rules.as_ref()?;
    match agent {
        Agent::Console => files.console.as_ref(),
        Agent::EndOfBatch => files.end_of_batch.as_ref(),
        Agent::Log => files.log.as_ref(),
        Agent::Scheduler => files.scheduler.as_ref(),
    }
}

/// `None` if the settings name no file for the agent.
pub fn read(site: &Site, settings: &Settings, agent: Agent) -> Option<RuleFile> {
    let member = named(settings, agent)?;
    let path = site.member("rules", member);
    let bytes = match &path {
        Ok(Some(path)) => {
            site::read_limited(path, language::MAX_BYTES).map_err(|error| format!("CMR046E {}", error.source))
        }
        Err(error) => Err(format!("CMR046E {}", error.source)),
        Ok(None) => Err(format!("CMR044E RULES{agent} names this file, and it is missing")),
    };
    let find_program = &|name: &str| program::find(site, name).map(drop);
    let (set, diagnostics) = match bytes {
        Ok(bytes) => language::parse(&bytes, &Context { agent, settings, find_program }),
        Err(cause) => {
            let mut findings = Findings::default();
            findings.error(Position::START, cause);
            (None, findings.finish(""))
        }
    };
    let name = path.ok().flatten().unwrap_or_else(|| site.path("rules").join(member)).display().to_string();
    Some(RuleFile { name, set, diagnostics })
}

/// Each fault of the rule files that the settings name: whether it is an error, and its text for people.
pub fn check_files(site: &Site, settings: &Settings) -> Vec<(bool, String)> {
    let mut faults = Vec::new();
    for RuleFile { name, diagnostics, .. } in Agent::ALL.into_iter().filter_map(|agent| read(site, settings, agent)) {
        faults.extend(diagnostics.iter().map(|found| (found.severity == Severity::Error, found.render(&name))));
    }
    faults
}

impl RuleFile {
    pub fn report(&self) -> String {
        self.diagnostics.iter().map(|found| found.render(&self.name)).collect()
    }

    fn lines(&self, severity: Severity) -> impl Iterator<Item = String> {
        let found = self.diagnostics.iter().filter(move |found| found.severity == severity);
        found.map(|found| format!("{}:{}:{}: {}", self.name, found.line, found.column, found.message))
    }

    pub fn warnings(&self) -> impl Iterator<Item = Message> {
        self.lines(Severity::Warning).map(message::rules_warning)
    }

    pub fn into_set(self, agent: Agent) -> Result<RuleSet, Message> {
        let first = self.lines(Severity::Error).next().unwrap_or_default();
        self.set.ok_or_else(|| message::rules_not_refreshed(agent, first))
    }
}
