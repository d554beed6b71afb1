//! Paths in the folder view, which is two levels deep.

use crate::batch::{MAX_NAME, MailboxId};
use std::fmt;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Place {
    Root,
    Mailbox(MailboxId),
    File(MailboxId, String),
    /// A folder that the session has made for fetched files, by its path from the root. `join` never gives it.
    Made(String),
}

/// Many code pages have letters where Latin-1, in which a name that is not UTF-8 is read, has control codes.
fn spelled_out(name: &str) -> String {
    name.chars().fold(String::new(), |mut text, letter| {
        if letter.is_control() {
            text += &format!("%{:X}", u32::from(letter))
        } else {
            text.push(letter)
        }
        text
    })
}

/// A client that takes its home for the root asks for `ACME/x` while it is in `/ACME`.
pub fn repeats(mailbox: &MailboxId, step: &str) -> bool {
    step == mailbox.as_str()
}

impl Place {
    /// The steps from the root to where `path` leads from here. `~` is `home`.
    fn steps<'a>(&'a self, path: &'a str, home: &'a MailboxId) -> Vec<&'a str> {
        let mut steps = path.split('/').peekable();
        let mut parts = match self {
            _ if steps.next_if_eq(&"~").is_some() => vec![home.as_str()],
            Self::Mailbox(mailbox) | Self::File(mailbox, _) if !path.starts_with('/') => vec![mailbox.as_str()],
            Self::Made(folder) if !path.starts_with('/') => folder.split('/').skip(1).collect(),
            _ => Vec::new(),
        };
        for step in steps {
            match step {
                "" | "." => {}
                ".." => drop(parts.pop()),
                _ => parts.push(step),
            }
        }
        if matches!(parts[..], [mailbox, again, _, ..] if mailbox.parse().is_ok_and(|mailbox| repeats(&mailbox, again)))
        {
            parts.remove(1);
        }
        parts
    }

    /// The same as one text, at any depth below the root.
    pub fn absolute(&self, path: &str, home: &MailboxId) -> Option<String> {
        let steps = self.steps(path, home);
        let (first, rest) = steps.split_first()?;
        let path = rest.iter().fold(format!("/{}", first.to_ascii_uppercase()), |path, step| path + "/" + step);
        Some(spelled_out(&path)).filter(|path| path.len() <= 2 * MAX_NAME)
    }

    /// Where `path` leads from here, if it has the shape of a place.
    pub fn join(&self, path: &str, home: &MailboxId) -> Option<Self> {
        match self.steps(path, home)[..] {
            [] => Some(Self::Root),
            [mailbox] => mailbox.parse().ok().map(Self::Mailbox),
            [mailbox, name] if !name.contains(|letter: char| letter.is_ascii_control()) => {
                Some(Self::File(mailbox.parse().ok()?, Some(spelled_out(name)).filter(|name| name.len() <= MAX_NAME)?))
            }
            _ => None,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Root => f.write_str("/"),
            Self::Mailbox(mailbox) => write!(f, "/{mailbox}"),
            Self::File(mailbox, name) => write!(f, "/{mailbox}/{name}"),
            Self::Made(path) => f.write_str(path),
        }
    }
}

#[cfg(test)]
#[test]
fn no_path_leads_out_of_the_two_levels() {
    let (home, here) = ("HOME".parse().unwrap(), Place::Mailbox("HERE".parse().unwrap()));
    let cases = [
        ("", "/HERE"),
        ("a b.txt", "/HERE/a b.txt"),
        ("./x/", "/HERE/x"),
        ("../pay//x", "/PAY/x"),
        ("../../../..", "/"),
        ("/../etc/passwd", "/ETC/passwd"),
        ("~/x", "/HOME/x"),
        ("~x", "/HERE/~x"),
        ("O\u{92}Neil", "/HERE/O%92Neil"),
        ("a/b", "none"),
        ("HERE/b", "/HERE/b"),
        ("HERE", "/HERE/HERE"),
        ("/too-long-a-name", "none"),
        ("a\r\nb", "none"),
    ];
    for (path, place) in cases {
        assert_eq!(here.join(path, &home).map_or("none".into(), |place| place.to_string()), place, "{path}");
    }
}
