//! Replies: writing them, and reading them a line at a time.

use crate::message::printable;
use std::fmt;

/// The most text that we read of one reply.
const MAX_REPLY: usize = 1 << 20;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reply {
    pub code: u16,
    /// At least one.
    pub lines: Vec<String>,
    /// The inner lines begin with a blank, not the code, as RFC 2389 wants of FEAT.
    pub indented: bool,
}

impl Reply {
    pub fn new(code: u16, text: impl Into<String>) -> Self {
        Self { code, lines: vec![text.into()], indented: false }
    }

    /// The same reply with these lines in front.
    pub fn after(self, lines: impl IntoIterator<Item = String>) -> Self {
        Self { lines: lines.into_iter().chain(self.lines).collect(), ..self }
    }

    pub fn is_preliminary(&self) -> bool {
        self.code / 100 == 1
    }

    pub fn is_done(&self) -> bool {
        self.code / 100 == 2
    }

    pub fn text(&self) -> &str {
        self.lines.last().map_or("", String::as_str)
    }

    /// Whatever the lines hold, they cannot end the reply early or add another.
    pub fn encode(&self) -> String {
        let mut out = String::with_capacity(self.lines.iter().map(|text| text.len() + 6).sum());
        let code = self.code.to_string();
        for (at, text) in self.lines.iter().enumerate() {
            out.extend(match at {
                _ if at + 1 == self.lines.len() => [&code, " "],
                1.. if self.indented => ["", " "],
                _ => [&code, "-"],
            });
            out.extend([&printable(text), "\r\n"]);
        }
        out
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:.300}", self.code, self.lines.join(" "))
    }
}

/// Gathers lines into a reply, which ends only at its own code followed by a blank or nothing.
#[derive(Debug, Default)]
pub struct ReplyReader {
    open: Option<Reply>,
    size: usize,
}

impl ReplyReader {
    pub fn line(&mut self, line: &str) -> Result<Option<Reply>, &'static str> {
        self.size += line.len() + 32;
        if self.size > MAX_REPLY {
            return Err("a reply is longer than 1 MiB");
        }
        let code = line.get(..3).and_then(|digits| digits.parse().ok()).filter(|code| (100..600).contains(code));
        let (mark, text) = (line.as_bytes().get(3), line.get(4..).unwrap_or(""));
        let reply = match (&mut self.open, code) {
            (Some(reply), _) => reply,
            (None, Some(code)) if matches!(mark, None | Some(b' ' | b'-')) => {
                self.open.insert(Reply { code, lines: Vec::new(), indented: false })
            }
            (None, _) if line.is_empty() => return Ok(None),
            (None, _) => return Err("it does not speak FTP"),
        };
        let own = code == Some(reply.code) && matches!(mark, None | Some(b' ' | b'-'));
        reply.lines.push(if own { text } else { line }.into());
        Ok(if own && mark != Some(&b'-') { std::mem::take(self).open } else { None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_ends_only_at_its_own_code_and_a_blank() {
        let mut reader = ReplyReader::default();
        for line in ["250-one", "550 x", "250-two", " 250 indented", "2500"] {
            assert_eq!(reader.line(line), Ok(None));
        }
        let reply = reader.line("250 end").unwrap().unwrap();
        assert_eq!((reply.code, reply.lines.len(), reply.text()), (250, 6, "end"));
        assert_eq!(reader.line("226").unwrap().unwrap().code, 226);
        assert!(reader.line("SSH-2.0-OpenSSH").is_err());
    }

    #[test]
    fn text_cannot_forge_a_reply() {
        assert_eq!(Reply::new(550, "a\r\n226 b").after(["c".into()]).encode(), "550-c\r\n550 a??226 b\r\n");
    }
}
