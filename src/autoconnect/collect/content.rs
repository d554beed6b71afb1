//! What was read of a file, and how that fits the size that the server gave. No I/O.

use crate::batch::{Chunk, hex};
use aws_lc_rs::digest::{Context, SHA256};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Content {
    pub sha256: String,
    pub bytes: u64,
    pub lines: u64,
    /// Its last byte ends a line or a record.
    pub ends_line: bool,
    /// It begins with all of the content that it was compared with, and goes on.
    pub extends: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fit {
    Exact,
    /// The size neither confirms nor contradicts it.
    Unsure,
    Short,
}

impl Content {
    /// A server that converts text may count one byte for a line end. Until it `has_told_a_size`, it may also pad lines.
    pub fn fit(&self, size: Option<u64>, is_converted: bool, has_told_a_size: bool) -> Fit {
        let may_be_padded = is_converted && self.ends_line && !has_told_a_size;
        match size {
            Some(size) if size == self.bytes || is_converted && size == self.bytes - self.lines => Fit::Exact,
            Some(size) if self.bytes < size - if may_be_padded { size / 10 } else { 0 } => Fit::Short,
            _ => Fit::Unsure,
        }
    }
}

/// Takes a file's data as it comes.
pub struct Digester {
    digest: Context,
    content: Content,
    /// The length and digest of an earlier content.
    earlier: Option<(u64, String)>,
}

impl Digester {
    pub fn new(earlier: Option<(u64, String)>) -> Self {
        Self { digest: Context::new(&SHA256), content: Content::default(), earlier }
    }

    fn so_far(&self) -> String {
        hex(self.digest.clone().finish().as_ref())
    }

    pub fn take(&mut self, chunk: &Chunk) {
        let (mut rest, before) = (&chunk.bytes[..], self.content.bytes);
        self.content.bytes += rest.len() as u64;
        self.content.lines += memchr::memchr_iter(b'\n', rest).count() as u64;
        if *chunk != Chunk::default() {
            self.content.ends_line =
                chunk.record_ends.last() == Some(&rest.len()) || matches!(rest.last(), Some(b'\n' | 0x15 | 0x25));
        }
        if let Some((length, sha256)) = self.earlier.take_if(|(length, _)| *length < self.content.bytes) {
            let head;
            (head, rest) = rest.split_at((length - before) as usize);
            self.digest.update(head);
            self.content.extends = self.so_far() == sha256;
        }
        self.digest.update(rest);
    }

    pub fn finish(self) -> Content {
        Content { sha256: self.so_far(), ..self.content }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(pieces: &[&str], earlier: Option<&Content>) -> Content {
        let mut digester = Digester::new(earlier.map(|content| (content.bytes, content.sha256.clone())));
        pieces.iter().for_each(|piece| digester.take(&piece.as_bytes().to_vec().into()));
        digester.finish()
    }

    #[test]
    fn a_file_that_has_grown_is_told_from_another_however_it_is_cut_up() {
        let earlier = read(&["abc"], None);
        for (pieces, extends) in
            [(&["abc", "d"][..], true), (&["a", "bcd"], true), (&["abc"], false), (&["abxd"], false), (&["ab"], false)]
        {
            let later = read(pieces, Some(&earlier));
            assert_eq!((later.extends, later.sha256), (extends, read(&[&pieces.concat()], None).sha256), "{pieces:?}");
        }
    }

    #[test]
    fn text_may_differ_from_its_size_by_its_line_ends_but_not_be_far_shorter() {
        let text = read(&["12345678\r\n"; 10], None);
        let fits = [90, 100, 95, 110, 120].map(|size| text.fit(Some(size), true, false));
        assert_eq!(fits, [Fit::Exact, Fit::Exact, Fit::Unsure, Fit::Unsure, Fit::Short]);
        assert_eq!(
            [90, 100, 101].map(|size| text.fit(Some(size), false, false)),
            [Fit::Unsure, Fit::Exact, Fit::Short]
        );
        assert_eq!(text.fit(Some(101), true, true), Fit::Short);
        assert_eq!(read(&["12345678\r\n1234567"], None).fit(Some(18), true, false), Fit::Short);
    }
}
