//! Why an SSH handshake failed, from what the server sent in clear. The advice comes first, since the log cuts a long text.

use super::algorithms::Offer;
use crate::{
    message::printable,
    odf::ssh_algorithms::{Algorithms, CIPHERS, HOST_KEYS, KEY_EXCHANGES, MACS},
};
use parking_lot::Mutex;
use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};

/// Enough for a server's greeting and its lists of algorithms.
const MAX_HEARD: usize = 16 << 10;
const DISCONNECT: u8 = 1;
const KEXINIT: u8 = 20;

/// A connection that keeps the first bytes that it reads. russh tells only of the first list without a match.
pub struct Recorder {
    pub tcp: TcpStream,
    pub heard: Arc<Mutex<Vec<u8>>>,
}

impl AsyncRead for Recorder {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.tcp).poll_read(context, buffer))?;
        let mut heard = self.heard.lock();
        let room = MAX_HEARD - heard.len();
        heard.extend(buffer.filled()[before..].iter().take(room));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Recorder {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.tcp).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(context)
    }
}

/// What a server sends before anything is encrypted (RFC 4253, sections 4.2, 7.1 and 11.1).
#[derive(Default)]
pub struct Greeting {
    /// The first line of text that is not the version.
    other: Option<String>,
    version: Option<String>,
    /// Key exchanges, host keys, and then ciphers and MACs, each to the server and from it.
    lists: Option<[String; 6]>,
    /// The reason that it gave for hanging up.
    farewell: Option<String>,
}

/// A purpose for which the two sides have nothing in common.
struct Mismatch<'a> {
    algorithms: &'a Algorithms,
    ours: &'a [&'static str],
    theirs: &'a str,
}

/// Takes a field that begins with its length.
fn field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (field, rest) = rest.split_at_checked(u32::from_be_bytes(*length).try_into().ok()?)?;
    *bytes = rest;
    Some(field)
}

fn shown(bytes: &[u8]) -> String {
    printable(String::from_utf8_lossy(bytes).trim_end())
}

fn first_common<'a>(ours: impl IntoIterator<Item = &'a str>, theirs: &str) -> Option<&'a str> {
    ours.into_iter().find(|name| theirs.split(',').any(|their| their == *name))
}

impl Mismatch<'_> {
    fn cure(&self) -> Option<&'static str> {
        first_common(self.algorithms.old_names().filter(|name| !self.ours.contains(name)), self.theirs)
    }
}

impl Greeting {
    pub fn parse(mut heard: &[u8]) -> Self {
        let mut greeting = Self::default();
        while greeting.version.is_none() && !heard.is_empty() {
            let line;
            (line, heard) = heard.split_at(memchr::memchr(b'\n', heard).map_or(heard.len(), |end| end + 1));
            let place = if line.starts_with(b"SSH-") { &mut greeting.version } else { &mut greeting.other };
            if !line[0].is_ascii_control() {
                place.get_or_insert_with(|| format!("{:.100}", shown(line)));
            }
        }
        while let Some([_padding, kind, payload @ ..]) = field(&mut heard) {
            match *kind {
                KEXINIT => {
                    let mut lists = payload.get(16..).unwrap_or_default();
                    let lists = std::iter::from_fn(|| field(&mut lists)).take(6).map(shown);
                    greeting.lists = Vec::from_iter(lists).try_into().ok();
                }
                DISCONNECT => greeting.farewell = payload.get(4..).and_then(|mut rest| field(&mut rest)).map(shown),
                _ => {}
            }
        }
        greeting
    }

    pub fn is_ftp(&self) -> bool {
        self.version.is_none() && self.other.iter().any(|line| line.starts_with("220 ") || line.starts_with("220-"))
    }

