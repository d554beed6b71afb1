//! A partner's file name: `name`, `/MAILBOX/name`, or `$$ ID=MAILBOX BID='name'`.

use super::{
    BidPattern, InvalidName, Operands,
    select::{MAX_NAME, split_number},
    unquoted,
};
use std::str::FromStr;

/// What the name says. Only the `$$` form can give more than a mailbox and a batch ID.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target(pub Operands);

#[derive(Debug, thiserror::Error)]
pub enum BadTarget {
    #[error(transparent)]
    Name(#[from] InvalidName),
    #[error("{0}")]
    Operands(String),
}

/// What follows `$$`, `$$ADD` or the like, if `text` begins so. Clients leave quotes and a slash around it.
fn operand_text(text: &str) -> Option<&str> {
    let text = text.trim_start_matches('/');
    let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    let text = inside('"').or(inside('\'')).unwrap_or(text).strip_prefix("$$")?;
    let (verb, rest) = text.split_at(text.find([' ', '=']).unwrap_or(text.len()));
    let verbs = ["", "ADD", "REQ", "REQUEST", "DIR", "DIRECTORY", "DEL", "DELETE"];
    if rest.starts_with('=') { Some(text) } else { verbs.contains(&verb.to_ascii_uppercase().as_str()).then_some(rest) }
}

impl FromStr for Target {
    type Err = BadTarget;
    fn from_str(text: &str) -> Result<Self, BadTarget> {
        let mut text = text.trim_matches(' ');
        while let Some(rest) = text.strip_prefix("./") {
            text = rest;
        }
        // A listed name ends in its batch's number, whatever the ID before that looks like.
        let is_listed = split_number(text.trim_end_matches('\'')).is_some();
        if let Some(operands) = operand_text(text).filter(|_| !is_listed) {
            let parsed = Operands::parse(operands.as_bytes()).map_err(BadTarget::Operands)?;
            let all_read = operands.as_bytes()[parsed.length..].trim_ascii().is_empty();
            return all_read
                .then_some(Self(parsed.operands))
                .ok_or(BadTarget::Operands("write KEYWORD=value after $$".into()));
        }
        let (mailbox, name) = match text.strip_prefix('/') {
            None if text == "." => (None, ""),
            None => (None, text),
            Some(path) => match path.trim_start_matches('/').split_once('/') {
                Some((mailbox, name)) => (Some(mailbox.parse()?), name.trim_start_matches('/')),
                None => (None, path),
            },
        };
        Ok(Self(Operands { mailbox, batch_id: Some(name.into()).filter(|_| !name.is_empty()), ..Operands::default() }))
    }
}

impl Target {
    /// Whether this is the `$$` form.
    pub fn has_operands(text: &str) -> bool {
        operand_text(text.trim_matches(' ')).is_some()
    }

    /// The same, for a listing: there `/NAME` is a mailbox, not a batch.
    pub fn for_listing(text: &str) -> Result<Self, BadTarget> {
        let named = text.trim_matches(' ').strip_prefix('/').filter(|name| !name.starts_with("$$"));
        match named.and_then(|name| name.parse().ok()) {
            Some(mailbox) => Ok(Self(Operands { mailbox: Some(mailbox), ..Operands::default() })),
            None => text.parse(),
        }
    }

    pub fn pattern(&self) -> Result<BidPattern, InvalidName> {
        self.0.batch_id.as_deref().unwrap_or("").parse()
    }

    /// The name, if one is given: without quotes, and without the `.#nnnnnnn` that a mailbox adds.
    pub fn bare_name(&self) -> Option<String> {
        let bare = |text: &str| split_number(text).map_or(text, |(name, _)| name).to_owned();
        let name = self.0.batch_id.as_deref().map(bare)?;
        Some(unquoted(&name).map_or(name, |inner| bare(&inner)))
    }

    /// The same, for a new batch.
    pub fn file_name(&self) -> Result<Option<String>, InvalidName> {
        let Some(name) = self.bare_name() else { return Ok(None) };
        let name = name.trim_end_matches(' ');
        let refused = |c: char| c.is_control() || "*?&/\\".contains(c);
        if name.is_empty() || name.len() > MAX_NAME || name.contains(refused) {
            return Err(InvalidName::new("batch ID", name, "use 1 to 1024 bytes and none of * ? & / \\"));
        }
        Ok(Some(name.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored(text: &str) -> Result<String, BadTarget> {
        let target: Target = text.parse()?;
        let name = target.file_name()?.unwrap_or_default();
        Ok(format!("{}/{name}", target.0.mailbox.map(|mailbox| mailbox.to_string()).unwrap_or_default()))
    }

    #[test]
    fn names_for_new_batches() {
        let cases = [
            ("'a b'.#0000001", "/a b"),
            ("'a b.#0000001'", "/a b"),
            ("/box/x.txt", "BOX/x.txt"),
            ("./x", "/x"),
            ("\"$$ ID=BOX BID='a b' PASSWORD=hush\"", "BOX/a b"),
            ("/$$id=box", "BOX/"),
            ("$$ADD BATCHID=x", "/x"),
            ("$$money", "/$$money"),
        ];
        for (text, name) in cases {
            assert_eq!(stored(text).unwrap(), name);
        }
        for bad in ["a*", "a/b", "/../x", "a\\b", "''", "$$ ID=BOX hush", "$$ PASSWORD='hush"] {
            assert!(!stored(bad).unwrap_err().to_string().contains("hush"), "{bad}");
        }
    }
}
