//! `trust` and `ssh-key`. A running server sees each change at its next call.

use super::{Error, Result, output};
use crate::{
    autoconnect::credentials::{self, Shown, Stranger, same_fingerprint},
    batch::Name,
    daemon::Environment,
    odf::Server,
    sftp::{client::keys, key_file},
    site::{self, InFile},
};
use std::{
    io::{self, BufRead, Read},
    sync::Arc,
};

#[derive(clap::Args)]
pub struct Trust {
    remote: Name,
    /// Ask nothing, and record it only if it has this SHA-256 fingerprint
    #[arg(long)]
    fingerprint: Option<String>,
    /// Let it take the place of what is recorded
    #[arg(long)]
    replace: bool,
    /// Where the server is [default: the remote's &IPADDR]
    #[arg(long)]
    host: Option<String>,
    /// Its port [default: the remote's &PORTNO]
    #[arg(long)]
    port: Option<u16>,
}

fn server(environment: &Environment, name: &Name) -> Result<Arc<Server>> {
    let server = environment.settings()?.0.servers.get(name).cloned();
    server.ok_or_else(|| Error::Said(format!("the ODF has no FTP_SERVER or SFTP_SERVER remote {name}")))
}

fn agrees() -> Result<bool> {
    output::note("Is that the fingerprint that the partner gave you? Type yes to record it.");
    let mut line = String::new();
    io::stdin().lock().take(100).read_line(&mut line)?;
    Ok(["yes", "y"].iter().any(|word| line.trim().eq_ignore_ascii_case(word)))
}

pub async fn trust(environment: &Environment, trust: Trust) -> Result {
    let (remote, expected) = (&trust.remote, trust.fingerprint.as_deref());
    let server = server(environment, remote)?;
    let refuse = |cause: &str| Error::Said(format!("{remote}: {cause}; nothing was recorded"));
    let host =
        trust.host.as_ref().or(server.host.as_ref()).ok_or_else(|| refuse("it has no &IPADDR, so give --host"))?;
    let port = trust.port.unwrap_or(server.port);
    let unexpected = || refuse("that is not the fingerprint that you gave");
    let shown = credentials::look(&environment.site, &environment.clock, &server, (host, port), expected).await;
    let Stranger { description, fingerprint, recorded, file, text } = match shown.map_err(|cause| refuse(&cause))? {
        Shown::Stranger(stranger) => stranger,
        Shown::Recorded(recorded) => {
            output::say(format_args!("{remote} shows what is already recorded: {}", recorded.join(" or ")))?;
            let fits = expected.is_none_or(|given| recorded.iter().any(|own| same_fingerprint(given, own)));
            return if fits { Ok(()) } else { Err(unexpected()) };
        }
    };
    output::say(format_args!("{remote}, at {host} port {port}, shows {description}:\n  {fingerprint}"))?;
    if !recorded.is_empty() {
        output::say(format_args!("THIS HAS CHANGED. What is recorded is:\n  {}", recorded.join("\n  ")))?;
        if !trust.replace {
            return Err(refuse("someone may be posing as the partner. If the partner confirms it, add --replace"));
        }
    }
    match expected {
        Some(given) if !same_fingerprint(given, &fingerprint) => return Err(unexpected()),
        None if !agrees()? => return Err(refuse("the answer was not yes (a program can give --fingerprint)")),
        _ => {}
    }
    file.parent().map_or(Ok(()), std::fs::create_dir_all).in_file(&file)?;
    site::replace(&file, text.as_bytes(), 0o644)?;
    Ok(output::say(format_args!("Recorded in {}.", file.display()))?)
}

pub fn ssh_key(environment: &Environment, remote: Option<Name>, rsa: bool) -> Result {
    environment.require_site()?;
    let server = remote.map(|name| server(environment, &name)).transpose()?;
    let ssh = server.as_ref().and_then(|server| server.ssh.as_ref());
    match &server {
        Some(server) if ssh.is_none() => return Err(Error::Said(format!("{} is no SFTP_SERVER", server.name))),
        Some(server) if !server.uses_ssh_key() => {
            output::warn("warning: a remote with a &PASSWORD uses a key only if SSH_KEY_FILE names it");
        }
        _ => {}
    }
    let path = credentials::key_file(&environment.site, ssh);
    if key_file::make_key(&path, if rsa { key_file::Kind::Rsa } else { key_file::Kind::Ed25519 })
        .map_err(Error::Said)?
    {
        output::note(format_args!("A new key is in {}. Give partners only the line below.", path.display()));
    }
    let key = credentials::read_key(&environment.site, ssh).map_err(Error::Said)?;
    let mut public = key.ok_or_else(|| Error::Said(format!("{} is missing", path.display())))?.public_key().clone();
    if rsa && !public.algorithm().is_rsa() {
        let advice = "name a new file in the remote's SSH_KEY_FILE";
        return Err(Error::Said(format!("{} holds a key that is not RSA; {advice}", path.display())));
    }
    public.set_comment("restante");
    output::say(public.to_openssh().map_err(|error| Error::Said(error.to_string()))?)?;
    output::note(format_args!("Its fingerprint is {}.", keys::fingerprint(&public)));
    Ok(())
}
