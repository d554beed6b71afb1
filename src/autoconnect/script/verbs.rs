//! The host commands' names, and how their operands are split.

use crate::batch::unquoted;

pub const UNKNOWN: &str = "Script error. The command is not known.";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verb {
    Open,
    Quit,
    Quote,
    /// Goes to the server under this name, with its operands as they are.
    Plain(&'static str),
    /// The same, with one file or directory that must be named.
    OnFile(&'static str),
    /// TYPE with this code.
    Type(&'static str),
    Get,
    Mget,
    Put,
    Mput,
    Stor,
    Stou,
    Sunique,
    Scget,
    Scput,
    Dir,
    List,
    Nlst,
    Mdelete,
    Rename,
    Loccd,
    Locpwd,
    Locdir,
    Locsite,
    Locstat,
    Userlog,
    Timer,
    Wto,
}

/// The capitals must be written, and the rest may be left off.
const VERBS: &[(&str, Verb)] = &[
    ("ACCt", Verb::Plain("ACCT")),
    ("AScii", Verb::Type("A")),
    ("Binary", Verb::Type("I")),
    ("CD", Verb::OnFile("CWD")),
    ("CDUP", Verb::Plain("CDUP")),
    ("CWd", Verb::OnFile("CWD")),
    ("DELEte", Verb::OnFile("DELE")),
    ("DIr", Verb::Dir),
    ("EBcdic", Verb::Type("E")),
    ("Get", Verb::Get),
    ("IMAGE", Verb::Type("I")),
    ("LIst", Verb::List),
    ("LOCCD", Verb::Loccd),
    ("LOCDIR", Verb::Locdir),
    ("LOCPWD", Verb::Locpwd),
    ("LOCSIte", Verb::Locsite),
    ("LOCSTat", Verb::Locstat),
    ("LS", Verb::Nlst),
    ("MDelete", Verb::Mdelete),
    ("MGet", Verb::Mget),
    ("MKdir", Verb::OnFile("MKD")),
    ("MOde", Verb::Plain("MODE")),
    ("MPut", Verb::Mput),
    ("NLst", Verb::Nlst),
    ("NOOP", Verb::Plain("NOOP")),
    ("Open", Verb::Open),
    ("PAss", Verb::Plain("PASS")),
    ("PUt", Verb::Put),
    ("PWD", Verb::Plain("PWD")),
    ("QUIt", Verb::Quit),
    ("QUOte", Verb::Quote),
    ("REName", Verb::Rename),
    ("RETr", Verb::Get),
    ("RMdir", Verb::OnFile("RMD")),
    ("SCGET", Verb::Scget),
    ("SCPUT", Verb::Scput),
    ("SIte", Verb::Plain("SITE")),
    ("STAtus", Verb::Plain("STAT")),
    ("STOr", Verb::Stor),
    ("STOU", Verb::Stou),
    ("STRucture", Verb::Plain("STRU")),
    ("SUnique", Verb::Sunique),
    ("SYstem", Verb::Plain("SYST")),
    ("TYpe", Verb::Plain("TYPE")),
    ("UL", Verb::Userlog),
    ("User", Verb::Plain("USER")),
    ("USERLOG", Verb::Userlog),
    ("!TIMER", Verb::Timer),
    ("!WTO", Verb::Wto),
];

pub fn first_word(line: &str) -> (&str, &str) {
    let line = line.trim();
    line.split_once(char::is_whitespace).map_or((line, ""), |(word, rest)| (word, rest.trim_start()))
}

/// A command's verb and the rest of it, if the verb is known.
pub fn split(line: &str) -> Option<(Verb, &str)> {
    let (word, rest) = first_word(line);
    let word = word.to_ascii_uppercase();
    let is_called = |name: &str| {
        word.len() >= name.trim_end_matches(char::is_lowercase).len() && name.to_ascii_uppercase().starts_with(&word)
    };
    VERBS.iter().find(|(name, _)| is_called(name)).map(|(_, verb)| (*verb, rest))
}

/// The operands, with their quotes; `None` if a quote is not closed. A quote opens only at the
/// start of a name, so that `O'Neil.txt` is a name as it stands.
pub fn operands(text: &str) -> Option<Vec<&str>> {
    let (mut all, mut start, mut quote, mut before) = (Vec::new(), 0, None, ' ');
    for (at, c) in text.char_indices().chain([(text.len(), ' ')]) {
        match quote {
            Some(open) if c == open => quote = None,
            None if matches!(c, '\'' | '"') && (before.is_whitespace() || before == '/' || before == c) => {
                quote = Some(c)
            }
            None if c.is_whitespace() => {
                all.extend(Some(&text[start..at]).filter(|word| !word.is_empty()));
                start = at + c.len_utf8();
            }
            _ => {}
        }
        before = c;
    }
    quote.is_none().then_some(all)
}

/// A name as the server is to get it. Quotes mean something to a mailbox, and on z/OS around a
/// data set's name; elsewhere they only hold a name together.
pub fn foreign(operand: &str, keep_quotes: bool) -> String {
    unquoted(operand).filter(|_| !keep_quotes).unwrap_or_else(|| operand.into())
}

/// Whether this is written as a full z/OS data set name is: `'HLQ.NAME'` or `'HLQ.LIB(MEMBER)'`.
pub fn is_data_set_name(operand: &str) -> bool {
    let name = operand.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''));
    name.is_some_and(|name| name.chars().all(|c| c.is_ascii_alphanumeric() || "@#$.-+()*%".contains(c)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_form_means_its_command() {
        let forms = "ACC=ACCT O=OPEN PA=PASS SI=SITE U=USER UL=USERLOG AS=ASCII ASC=ASCII B=BINARY BIN=IMAGE CW=CD CWD=CD \
            DELE=DELETE DI=DIR EB=EBCDIC EBC=EBCDIC G=GET LI=LIST LOCSI=LOCSITE LOCST=LOCSTAT LS=NLST MD=MDELETE MG=MGET \
            MK=MKDIR MKD=MKDIR MO=MODE MP=MPUT NL=NLST PU=PUT QUI=QUIT QUO=QUOTE RET=GET RM=RMDIR RMD=RMDIR STA=STATUS \
            STAT=STATUS STO=STOR STR=STRU STRUCT=STRU SU=SUNIQUE SY=SYSTEM SYST=SYSTEM TY=TYPE";
        for (short, long) in forms.split(' ').filter_map(|pair| pair.split_once('=')) {
            assert_eq!(split(&short.to_lowercase()).unwrap().0, split(long).unwrap().0, "{short}");
        }
        assert_eq!((split("QU"), split("ST"), split("")), (None, None, None));
        assert_eq!(split(" stou  x"), Some((Verb::Stou, "x")));
    }

    #[test]
    fn quotes_hold_a_name_together() {
        assert_eq!(
            operands(" a  /B/'c d' \"e f\" O'Neil 'g''s h'").unwrap(),
            ["a", "/B/'c d'", "\"e f\"", "O'Neil", "'g''s h'"]
        );
        assert_eq!(operands("'a b"), None);
    }
}
