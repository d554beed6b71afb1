//! A server that does not begin as the remote's definition says, known by its first bytes.

use crate::{
    ftp::wire::Tap,
    message::{Failure, printable},
    odf::Server,
    tls,
    transport::Error,
};
use std::io;

/// What the server sends first, in its greeting or in a handshake.
pub struct FirstBytes(pub Tap);

impl FirstBytes {
    fn line(&self) -> String {
        printable(String::from_utf8_lossy(self.0.seen()).lines().next().unwrap_or_default())
    }

    fn explain_ssh(&self) -> Option<Error> {
        let advice = "set TYPE=SFTP_SERVER, or give the &PORTNO of FTP";
        let text = || format!("{advice}. The server greets with SSH's \"{}\"", self.line());
        self.0.seen().starts_with(b"SSH-").then(|| Error::Handshake(Failure::SESSION_ERROR, text()))
    }

    /// For an error in reading a greeting in clear.
    pub fn explain_greeting(&self, error: Error) -> Error {
        let advice = match (&error, self.0.seen()) {
            (Error::Stopped, _) => return error,
            (_, [21 | 22, 3, ..]) => "set SSL_IMPLICIT=YES. The server speaks TLS from the first byte",
            (Error::TimedOut | Error::Control(_), []) => {
                "if the server expects TLS from the first byte, set SSL_IMPLICIT=YES. It sent no greeting"
            }
            _ => return self.explain_ssh().unwrap_or(error),
        };
        Error::Handshake(error.failure(), format!("{advice}: {error}"))
    }

    /// For an error in the TLS handshake.
    pub fn explain_tls(&self, error: io::Error, server: &Server) -> Error {
        if let Some(ssh) = self.explain_ssh() {
            return ssh;
        }
        let text = match server.implicit_tls && self.0.seen().first().is_some_and(u8::is_ascii_digit) {
            true => Some(format!(
                "set SSL_IMPLICIT=NO and SSL_POLICY=REQUIRED, or give the &PORTNO of implicit TLS. The server greets in clear with \"{}\"",
                self.line()
            )),
            false => tls::explain_refusal(&error, self.0.seen(), server.cert_file.is_some()),
        };
        Error::Tls(text.or_else(|| tls::explain_certificate(&error)).map_or(error, io::Error::other))
    }
}
