//! What FTP's commands mean over SFTP, and the replies that an FTP server would have given, for scripts to test.

use super::patterns::fits;
use crate::{
    autoconnect::context::Context,
    ftp::wire::Reply,
    message::printable,
    sftp::client::{Client, Logon, Session},
    trace::without_credentials,
    transport::{self, Denial, Error, Kind, Listing, Reason, Result, Stat, Transport},
};

const ONLY_STREAMS: &str = "SFTP has only MODE S and STRU F.";

/// Gives the script and the trace a reply.
pub fn tell(context: &Context, reply: Reply) -> Reply {
    let line = reply.encode();
    context.trace.control(false, line.as_bytes());
    context.transcript.note(line.trim_end().into(), Some(reply.code));
    reply
}

pub fn reply_for(denial: &Denial) -> Reply {
    let code = match denial.reason {
        Reason::NotFound | Reason::Unavailable | Reason::Folder => 550,
        Reason::Exists => 553,
        Reason::Unsupported => 502,
        _ => 451,
    };
    Reply::new(code, &denial.text)
}

/// Tells the script of a refusal, and passes it on.
pub fn told<T>(context: &Context, outcome: Result<T>) -> Result<T> {
    if let Err(Error::Refused(_, denial)) = &outcome {
        tell(context, reply_for(denial));
    }
    outcome
}

fn announce(context: &Context, command: &str) {
    context.trace.control(true, format!("{}\r\n", printable(&without_credentials(command.trim_end()))).as_bytes());
}

fn logged_on<'a>(client: &'a Client, context: &Context) -> Result<&'a Session> {
    let refusal = || Error::Refused("the command".into(), tell(context, Reply::new(530, "Not logged on.")).into());
    client.session().ok_or_else(refusal)
}

pub async fn command(client: &mut Client, context: &Context, verb: &str, operand: &str) -> Result<Reply> {
    let verb = verb.to_ascii_uppercase();
    announce(context, &format!("{verb} {operand}"));
    match carry_out(client, &verb, operand).await {
        Ok((code, text)) => Ok(tell(context, Reply::new(code, text))),
        Err(Error::Refused(_, denial)) => Ok(tell(context, reply_for(&denial))),
        Err(error) => Err(error),
    }
}

fn logon_reply(logon: Logon) -> (u16, String) {
    match logon {
        Logon::Done => (230, "Logged on.".into()),
        Logon::NeedsPassword(text) => (331, text),
        Logon::Refused(text) => (530, text),
    }
}

async fn carry_out(client: &mut Client, verb: &str, operand: &str) -> Result<(u16, String)> {
    let changes_password = matches!(Vec::from_iter(operand.split('/'))[..], [_, new, again] if new == again);
    Ok(match (verb, client.session().cloned()) {
        ("USER", Some(_)) => (530, "Over SFTP, another user needs another connection.".into()),
        ("USER", None) => logon_reply(client.offer_key(operand).await?),
        ("PASS", Some(_)) => (230, "Already logged on.".into()),
        ("PASS", None) if changes_password => (504, "A password cannot be changed over SFTP.".into()),
        ("PASS", None) if !client.has_user() => (503, "USER must come first.".into()),
        ("PASS", None) => logon_reply(client.offer_password(operand).await?),
        ("QUIT", _) => (221, "Goodbye.".into()),
        ("SYST", _) => (215, "UNIX Type: L8 (SFTP)".into()),
        ("TYPE", _) => (200, format!("Type set to {operand}.")),
        ("MODE", _) if operand == "S" => (200, "Mode set to S.".into()),
        ("STRU", _) if operand == "F" => (200, "Structure set to F.".into()),
        ("MODE" | "STRU", _) => (504, ONLY_STREAMS.into()),
        (_, None) => (530, "Not logged on.".into()),
        (_, Some(session)) => in_session(&session, verb, operand).await?,
    })
}

async fn in_session(session: &Session, verb: &str, operand: &str) -> Result<(u16, String)> {
    let quoted = |path: &str| format!("\"{}\"", path.replace('"', "\"\""));
    let folder = async || session.folder().await.map(Option::unwrap_or_default);
    Ok(match verb {
        "NOOP" => session.stat("").await.map(|_| (200, "The server answers.".into()))?,
        "PWD" | "XPWD" => (257, format!("{} is the current directory.", quoted(&folder().await?))),
        "CWD" | "XCWD" | "CDUP" | "XCUP" => {
            session.enter(if verb.ends_with("UP") { ".." } else { operand }).await?;
            (250, format!("The directory is now {}.", folder().await?))
        }
        "DELE" => session.remove(operand).await.map(|()| (250, "Deleted.".into()))?,
        "MKD" | "XMKD" => {
            session.make_folder(operand).await.map(|()| (257, format!("{} created.", quoted(operand))))?
        }
        "RMD" | "XRMD" => session.remove_folder(operand).await.map(|()| (250, "Removed.".into()))?,
        "SIZE" | "MDTM" => {
            let file = if let Stat::File(file) = session.stat(operand).await? { file } else { Default::default() };
            let fact = if verb == "SIZE" { file.size.map(|size| size.to_string()) } else { file.modified };
            fact.map_or((550, "No such file.".into()), |fact| (213, fact))
        }
        "RNFR" | "RNTO" => (502, "Over SFTP, use the RENAME command.".into()),
        _ => (502, format!("{verb} has no meaning in SFTP.")),
    })
}

/// SFTP forbids a rename to replace a file, but some servers let it, so we look first.
pub async fn rename(client: &Client, context: &Context, from: &str, to: &str) -> Result<()> {
    let what = format!("RENAME {from} {to}");
    announce(context, &what);
    let (session, replace) = (logged_on(client, context)?, context.server.overwrite == Some(true));
    let renamed = match session.stat(to).await? {
        Stat::File(_) if !replace => {
            Err(Error::refused(what, Reason::Exists, format!("{to} exists, and is not overwritten.")))
        }
        _ => session.rename(from, to, replace).await,
    };
    told(context, renamed).map(|()| drop(tell(context, Reply::new(250, "Renamed."))))
}

/// What a directory holds, or a file or a pattern names, and the text that LIST or NLST would give for it.
pub async fn list(client: &Client, context: &Context, verb: &str, operand: &str) -> Result<(Listing, Vec<u8>)> {
    announce(context, &format!("{verb} {operand}"));
    let session = logged_on(client, context)?;
    // Options, as in `LIST -la`, mean nothing here.
    let path = if operand.starts_with('-') { operand.split_once(' ').map_or("", |parts| parts.1) } else { operand };
    let is_folder = path.is_empty() || !path.contains(['*', '?']) && session.stat(path).await? == Stat::Folder;
    let (folder, pattern) = if is_folder { (path, "*") } else { transport::split(path) };
    let (Listing { entries, gap }, lines) = match session.long_list(folder).await {
        Err(error) if error.reason() == Some(Reason::NotFound) => Default::default(),
        listed => told(context, listed)?,
    };
    let (mut listing, mut text) = (Listing { entries: Vec::new(), gap }, String::new());
    for (entry, line) in entries.into_iter().zip(lines) {
        if entry.kind != Kind::Unsafe && fits(pattern, &entry.name) {
            text += &format!("{}\r\n", printable(if verb == "NLST" || line.is_empty() { &entry.path } else { &line }));
            listing.entries.push(entry);
        }
    }
    tell(context, Reply::new(150, "Reading the directory."));
    tell(context, Reply::new(226, format!("{} listed.", listing.entries.len())));
    Ok((listing, text.into()))
}
