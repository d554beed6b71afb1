mod declarations;
mod diagnostics;
mod effective;
mod reference;
mod robustness;
mod saved_forms;
mod secrets;

use super::{Odf, Settings, Severity, parse};

const MIGRATED: &str = include_str!("../../../tests/fixtures/odf/migrated.odf");

/// The site has every file but those called MISSING.
fn read(text: impl AsRef<[u8]>) -> Odf {
    parse(text.as_ref(), &|_, name| (name != "MISSING").then(|| vec![0; 512]))
}

/// A `;` stands for a line end.
fn lines(text: &str) -> Odf {
    read(text.replace(';', "\n"))
}

#[track_caller]
fn valid(odf: Odf) -> Settings {
    let report = odf.report("site.odf");
    odf.settings.expect(&report)
}

fn count(odf: &Odf, severity: Severity) -> usize {
    odf.diagnostics.iter().filter(|found| found.severity == severity).count()
}
