//! `check`.

use super::{Error, Result, output};
use crate::{
    daemon::{self, Environment},
    odf::Severity,
};
use std::{io::Write, path::PathBuf};

pub fn check(environment: &Environment, odf: Option<PathBuf>, json: bool) -> Result {
    let path = odf.map_or_else(|| environment.require_site().map(|()| environment.site.odf()), Ok)?;
    let odf = daemon::read_odf(&environment.site, &path)?;
    let report = odf.report(&path.to_string_lossy());
    let errors = odf.diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error).count();
    if json {
        output::say(format_args!("{:#}", odf.json()))?;
        if errors > 0 {
            std::io::stderr().write_all(report.as_bytes())?;
        }
    } else {
        let counted = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let warnings = counted(odf.diagnostics.len() - errors, "warning");
        output::say(format_args!("{report}{}: {}, {warnings}", path.display(), counted(errors, "error")))?;
    }
    if errors == 0 { Ok(()) } else { Err(Error::Shown) }
}
