//! One command line.

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Command {
    /// In upper case; empty if the line is not a command at all.
    pub verb: String,
    /// All that follows the first blank.
    pub argument: String,
}

impl Command {
    pub fn parse(line: &[u8]) -> Self {
        // A client puts Telnet's IP and Synch, bytes from 240 up, in front of ABOR.
        let start = line.iter().position(|byte| *byte < 240 && *byte != b' ').unwrap_or(line.len());
        let line = crate::batch::decode_name(&line[start..]);
        let (verb, argument) = line.split_once(' ').unwrap_or((&line, ""));
        let sound = (3..=4).contains(&verb.len()) && verb.bytes().all(|byte| byte.is_ascii_alphabetic());
        Self { verb: if sound { verb.to_ascii_uppercase() } else { String::new() }, argument: argument.into() }
    }
}
