//! `check`.

use super::{Error, Result, output};
use crate::{
    daemon::{self, Environment},
    odf::Severity,
    rules, tls,
};
use std::{io::Write, path::PathBuf};

pub fn check(environment: &Environment, odf: Option<PathBuf>, json: bool) -> Result {
    let path = odf.map_or_else(|| environment.require_site().map(|()| environment.site.odf()), Ok)?;
    let odf = daemon::read_odf(&environment.site, &path)?;
    let mut in_files =
        odf.settings.as_ref().map(|settings| rules::check_files(&environment.site, settings)).unwrap_or_default();
    let keys = odf.settings.as_ref().and_then(|settings| environment.keys(settings).err());
    in_files.extend(keys.map(|error| (true, format!("{}: error: {error}\n", path.display()))));
    let certificates = odf.settings.iter().flat_map(|settings| tls::check_files(&environment.site, settings));
    in_files.extend(certificates.map(|fault| (false, format!("{}: warning: {fault}\n", path.display()))));
    let report = in_files.iter().fold(odf.report(&path.to_string_lossy()), |report, (_, text)| report + text);
    let errors = odf.diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error).count()
        + in_files.iter().filter(|(is_error, _)| *is_error).count();
    if json {
        output::say(format_args!("{:#}", odf.json()))?;
        if errors > 0 || !in_files.is_empty() {
            std::io::stderr().write_all(report.as_bytes())?;
        }
    } else {
        let counted = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let warnings = counted(odf.diagnostics.len() + in_files.len() - errors, "warning");
        output::say(format_args!("{report}{}: {}, {warnings}", path.display(), counted(errors, "error")))?;
    }
    if errors == 0 { Ok(()) } else { Err(Error::Shown) }
}
