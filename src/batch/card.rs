//! The operands of a `$$ADD` card, which a `$$ ID=… BID=…` file name has too.

use super::{BatchId, MailboxId, VbqId, decode_name, unquoted, yes_or_no};
use std::fmt::Display;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scan {
    No,
    Yes,
    All,
}

/// The flags that a collected batch starts with: XMIT, MULTXMIT, EO and TO.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Disposition {
    pub xmit: bool,
    pub multxmit: bool,
    pub extract_once: bool,
    pub transmit_once: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Operands {
    pub mailbox: Option<MailboxId>,
    /// As it was written, quotes and all.
    pub batch_id: Option<String>,
    pub transmit_once: Option<bool>,
    pub extract_once: Option<bool>,
    pub xmit: Option<bool>,
    pub multxmit: Option<bool>,
    pub vbq: Option<VbqId>,
    pub scan: Option<Scan>,
}

/// Operands that were read from the front of some text.
pub struct Parsed {
    pub operands: Operands,
    /// How much of the text they took.
    pub length: usize,
    /// That text, with any password masked.
    pub shown: String,
    /// It ends in `$$END`.
    pub is_closed: bool,
}

fn is_separator(byte: u8) -> bool {
    matches!(byte, b' ' | b',' | b'\t')
}

fn count(text: &[u8], wanted: impl Fn(u8) -> bool) -> usize {
    text.iter().take_while(|byte| wanted(**byte)).count()
}

/// The length of the value at the front of `text`.
fn value_length(keyword: &str, text: &[u8]) -> Result<usize, String> {
    let word = count(text, |byte| !is_separator(byte));
    if let Some(quote @ (b'\'' | b'"')) = text.first().copied() {
        let mut at = 1;
        loop {
            at += memchr::memchr(quote, &text[at..])
                .ok_or_else(|| format!("the value of {keyword} has no closing quote"))?
                + 1;
            if text.get(at) != Some(&quote) {
                return Ok(at);
            }
            at += 1;
        }
    }
    // Some senders write their data straight after a closing `SCAN=Y`.
    let switch = ["YES", "NO", "ALL", "Y", "N"]
        .iter()
        .find(|switch| text.get(..switch.len()).is_some_and(|head| head.eq_ignore_ascii_case(switch.as_bytes())));
    let glued = ["SCAN", "XMIT", "MULTXMIT", "EO", "TO"].contains(&keyword)
        && !text[..word].iter().all(u8::is_ascii_alphabetic);
    Ok(switch.filter(|_| glued).map_or(word, |switch| switch.len()))
}

impl Scan {
    pub fn parse(value: &str) -> Option<Self> {
        let switch = yes_or_no(value).map(|on| if on { Self::Yes } else { Self::No });
        switch.or(value.eq_ignore_ascii_case("ALL").then_some(Self::All))
    }

    pub fn name(self) -> &'static str {
        ["NO", "YES", "ALL"][self as usize]
    }
}

impl Operands {
    /// Reads `KEYWORD=value` operands until `$$END` or something that is not one.
    pub fn parse(text: &[u8]) -> Result<Parsed, String> {
        let mut parsed = Parsed { operands: Self::default(), length: 0, shown: String::new(), is_closed: false };
        loop {
            let start = parsed.length + count(&text[parsed.length..], is_separator);
            let rest = &text[start..];
            if rest.get(..5).is_some_and(|word| word.eq_ignore_ascii_case(b"$$END")) {
                parsed.shown += &decode_name(&text[parsed.length..start + 5]);
                return Ok(Parsed { length: start + 5, is_closed: true, ..parsed });
            }
            let name = count(rest, |byte| byte.is_ascii_alphabetic() || b"#_".contains(&byte));
            let equals = name + count(&rest[name..], |byte| byte == b' ');
            if !(1..=20).contains(&name) || rest.get(equals) != Some(&b'=') {
                return Ok(parsed);
            }
            let keyword = String::from_utf8_lossy(&rest[..name]).to_ascii_uppercase();
            let (value_start, before) = (start + equals + 1, parsed.length);
            parsed.length = value_start + value_length(&keyword, &text[value_start..])?;
            let value = decode_name(&text[value_start..parsed.length]);
            parsed.operands.set(&keyword, &value)?;
            parsed.shown += &decode_name(&text[before..value_start]);
            parsed.shown += if keyword == "PASSWORD" { "********" } else { &value };
        }
    }

    fn set(&mut self, keyword: &str, value: &str) -> Result<(), String> {
        fn once<T>(slot: &mut Option<T>, keyword: &str, value: Result<T, impl Display>) -> Result<(), String> {
            let value = value.map_err(|cause| format!("{keyword}: {cause}"))?;
            if slot.replace(value).is_none() { Ok(()) } else { Err(format!("{keyword} is given twice")) }
        }
        let (bare, switch) = (unquoted(value).unwrap_or(value.into()), yes_or_no(value).ok_or("use Y or N"));
        match keyword {
            "ID" => once(&mut self.mailbox, keyword, bare.trim_end().parse()),
            "BID" | "BATCHID" => once(&mut self.batch_id, keyword, bare.parse::<BatchId>().map(|_| value.into())),
            "TO" => once(&mut self.transmit_once, keyword, switch),
            "EO" => once(&mut self.extract_once, keyword, switch),
            "XMIT" => once(&mut self.xmit, keyword, switch),
            "MULTXMIT" => once(&mut self.multxmit, keyword, switch),
            "VBQ#" if value.parse() == Ok(0u8) => Ok(()),
            "VBQ#" => once(&mut self.vbq, keyword, value.parse()),
            "SCAN" => once(&mut self.scan, keyword, Scan::parse(value).ok_or("use YES or NO")),
            // The sender has logged on already, and its grants decide.
            "PASSWORD" => Ok(()),
            _ => Err(format!("{keyword} is not a keyword of $$ADD")),
        }
    }

    /// The batch ID, without its quotes.
    pub fn name(&self) -> Option<String> {
        self.batch_id.as_ref().map(|written| unquoted(written).unwrap_or(written.clone()).trim_end().into())
    }

    pub fn disposition(&self, default: Disposition) -> Disposition {
        Disposition {
            xmit: self.xmit.unwrap_or(default.xmit),
            multxmit: self.multxmit.unwrap_or(default.multxmit),
            extract_once: self.extract_once.unwrap_or(default.extract_once),
            transmit_once: self.transmit_once.unwrap_or(default.transmit_once),
        }
    }

    /// Each keyword that was given, with its value.
    pub fn listed(&self) -> impl Iterator<Item = (&'static str, String)> {
        let switch = |on: Option<bool>| on.map(|on| if on { "Y" } else { "N" }.to_owned());
        let all = [
            ("ID", self.mailbox.as_ref().map(MailboxId::to_string)),
            ("BATCHID", self.name()),
            ("TO", switch(self.transmit_once)),
            ("EO", switch(self.extract_once)),
            ("XMIT", switch(self.xmit)),
            ("MULTXMIT", switch(self.multxmit)),
            ("VBQ#", self.vbq.map(|vbq| format!("{:02}", vbq.get()))),
            ("SCAN", self.scan.map(|scan| scan.name().into())),
        ];
        all.into_iter().filter_map(|(keyword, value)| Some((keyword, value?)))
    }
}
