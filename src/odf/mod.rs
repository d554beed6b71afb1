//! ODF text to typed settings. No I/O.
//!
//! Bytes become text (`saved_form`), lines become items (`scan`), items are grouped (`outline`), matched to their
//! declarations (`keywords`, `bind`, `document`), compared (`crosscheck`) and turned into `Settings` (`build`).
//! No step stops at a mistake: each reports it and goes on with what is left.

mod agents;
mod balancing;
mod bind;
mod build;
mod cluster;
mod crosscheck;
mod declaration;
mod diagnostic;
mod document;
mod essence;
mod handshake;
mod json;
mod keywords;
mod limits;
mod outline;
mod record;
pub mod saved_form;
mod scan;
mod scripts;
mod settings;
mod spelling;
pub mod ssh_algorithms;
mod syntax;
mod temp_names;
#[cfg(test)]
mod tests;
mod values;

pub use agents::Agents;
pub use balancing::{Balancing, Network, PerNode};
pub use cluster::{BatchStore, Cluster, StoreLimits};
pub use diagnostic::{Diagnostic, Findings, Position, Severity, quoted};
pub use limits::MAX_BYTES;
pub use scripts::{MAX_SCRIPT, script};
pub use settings::*;
pub use spelling::did_you_mean;
pub use temp_names::TempNames;
pub use values::{secret, site_file};

use document::Document;

/// A kind of file in the site that the ODF can name. Names are passed in upper case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SiteFile {
    Script,
    TranslateTable,
    /// Only whether it can be run matters, so its content may be left out.
    Program,
}

pub struct Odf {
    /// `None` if there is any error, other than in a script.
    pub settings: Option<Settings>,
    /// In the order of the file.
    pub diagnostics: Vec<Diagnostic>,
    document: Document,
}

/// Gives the content of a file in the site, if it is there and can be read.
pub type ReadFile<'a> = &'a dyn Fn(SiteFile, &str) -> Option<Vec<u8>>;

pub fn parse(bytes: &[u8], read: ReadFile) -> Odf {
    let mut findings = Findings::default();
    let mut text = String::new();
    let mut outline = outline::Outline::default();
    if bytes.len() as u64 > MAX_BYTES {
        findings.error(Position::START, format!("the file is larger than {} MiB", MAX_BYTES >> 20));
    } else {
        text = saved_form::decode(bytes);
        outline = outline::read(&text, &mut findings);
    }
    let document = Document::new(outline, &mut findings);
    let tables = crosscheck::check(&document, read, &mut findings);
    let mut settings = None;
    if findings.errors() == 0 {
        settings = build::settings(&document, &tables);
        if settings.is_none() {
            findings.error(Position::START, "a setting has no value; this is a fault in Restante, not in the file");
        }
    }
    // After the settings are built: one faulty script does not keep the server from starting.
    scripts::check(&document, read, &mut findings);
    Odf { settings, diagnostics: findings.finish(&text), document }
}

impl Odf {
    /// The effective settings and the messages, without secrets or positions. docs/odf.md gives the shape.
    pub fn json(&self) -> serde_json::Value {
        json::document(&self.document, &self.diagnostics)
    }

    /// For each section, what the nodes of a cluster must agree on.
    pub fn essence(&self) -> [(&'static str, String); 4] {
        essence::sections(&self.document)
    }

    /// Whether it has REPOSITORY, whatever is wrong elsewhere.
    pub fn names_cluster(&self) -> bool {
        self.document.options.written(&keywords::cluster::REPOSITORY).is_some()
    }

    /// Every diagnostic with its source line, for people. Empty if there are none.
    pub fn report(&self, file_name: &str) -> String {
        self.diagnostics.iter().map(|diagnostic| diagnostic.render(file_name)).collect()
    }
}
