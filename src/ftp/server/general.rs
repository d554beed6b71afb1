//! The commands that need no logon, and the answer to those that we do not take.

use super::{folders, link::Link, replies::syntax};
use crate::{
    batch::DirForm,
    ftp::{
        options::declarations,
        wire::{Command, Reply},
    },
    odf::Client,
    trace::Side,
};

const ANY_TIME: &str = "AUTH FEAT HELP NOOP OPTS PASS PBSZ PROT QUIT USER";
const AFTER_LOGON: &str = "ABOR ACCT ALLO CCC CWD DELE EPRT EPSV LIST MDTM MODE NLST PASV PORT PWD REST RETR SITE SIZE \
                           STAT STOR STOU STRU SYST TYPE XCWD XPWD";
const UNSUPPORTED: &str =
    "ADAT CDUP CLNT CONF ENC HOST LANG LPRT LPSV MFMT MIC MKD MLSD MLST REIN RMD RNFR RNTO SMNT XCUP XMKD XRMD";

fn among(verbs: &str, verb: &str) -> bool {
    verbs.split(' ').any(|known| known == verb)
}

pub fn needs_logon(verb: &str) -> bool {
    among(AFTER_LOGON, verb)
}

pub fn help(topic: &str) -> Reply {
    let lines = match topic {
        "" => ["The commands are:", ANY_TIME, AFTER_LOGON, "HELP SITE lists the options of SITE."]
            .map(String::from)
            .to_vec(),
        "SITE" => {
            let options =
                declarations(Side::Server).map(|declared| format!(" {}: {}", declared.syntax(), declared.help));
            let first = "SITE takes IDENT, or any number of these, and RESET to undo them:".to_owned();
            let flags = "Flags: I incomplete, A added, C collected, D deleted, R requestable, T transmitted, E extracted, \
                         M multiple, N not transmittable, U unextractable, X binary. ! before one means its absence.";
            [first].into_iter().chain(options).chain([flags.into()]).collect()
        }
        several if several.contains(' ') => return syntax("Too many parameters"),
        verb if among(ANY_TIME, verb) || needs_logon(verb) => vec![format!("{verb} is supported.")],
        _ => return Reply::new(502, "Command not supported."),
    };
    Reply::new(214, "End of HELP.").after(lines)
}

impl Link {
    /// Answers any command that the guest or the session does not handle itself.
    pub fn answer(&mut self, Command { verb, argument }: &Command, remote: &Client) -> Reply {
        let argument = argument.trim().to_ascii_uppercase();
        match verb.as_str() {
            "NOOP" if argument.is_empty() => Reply::new(200, "OK"),
            "NOOP" => syntax("Parameters are not permitted with the NOOP command."),
            "FEAT" => self.features(remote),
            "OPTS" if argument.starts_with("UTF8") || argument.starts_with("UTF-8") => {
                Reply::new(200, "Names are always UTF-8.")
            }
            "OPTS" if argument.starts_with("MLST") && remote.folder_view => {
                Reply::new(200, "MLST OPTS type;size;modify;")
            }
            "OPTS" => Reply::new(501, "Option not recognized."),
            "PBSZ" => self.pbsz(&argument),
            "PROT" => self.prot(&argument, remote),
            "HELP" if remote.folder_view && among(folders::VERBS, &argument) => {
                Reply::new(214, format!("{argument} is supported."))
            }
            "HELP" => help(&argument),
            "APPE" => {
                Reply::new(502, "Command not supported. A batch cannot be extended; send the whole file with STOR.")
            }
            "APSV" => Reply::new(502, "Command not supported. Use PASV or EPSV."),
            verb if among(UNSUPPORTED, verb) => Reply::new(502, "Command not supported."),
            _ => Reply::new(500, "Command not recognized."),
        }
    }

    fn features(&self, remote: &Client) -> Reply {
        let tls: &[&str] = if self.live.tls.is_some() { &["AUTH TLS", "PBSZ", "PROT"] } else { &[] };
        let folders: &[&str] = if remote.folder_view { &["MFMT", folders::FACTS, "TVFS"] } else { &[] };
        let lines = ["Extensions supported:", "EPRT", "EPSV", "MDTM", "REST STREAM", "SIZE", "UTF8"]
            .iter()
            .chain(tls)
            .chain(folders);
        Reply { indented: true, ..Reply::new(211, "End").after(lines.map(|line| line.to_string())) }
    }
}

/// `MVS` switches clients to a listing parser that cannot read the UNIX form.
pub fn system(remote: &Client, dirform: &DirForm) -> String {
    let default = match dirform.is_unix() || remote.folder_view {
        true => "UNIX Type: L8",
        false => concat!("MVS &OSNAME &OSVER is the operating system for Restante ", env!("CARGO_PKG_VERSION"), "."),
    };
    let system = rustix::system::uname();
    // The patch level would only tell a stranger what to attack.
    let version = Vec::from_iter(system.release().to_string_lossy().split('.').take(2).map(String::from)).join(".");
    let text = remote.syst215.as_deref().unwrap_or(default);
    text.strip_prefix("215 ")
        .unwrap_or(text)
        .replace("&OSNAME", &system.sysname().to_string_lossy())
        .replace("&OSVER", &version)
}