    /// `None` unless the two sides had everything in common that it needs.
    pub fn agreed_key_exchange(&self, offer: &Offer) -> Option<&'static str> {
        let lists = self.lists.as_ref().filter(|_| self.mismatches(offer).is_empty())?;
        first_common(offer.key_exchanges.iter().copied(), &lists[0])
    }

    fn mismatches<'a>(&'a self, offer: &'a Offer) -> Vec<Mismatch<'a>> {
        let Some([key_exchanges, host_keys, ciphers_to, ciphers_from, macs_to, macs_from]) = &self.lists else {
            return Vec::new();
        };
        let mut wanted =
            vec![(&KEY_EXCHANGES, &offer.key_exchanges, key_exchanges), (&HOST_KEYS, &offer.host_keys, host_keys)];
        for (ciphers, macs) in [(ciphers_to, macs_to), (ciphers_from, macs_from)] {
            wanted.push((&CIPHERS, &offer.ciphers, ciphers));
            let cipher = first_common(offer.ciphers.iter().copied(), ciphers);
            if !cipher.is_some_and(|name| name.contains("-gcm@") || name.contains("-poly1305@")) {
                wanted.push((&MACS, &offer.macs, macs));
            }
        }
        let mut found = Vec::<Mismatch>::new();
        for (algorithms, ours, theirs) in wanted {
            let is_told =
                found.iter().any(|told| told.algorithms.purpose == algorithms.purpose && told.theirs == theirs);
            if !is_told && first_common(ours.iter().copied(), theirs).is_none() {
                found.push(Mismatch { algorithms, ours, theirs });
            }
        }
        found
    }

    /// `allowed` is the remote's SSH_ALGORITHMS, and `cause` is how the handshake ended.
    pub fn explain(&self, offer: &Offer, allowed: &[String], cause: &str) -> String {
        let Some(version) = &self.version else { return self.explain_other_protocol(cause) };
        if !version.starts_with("SSH-2.0-") && !version.starts_with("SSH-1.99-") {
            return format!("ask the partner for SSH 2.0, which is all that we offer. The server offers {version}");
        }
        let mismatches = self.mismatches(offer);
        if mismatches.is_empty() {
            let farewell = self.farewell.as_ref().map(|reason| format!(", saying \"{reason:.200}\""));
            let chosen = self.agreed_key_exchange(offer).map(|name| format!(", during {name}"));
            return format!(
                "{cause}{}{}. The server is {version}",
                farewell.unwrap_or_default(),
                chosen.unwrap_or_default()
            );
        }
        let advice = match mismatches.iter().find(|mismatch| mismatch.cure().is_none()) {
            Some(hopeless) => {
                format!(
                    "ask the partner for a newer {}, as SSH_ALGORITHMS can allow none of theirs",
                    hopeless.algorithms.purpose
                )
            }
            None => {
                let mut names = Vec::from_iter(allowed.iter().map(String::as_str));
                for cure in mismatches.iter().filter_map(Mismatch::cure) {
                    names.extend((!names.contains(&cure)).then_some(cure));
                }
                format!(
                    "set SSH_ALGORITHMS=({}) for this remote, or ask the partner for newer algorithms",
                    names.join(",")
                )
            }
        };
        let theirs = mismatches.iter().map(|each| format!("{} {:.1000}", each.algorithms.purpose, each.theirs));
        let ours = mismatches.iter().map(|each| format!("{} {}", each.algorithms.purpose, each.ours.join(",")));
        let (theirs, ours) = (Vec::from_iter(theirs).join("; "), Vec::from_iter(ours).join("; "));
        format!("{advice}. The server, {version}, offers {theirs}. We offer {ours}")
    }

    fn explain_other_protocol(&self, cause: &str) -> String {
        match &self.other {
            Some(line) if self.is_ftp() => {
                format!("set TYPE=FTP_SERVER, or give the &PORTNO of SFTP. The server greets with FTP's \"{line}\"")
            }
            Some(line) => {
                format!("{cause}. The server said \"{line}\", and did not begin SSH")
            }
            None => format!(
                "if this is a port for implicit FTPS, set TYPE=FTP_SERVER and SSL_IMPLICIT=YES. The server did not begin SSH: {cause}"
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sized(bytes: &[u8]) -> Vec<u8> {
        [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
    }

    fn server([key_exchanges, host_keys, ciphers, macs]: [&str; 4]) -> Vec<u8> {
        let lists = [key_exchanges, host_keys, ciphers, ciphers, macs, macs, "none", "none", "", ""];
        let packet =
            [&[4, KEXINIT][..], &[7; 16], &lists.map(|list| sized(list.as_bytes())).concat(), &[0; 9]].concat();
        [b"Welcome\r\nSSH-2.0-Bank_1\r\n", &sized(&packet)[..]].concat()
    }

    fn explain(heard: &[u8], allowed: &[&str]) -> String {
        let allowed = Vec::from_iter(allowed.iter().map(|name| name.to_string()));
        Greeting::parse(heard).explain(&Offer::new(&allowed, &[], &[]), &allowed, "it hung up")
    }

    #[test]
    fn the_advice_names_all_that_is_needed_at_once_and_keeps_what_is_allowed() {
        let heard = server([
            "diffie-hellman-group1-sha1,diffie-hellman-group14-sha1",
            "ssh-dss",
            "arcfour,3des-cbc",
            "hmac-sha1",
        ]);
        let text = explain(&heard, &["ssh-dss"]);
        assert!(
            text.starts_with("set SSH_ALGORITHMS=(ssh-dss,diffie-hellman-group14-sha1,3des-cbc,hmac-sha1) "),
            "{text}"
        );
        assert!(
            text[..500].contains("; cipher arcfour,3des-cbc; MAC hmac-sha1. We offer key exchange mlkem"),
            "{text}"
        );
    }

    #[test]
    fn no_keyword_is_advised_that_would_not_help() {
        let text = explain(&server(["diffie-hellman-group1-sha1", "ssh-rsa", "arcfour", "hmac-sha2-256"]), &[]);
        assert!(text.starts_with("ask the partner for a newer cipher"), "{text}");
        let mut heard = server(["curve25519-sha256", "ssh-rsa", "aes128-gcm@openssh.com", "hmac-sha1"]);
        heard.extend(sized(&[&[4, DISCONNECT, 0, 0, 0, 2][..], &sized(b"Not\ntoday"), &[0; 8]].concat()));
        let text = explain(&heard, &[]);
        assert!(text.starts_with("it hung up, saying \"Not") && !text.contains('\n'), "{text}");
    }

    #[test]
    fn other_protocols_are_known() {
        assert!(explain(b"220-Bank\r\n220 Ready\r\n", &[]).starts_with("set TYPE=FTP_SERVER"));
        assert!(explain(b"", &[]).contains("SSL_IMPLICIT=YES"));
        assert!(explain(b"\x15\x03\x03\0\x02\x02\x46", &[]).contains("SSL_IMPLICIT=YES"));
        assert!(explain(b"Too many sessions\r\n", &[]).contains("said \"Too many sessions\""));
        assert!(explain(b"SSH-1.5-Old\n", &[]).starts_with("ask the partner for SSH 2.0"));
    }

    #[test]
    fn a_greeting_that_is_cut_anywhere_gives_no_false_advice() {
        let heard = server(["diffie-hellman-group1-sha1", "ssh-rsa", "aes128-ctr", "hmac-sha2-256"]);
        assert!((0..heard.len()).all(|end| !explain(&heard[..end], &[]).contains("SSH_ALGORITHMS")));
    }
}
