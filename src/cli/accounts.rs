//! `passwd`, `grant` and `revoke`. A running server sees each change at its next check.

use super::{Error, Result, arguments::Grant, output, request::ask};
use crate::{
    access::{self, MAX_PASSWORD, Order, Outcome, SshKey, Table},
    batch::{MailboxPattern, Name},
    daemon::Environment,
    odf::Client,
    operator::{Event, Request},
    sftp::key_file,
};
use std::{
    io::{self, BufRead, IsTerminal, Read},
    path::Path,
    sync::Arc,
};

pub async fn carry_out(environment: &Environment, order: Order) -> Result<Outcome> {
    if let Some(access) = environment.access_apart()? {
        return Ok(access.carry_out(order).await?);
    }
    ask(environment, Request::Access(order), async |mut dialogue| match dialogue.event().await? {
        Some(Event::Access(outcome)) => dialogue.event().await.map(|_| outcome),
        _ => Err(Error::Said("the server did not say what it changed".into())),
    })
    .await
}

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
    let (hash, changed) = (access::hash(password).await?, environment.clock.now());
    carry_out(environment, Order::SetPassword { name: name.clone(), hash, changed }).await?;
    Ok(output::say(format_args!("The password of {name} is set."))?)
}

fn keys(table: &Table, name: &Name) -> String {
    let keys = String::from_iter(table.keys(name).map(|key| format!("\n  {key}")));
    if keys.is_empty() { format!("{name} has no SSH key.") } else { format!("{name} logs on with:{keys}") }
}

pub async fn add_keys(environment: &Environment, name: Name, file: &Path) -> Result {
    environment.require_site()?;
    let faulty = |cause: &str| Error::Said(format!("{}: {cause}; nothing was changed", file.display()));
    let source = if file == Path::new("-") { Path::new("/dev/stdin") } else { file };
    let text = key_file::read_text(source).map_err(Error::Said)?.ok_or_else(|| faulty("there is no such file"))?;
    let added = SshKey::read_all(&text).map_err(|cause| faulty(&cause))?;
    defined(environment, &name);
    let Outcome { table, .. } = carry_out(environment, Order::AddKeys(name.clone(), added)).await?;
    Ok(output::say(keys(&table, &name))?)
}

pub async fn remove_key(environment: &Environment, name: Name, fingerprint: &str) -> Result {
    environment.require_site()?;
    let order = Order::RemoveKey { name: name.clone(), fingerprint: fingerprint.into() };
    let Outcome { changed, table } = carry_out(environment, order).await?;
    match keys(&table, &name) {
        now if changed > 0 => Ok(output::say(now)?),
        now => Err(Error::Said(format!("no key has that fingerprint. {now}"))),
    }
}

fn holdings(table: &Table, name: &Name) -> String {
    let granted = table.grants(name).map(|(mailbox, rights)| format!("; {rights} on {mailbox}"));
    format!("{name} has its own mailbox{}.", String::from_iter(granted))
}

pub async fn grant(environment: &Environment, Grant { name, rights, mailbox }: Grant) -> Result {
    environment.require_site()?;
    if name.is_anonymous() {
        return Err(Error::Said("ANONYMOUS has the mailbox PUBLIC and can be granted no other".into()));
    }
    defined(environment, &name);
    let Outcome { table, .. } = carry_out(environment, Order::Grant(name.clone(), rights, mailbox)).await?;
    Ok(output::say(holdings(&table, &name))?)
}

pub async fn revoke(environment: &Environment, Grant { name, rights, mailbox }: Grant) -> Result {
    environment.require_site()?;
    let Outcome { changed, table } =
        carry_out(environment, Order::Revoke(name.clone(), rights, mailbox.clone())).await?;
    let now = holdings(&table, &name);
    match changed > 0 {
        true => Ok(output::say(now)?),
        false if mailbox == MailboxPattern::One(name.mailbox()) => {
            Err(Error::Said("a remote always has its own mailbox".into()))
        }
        false => Err(Error::Said(format!("there is no such grant for exactly {mailbox}. {now}"))),
    }
}
