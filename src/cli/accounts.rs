//! `passwd`, `grant` and `revoke`. A running server sees each change at its next check.

use super::{Error, Result, arguments::Grant, output};
use crate::{
    access::{MAX_PASSWORD, SshKey, Table},
    batch::{MailboxPattern, Name},
    daemon::Environment,
    odf::Client,
    sftp::key_file,
};
use std::{
    io::{self, BufRead, IsTerminal, Read},
    path::Path,
    sync::Arc,
};

pub fn read_password() -> Result<String> {
    let unreadable = |error: io::Error| Error::Said(format!("the password could not be read: {error}"));
    if io::stdin().is_terminal() {
        let password = rpassword::prompt_password("New password: ").map_err(unreadable)?;
        let same = rpassword::prompt_password("Again: ").map_err(unreadable)? == password;
        return if same {
            Ok(password)
        } else {
            Err(Error::Said("the two passwords differ; nothing was changed".into()))
        };
    }
    let mut line = String::new();
    io::stdin().lock().take(4 * MAX_PASSWORD as u64).read_line(&mut line).map_err(unreadable)?;
    Ok(line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).into())
}

/// The name's FTP_CLIENT definition. Warns if the ODF has no remote of that name at all.
fn defined(environment: &Environment, name: &Name) -> Option<Arc<Client>> {
    let (settings, _) = environment.settings().ok()?;
    if settings.client(name).is_none() && !settings.servers.contains_key(name) {
        output::warn(format_args!("warning: the ODF has no remote {name} yet"));
    }
    settings.client(name).cloned()
}

pub async fn passwd(environment: &Environment, name: Name) -> Result {
    environment.require_site()?;
    let mut password = read_password()?;
    if let Some(remote) = defined(environment, &name) {
        password = remote.password_case.as_stored(&password);
    }
    environment.access()?.set_password(name.clone(), password, environment.clock.now()).await?;
    Ok(output::say(format_args!("The password of {name} is set."))?)
}

fn keys(table: &Table, name: &Name) -> String {
    let keys = String::from_iter(table.keys(name).map(|key| format!("\n  {key}")));
    if keys.is_empty() { format!("{name} has no SSH key.") } else { format!("{name} logs on with:{keys}") }
}

pub fn add_keys(environment: &Environment, name: Name, file: &Path) -> Result {
    environment.require_site()?;
    let faulty = |cause: &str| Error::Said(format!("{}: {cause}; nothing was changed", file.display()));
    let source = if file == Path::new("-") { Path::new("/dev/stdin") } else { file };
    let text = key_file::read_text(source).map_err(Error::Said)?.ok_or_else(|| faulty("there is no such file"))?;
    let added = SshKey::read_all(&text).map_err(|cause| faulty(&cause))?;
    defined(environment, &name);
    Ok(output::say(environment.access()?.edit(|table| {
        added.into_iter().for_each(|key| table.add_key(name.clone(), key));
        keys(table, &name)
    })?)?)
}

pub fn remove_key(environment: &Environment, name: Name, fingerprint: &str) -> Result {
    environment.require_site()?;
    match environment.access()?.edit(|table| (table.remove_key(&name, fingerprint), keys(table, &name)))? {
        (true, now) => Ok(output::say(now)?),
        (false, now) => Err(Error::Said(format!("no key has that fingerprint. {now}"))),
    }
}

fn holdings(table: &Table, name: &Name) -> String {
    let granted = table.grants(name).map(|(mailbox, rights)| format!("; {rights} on {mailbox}"));
    format!("{name} has its own mailbox{}.", String::from_iter(granted))
}

pub fn grant(environment: &Environment, Grant { name, rights, mailbox }: Grant) -> Result {
    environment.require_site()?;
    if name.is_anonymous() {
        return Err(Error::Said("ANONYMOUS has the mailbox PUBLIC and can be granted no other".into()));
    }
    defined(environment, &name);
    let now = environment.access()?.edit(|table| {
        table.grant(name.clone(), rights, mailbox);
        holdings(table, &name)
    })?;
    Ok(output::say(now)?)
}

pub fn revoke(environment: &Environment, Grant { name, rights, mailbox }: Grant) -> Result {
    environment.require_site()?;
    let (revoked, now) =
        environment.access()?.edit(|table| (table.revoke(&name, &rights, &mailbox), holdings(table, &name)))?;
    match revoked {
        true => Ok(output::say(now)?),
        false if mailbox == MailboxPattern::One(name.mailbox()) => {
            Err(Error::Said("a remote always has its own mailbox".into()))
        }
        false => Err(Error::Said(format!("there is no such grant for exactly {mailbox}. {now}"))),
    }
}
