//! PEM as editors, mail programs and mainframes leave it, and base64 with no markers at all.

use super::ber;
use crate::odf::saved_form;
use base64ct::{Base64, Base64Unpadded, Encoding};

const BEGIN: &str = "-BEGIN ";

pub struct Block {
    pub label: String,
    /// The DEK-Info header of a key that is encrypted in OpenSSL's traditional way.
    pub encryption: Option<String>,
    /// `None` if it has no end, or is not base64.
    pub bytes: Option<Vec<u8>>,
}

/// Passes over white space, and the marks of a quoted mail.
fn base64(text: &str) -> Option<Vec<u8>> {
    let bare = text.replace(|c: char| c.is_ascii_whitespace() || c == '>', "");
    Base64Unpadded::decode_vec(bare.trim_end_matches('=')).ok()
}

/// `text` follows a BEGIN, and ends before the next.
fn block(text: &str) -> Block {
    let (label, rest) = text.split_once('-').unwrap_or((text, ""));
    let body = rest.split_once("-END ").map(|(body, _)| body.trim_matches('-'));
    let (headers, lines): (Vec<_>, Vec<_>) = body.unwrap_or_default().lines().partition(|line| line.contains(':'));
    Block {
        label: label.into(),
        encryption: headers.iter().find_map(|header| Some(header.split_once("DEK-Info:")?.1.trim().into())),
        bytes: body.and(base64(&lines.concat())),
    }
}

pub fn blocks(bytes: &[u8]) -> Vec<Block> {
    // JSON writes a line end as `\n`. What is left outside ASCII is a byte-order mark or a kind of space.
    let mut text = saved_form::free_text(bytes).replace("\\r", "").replace("\\n", "\n").replace(['–', '—'], "-");
    text.retain(|c| c.is_ascii() && c != '\0');
    // A block that is commented out stays out.
    let text = Vec::from_iter(text.lines().filter(|line| !line.trim_start().starts_with('#'))).join("\n");
    if text.contains(BEGIN) {
        return text.split(BEGIN).skip(1).map(block).collect();
    }
    let bare = base64(&text).filter(|bytes| ber::begins(bytes));
    Vec::from_iter(bare.map(|bytes| Block { label: String::new(), encryption: None, bytes: Some(bytes) }))
}

pub fn encode(label: &str, bytes: &[u8]) -> String {
    let lines = String::from_iter(bytes.chunks(48).map(|line| Base64::encode_string(line) + "\n"));
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}
