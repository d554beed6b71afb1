//! Application agents and user exits.

mod agents;
mod batches;
mod network;
mod programs;

use super::{Client, TestSite, eventually};
use crate::{
    exchange::EndOfBatch,
    rules::{Agents, Invocation},
};
use std::{fs, os::unix::fs::PermissionsExt, sync::Arc};

/// A site, not yet started, with these rules for one agent. A `;` stands for a line end.
fn ruled(agent: &str, rules: &str, options: &str) -> TestSite {
    let site = TestSite::stopped(&format!("RULES=YES;RULES{agent}={agent};{options}"), "");
    site.rules(agent, rules);
    site
}

/// A running site whose one rule, R, has these instructions for every batch.
fn on_each_batch(instructions: &str, options: &str, programs: &[(&str, &str)]) -> TestSite {
    let mut site = ruled("EOB", &format!("RULE NAME=R;{instructions};SELECT RULE=R,ID=*"), options);
    programs.iter().for_each(|(name, text)| site.program(name, text));
    site.start();
    site
}

#[track_caller]
fn store(client: &mut Client, name: &str, data: &[u8]) {
    let reply = client.put(&format!("STOR {name}"), data);
    assert!(reply.contains("226 "), "{reply}");
}

impl TestSite {
    fn rules(&self, name: &str, text: &str) {
        fs::create_dir_all(self.environment.site.path("rules")).unwrap();
        fs::write(self.environment.site.path(format!("rules/{name}.rules")), text.replace(';', "\n")).unwrap();
    }

    fn program(&self, name: &str, text: &str) {
        let path = self.environment.site.path(format!("programs/{name}.sh"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, format!("#!/bin/sh\n{text}\n")).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o700)).unwrap();
    }

    /// A file that a program has written in the site.
    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.environment.site.path(name)).unwrap_or_default()
    }

    fn agents(&self) -> &Arc<Agents> {
        &self.running().agents
    }

    fn invoke(&self, invocation: Invocation) -> String {
        let answer = self.runtime.block_on(self.agents().invoke(invocation));
        answer.map_or_else(|refusal| refusal.id, |messages| messages[0].id.clone())
    }

    fn invoke_batches(&self, first: &str, last: &str) -> String {
        self.invoke(Invocation::Batches { first: first.parse().unwrap(), last: last.parse().unwrap() })
    }

    fn notes(&self, prefix: &str) -> Vec<(String, String)> {
        self.runtime.block_on(self.running().exchange.repository.notes(prefix.into(), usize::MAX)).unwrap()
    }

    /// Waits until every stored event has had its rule.
    #[track_caller]
    fn settle(&self) {
        eventually(|| self.notes(EndOfBatch::KEYS).is_empty());
    }

    #[track_caller]
    fn until_said(&self, text: &str, times: usize) {
        eventually(|| self.said(text) >= times);
    }

    /// What MESSAGE instructions have said since this was last asked.
    fn messages(&self) -> String {
        let mut shown = self.shown.lock();
        let said = shown.extract_if(.., |line| line.starts_with("RST060I"));
        Vec::from_iter(said.map(|line| line.split_once(": ").unwrap().1.to_owned())).join("|")
    }
}
