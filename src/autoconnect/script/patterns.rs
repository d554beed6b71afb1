//! What MGET's operand stands for at an FTP server. Some servers know no wildcards, and some leave off the directory.

use crate::{
    batch::wildcard_matches,
    ftp::client::Client,
    transport::{self, Listing, Result},
};

/// As in a shell, no wildcard finds a name that begins with a dot.
pub fn fits(pattern: &str, name: &str) -> bool {
    name == pattern || wildcard_matches(pattern, name) && (pattern.starts_with('.') || !name.starts_with('.'))
}

pub async fn find(client: &mut Client, pattern: &str) -> Result<Listing> {
    let mut listing = client.list(pattern).await?;
    let (folder, last) = transport::split(pattern);
    if client.is_mailbox {
        return Ok(listing);
    }
    if last.contains(['*', '?', '[']) && listing.entries.is_empty() && last.len() <= 128 {
        listing = client.list(folder).await?;
        listing.entries.retain(|entry| fits(last, transport::split(&entry.name).1));
    }
    // The listing has taken the operand for a directory, unless it has a `*` or a `?`.
    let is_below = |entry: &transport::Entry| entry.path == transport::join(pattern, &entry.name);
    let is_itself = matches!(&listing.entries[..], [only] if only.name.eq_ignore_ascii_case(last));
    if is_itself || last.contains('[') {
        for entry in listing.entries.iter_mut().filter(|entry| is_below(entry)) {
            entry.path = transport::join(folder, &entry.name);
        }
    }
    for entry in &mut listing.entries {
        entry.name = transport::split(&entry.path).1.into();
    }
    Ok(listing)
}
