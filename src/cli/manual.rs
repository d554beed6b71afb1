//! `manual` and `completions`, both made from the declarations that parse the arguments.

use super::{Result, arguments::Arguments, output};
use crate::site::InFile;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;
use std::{
    fs,
    io::{self, Write},
    path::Path,
};

/// What the first page says beyond the arguments, in roff.
const CLOSING: &str = r".SH EXIT STATUS
0 is success, 2 is a mistake in the arguments, and 1 is any other failure.
\fButility\fR and \fBrexx\fR have their own.
.SH ENVIRONMENT
.TP
.B RESTANTE_SITE
The site's folder, unless \fB\-\-site\fR is given.
.TP
.B RESTANTE_LOG_FORMAT
The form of the server's log lines, unless \fB\-\-log\-format\fR is given.
.SH SIGNALS
SIGTERM or SIGINT makes the server finish its transfers and stop; a second one breaks them off.
SIGHUP makes it read the ODF again.
.SH FILES
.TP
.I SITE/odf/site.odf
All settings.
.TP
.I SITE/access
Password hashes, SSH keys and grants.
.TP
.I SITE/data/
The batches and the activity log.
.SH SEE ALSO
The manual, which the Debian package puts in \fI/usr/share/doc/restante/\fR.
";

pub fn manual(folder: &Path) -> Result {
    fs::create_dir_all(folder).in_file(folder)?;
    let mut command = Arguments::command().disable_help_subcommand(true);
    command.build();
    write_pages(&command, folder, CLOSING)?;
    Ok(output::say(format_args!("Wrote restante.1, and a page for each command, to {}.", folder.display()))?)
}

fn write_pages(command: &clap::Command, folder: &Path, closing: &str) -> Result {
    let page = Man::new(command.clone()).source(concat!("Restante ", env!("CARGO_PKG_VERSION")));
    let (path, mut text) = (folder.join(page.get_filename()), Vec::new());
    page.render(&mut text)?;
    text.extend(closing.as_bytes());
    fs::write(&path, text).in_file(&path)?;
    command.get_subcommands().try_for_each(|command| write_pages(command, folder, ".SH SEE ALSO\n.BR restante (1)\n"))
}

pub fn completions(shell: Shell) -> Result {
    // The generator panics if a write fails, as it would into a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), env!("CARGO_BIN_NAME"), &mut script);
    Ok(io::stdout().write_all(&script)?)
}
