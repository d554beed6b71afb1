//! The nodes of a cluster: what each announces of itself, and where they differ.

use super::Answer;
use crate::{
    message::{self, Message},
    operator::{Operator, peers::SILENCE},
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, time::Duration};
use utoipa::ToSchema;
use xxhash_rust::xxh3::xxh3_64;

/// A digest of each thing that nodes should have alike, by its name. The ODF's sections begin with `*`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Setup(BTreeMap<String, u64>);

impl Setup {
    pub fn set(&mut self, part: &str, content: impl AsRef<[u8]>) {
        self.0.insert(part.into(), xxh3_64(content.as_ref()));
    }

    /// A part that only one of two releases knows is no difference.
    fn differences(&self, other: &Self) -> Vec<String> {
        let differs = |(part, own): &(&String, &u64)| other.0.get(*part).is_some_and(|theirs| theirs != *own);
        self.0.iter().filter(differs).map(|(part, _)| part.clone()).collect()
    }

    fn odf(&self) -> String {
        let sections = self.0.iter().filter(|(part, _)| part.starts_with('*'));
        let digests = Vec::from_iter(sections.flat_map(|(_, digest)| digest.to_be_bytes()));
        format!("{:08x}", xxh3_64(&digests) >> 32)
    }
}

/// Nodes of different releases read each other's, so fields may only be added.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Report {
    version: String,
    state: String,
    setup: Setup,
}

#[derive(Serialize, ToSchema)]
pub struct Node {
    name: String,
    /// It is the one that answers.
    is_this: bool,
    /// `starting`, `serving`, `draining`, `stopped` by `$$STOP FTP`, `unavailable` for lack of its store, or `silent`.
    pub state: String,
    /// Null while it is starting.
    version: Option<String>,
    /// Since it last renewed its lease.
    silent_seconds: u64,
    /// A digest of the ODF's settings that nodes must share; null while it is starting.
    odf: Option<String>,
    /// The sections of the ODF, and the files, in which it differs from the first node.
    pub differs: Vec<String>,
}

impl Node {
    pub(in crate::operator) fn line(&self) -> Message {
        let this = if self.is_this { " (THIS NODE)" } else { "" };
        let differs =
            if self.differs.is_empty() { String::new() } else { format!(" DIFFERS IN {}", self.differs.join(", ")) };
        let [version, odf] = [&self.version, &self.odf].map(|known| known.as_deref().unwrap_or("?"));
        let state = self.state.to_uppercase();
        message::node_line(&self.name, state, version, self.silent_seconds, odf, format_args!("{this}{differs}"))
    }
}

/// What the console was last told of each node that differs.
#[derive(Default)]
pub struct Differences(BTreeMap<String, Vec<String>>);

impl Differences {
    /// The news. A node that is gone is remembered, so that it is heard of when it comes back mended.
    fn update(&mut self, nodes: &[Node]) -> Vec<Message> {
        let mut news = Vec::new();
        // Of two with one name, the later has taken the place of one that was killed.
        let settled = nodes.iter().filter(|node| node.odf.is_some());
        for (name, differs) in BTreeMap::from_iter(settled.map(|node| (&node.name, &node.differs))) {
            if differs.is_empty() {
                news.extend(self.0.remove(name).map(|_| message::node_agrees(name)));
            } else if self.0.insert(name.clone(), differs.clone()).as_ref() != Some(differs) {
                news.push(message::node_differs(name, differs.join(", ")));
            }
        }
        news
    }
}

impl Operator {
    fn own_report(&self) -> Option<Report> {
        let online = self.online.as_ref()?;
        let state = match () {
            () if online.shutdown.announced.is_cancelled() => "draining",
            () if online.door.roster.is_closed() => "stopped",
            () if self.exchange.repository.health().is_err() => "unavailable",
            () => "serving",
        };
        Some(Report {
            version: env!("CARGO_PKG_VERSION").into(),
            state: state.into(),
            setup: online.setup.lock().clone(),
        })
    }

    /// This one first, if it is a server. A site that is no cluster has none.
    pub async fn nodes(&self) -> Answer<Vec<Node>> {
        let own = self.node().zip(self.own_report()).map(|(name, report)| (name, true, Duration::ZERO, Some(report)));
        let peers = self.exchange.repository.peers().await?.into_iter();
        let peers = peers.map(|peer| (peer.name, false, peer.silent, serde_json::from_str(&peer.report).ok()));
        let all = Vec::from_iter(own.into_iter().chain(peers));
        let first = all.iter().find_map(|(.., report)| Some(report.as_ref()?.setup.clone())).unwrap_or_default();
        let node = |(name, is_this, silent, report): (String, bool, Duration, Option<Report>)| Node {
            name,
            is_this,
            state: match &report {
                _ if silent >= SILENCE => "silent".into(),
                Some(report) => report.state.clone(),
                None => "starting".into(),
            },
            silent_seconds: silent.as_secs(),
            odf: report.as_ref().map(|report| report.setup.odf()),
            differs: report.iter().flat_map(|report| first.differences(&report.setup)).collect(),
            version: report.map(|report| report.version),
        };
        Ok(all.into_iter().map(node).collect())
    }

    /// Announces how this node stands, and tells the console which nodes have begun or ceased to differ from it.
    pub async fn compare_nodes(&self, told: &mut Differences) {
        self.exchange.repository.announce(serde_json::json!(self.own_report()).to_string());
        if let Ok(nodes) = self.nodes().await {
            let others = Vec::from_iter(nodes.into_iter().filter(|node| !node.is_this && node.state != "silent"));
            told.update(&others).into_iter().for_each(|news| self.exchange.console.say(news));
        }
    }
}

#[cfg(test)]
#[test]
fn the_console_hears_of_each_change_in_a_difference_once() {
    let setup = |parts: &[(&str, &str)]| {
        let mut setup = Setup::default();
        parts.iter().for_each(|(part, content)| setup.set(part, content));
        setup
    };
    let (own, mut told) = (setup(&[("*OPTIONS", "a"), ("rules/", "b"), ("new", "c")]), Differences::default());
    let mut look = |options, rules| {
        let theirs = setup(&[("*OPTIONS", options), ("rules/", rules)]);
        assert_eq!(theirs.odf() == own.odf(), options == "a");
        let (name, state, odf, differs) =
            ("two".into(), "serving".into(), Some(theirs.odf()), own.differences(&theirs));
        let node = Node { name, is_this: false, state, version: None, silent_seconds: 0, odf, differs };
        String::from_iter(told.update(&[node]).iter().map(|news| news.text.replace("DIFFERS FROM THIS NODE", "-")))
    };
    assert_eq!(
        [look("a", "b"), look("x", "b"), look("y", "b"), look("y", "z"), look("a", "b"), look("a", "b")],
        ["", "NODE two - IN *OPTIONS", "", "NODE two - IN *OPTIONS, rules/", "NODE two NO LONGER -", ""]
    );
}
