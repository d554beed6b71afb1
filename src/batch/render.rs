//! Turns stored data into the form that a receiver asked for. Any split of the input gives the same output.

use super::{
    Attributes, Chunk, Content, Format, Layout,
    chunk::ESCAPE,
    codepage::{CodePage, NL},
};
use std::{mem, sync::Arc};

/// How a receiver wants its data.
#[derive(Debug, Clone)]
pub struct Form {
    /// `Binary` is the bytes as they were received.
    pub content: Content,
    /// With record ends marked, in place of line ends.
    pub records: bool,
    /// NL is a segment terminator, and stays one byte in ASCII.
    pub edi: bool,
    pub code_page: Arc<CodePage>,
}

impl Form {
    pub fn plain(content: Content) -> Self {
        Self { content, records: false, edi: false, code_page: CodePage::standard() }
    }
}

/// How record ends are found in the stored data.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Split {
    Nowhere,
    Every(usize),
    AtLineFeed,
    AtNl,
    AtEscape,
}

pub struct Renderer {
    split: Split,
    table: Option<[u8; 256]>,
    /// Written at each record's end.
    ending: Vec<u8>,
    mark_ends: bool,
    /// A CR or an escape ended the last input, and the next byte says what it is.
    held: bool,
    /// How much of the present record has been written.
    filled: usize,
}

impl Renderer {
    pub fn new(Format { content, layout }: Format, attributes: &Attributes, form: &Form) -> Self {
        let target = if content == Content::Binary { Content::Binary } else { form.content };
        let edi = form.edi && target == Content::Ascii;
        let line_end = match if target == Content::Binary { content } else { target } {
            _ if edi => vec![form.code_page.to_ascii[usize::from(NL)]],
            content => content.line_end().to_vec(),
        };
        let split = match layout {
            Layout::Records => Split::AtEscape,
            Layout::Bytes => attributes.fixed_length().filter(|_| form.records).map_or(Split::Nowhere, Split::Every),
            _ if !form.records && (target == Content::Binary || edi) => Split::Nowhere,
            _ if content == Content::Ascii => Split::AtLineFeed,
            _ if !form.records && target == Content::Ebcdic => Split::Nowhere,
            _ => Split::AtNl,
        };
        // Text that came as marked records has no line ends of its own, and needs them in any file.
        let ended = !form.records || layout == Layout::LinesKept;
        Self {
            split,
            table: match (content, target) {
                (Content::Ascii, Content::Ebcdic) => Some(form.code_page.to_ebcdic),
                (Content::Ebcdic, Content::Ascii) => Some(form.code_page.to_ascii),
                _ => None,
            },
            ending: if ended { line_end } else { Vec::new() },
            mark_ends: form.records,
            held: false,
            filled: 0,
        }
    }

    /// Whether the output is as long as the stored data.
    pub fn keeps_length(&self) -> bool {
        matches!(self.split, Split::Nowhere | Split::Every(_))
    }

    pub fn push(&mut self, input: Vec<u8>) -> Chunk {
        if self.split == Split::Nowhere && self.table.is_none() {
            self.filled += input.len();
            return input.into();
        }
        let (mut out, mut rest) = (Chunk::from(Vec::with_capacity(input.len() + input.len() / 16)), &input[..]);
        while !rest.is_empty() {
            rest = &rest[self.step(rest, &mut out)..];
        }
        out
    }

    /// Renders the front of `input`, up to one record's end, and returns how much that took.
    fn step(&mut self, input: &[u8], out: &mut Chunk) -> usize {
        if mem::take(&mut self.held) {
            match (self.split, input[0]) {
                (Split::AtEscape, ESCAPE) => self.data(&[ESCAPE], out),
                (Split::AtEscape, _) | (_, b'\n') => self.end(out),
                _ => {
                    self.data(b"\r", out);
                    return 0;
                }
            }
            return 1;
        }
        let special = match self.split {
            Split::Nowhere => None,
            Split::Every(length) => {
                let taken = input.len().min(length - self.filled);
                self.data(&input[..taken], out);
                if self.filled == length {
                    self.end(out);
                }
                return taken;
            }
            Split::AtLineFeed => memchr::memchr2(b'\r', b'\n', input),
            Split::AtNl => memchr::memchr(NL, input),
            Split::AtEscape => memchr::memchr(ESCAPE, input),
        };
        self.data(&input[..special.unwrap_or(input.len())], out);
        match special.map(|at| input[at]) {
            Some(b'\r' | ESCAPE) => self.held = true,
            Some(_) => self.end(out),
            None => {}
        }
        special.map_or(input.len(), |at| at + 1)
    }

    pub fn finish(mut self) -> Chunk {
        let mut out = Chunk::default();
        if self.held && self.split == Split::AtLineFeed {
            self.data(b"\r", &mut out);
        }
        if self.mark_ends && self.filled > 0 {
            out.end_record();
        }
        out
    }

    fn data(&mut self, data: &[u8], out: &mut Chunk) {
        self.filled += data.len();
        match &self.table {
            Some(table) => out.bytes.extend(data.iter().map(|byte| table[usize::from(*byte)])),
            None => out.bytes.extend(data),
        }
    }

    fn end(&mut self, out: &mut Chunk) {
        self.filled = 0;
        out.bytes.extend(&self.ending);
        if self.mark_ends {
            out.end_record();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Content::*, Layout::*, *};
    use crate::scenarios::{in_pieces, seeded};
    use proptest::prelude::*;

    fn render(content: Content, layout: Layout, form: &Form, pieces: &[&[u8]]) -> Chunk {
        let attributes = Attributes { lrecl: Some(3), recfm: Some("FB".into()), ..Attributes::default() };
        let (mut renderer, mut out) = (Renderer::new(Format { content, layout }, &attributes, form), Chunk::default());
        pieces.iter().for_each(|piece| out.append(renderer.push(piece.to_vec())));
        out.append(renderer.finish());
        out
    }

    fn text(from: Content, to: Content, data: &[u8]) -> Vec<u8> {
        render(from, Lines, &Form::plain(to), &[data]).bytes
    }

    fn records(content: Content, layout: Layout, data: &[u8]) -> Vec<Vec<u8>> {
        let chunk = render(content, layout, &Form { records: true, ..Form::plain(content) }, &[data]);
        chunk.stretches().map(|(record, ended)| ended.then(|| record.to_vec()).unwrap()).collect()
    }

    #[test]
    fn a_lone_cr_survives_every_split() {
        let data = b"a\r\nb\rc\nd\r\r\ne\r";
        for at in 0..=data.len() {
            let out = render(Ascii, Lines, &Form::plain(Ascii), &[&data[..at], &data[at..]]);
            assert_eq!(out.bytes, b"a\r\nb\rc\r\nd\r\r\ne\r");
        }
    }

    #[test]
    fn each_type_gets_its_line_ends() {
        assert_eq!(text(Ascii, Ebcdic, b"A\r\nB\n"), [0xC1, NL, 0xC2, NL]);
        assert_eq!(text(Ebcdic, Ascii, &[0xC1, NL, 0xC2]), b"A\r\nB");
        assert_eq!(text(Ascii, Binary, b"A\r\nB\n"), b"A\r\nB\n");
        assert_eq!(render(Binary, Bytes, &Form::plain(Ebcdic), &[b"A\n"]).bytes, b"A\n");
        let edi = Form { edi: true, ..Form::plain(Ascii) };
        assert_eq!(render(Ebcdic, Lines, &edi, &[&[0xC1, NL]]).bytes, b"A\n");
    }

    #[test]
    fn records_come_from_lines_marks_or_a_fixed_length() {
        assert_eq!(records(Ascii, Lines, b"a\r\n\nb"), [&b"a"[..], b"", b"b"]);
        assert_eq!(records(Ascii, LinesKept, b"a\nb\n"), [b"a\r\n", b"b\r\n"]);
        assert_eq!(records(Binary, Bytes, b"abcdefg"), [&b"abc"[..], b"def", b"g"]);
        assert_eq!(records(Binary, Records, b"a\xff\xff\xff\x01b\xff\x01"), [&b"a\xff"[..], b"b"]);
        for content in [Ascii, Binary] {
            assert_eq!(render(Ascii, Records, &Form::plain(content), &[b"a\xff\x01b\xff\x01"]).bytes, b"a\r\nb\r\n");
        }
    }

    fn awkward_bytes() -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(prop_oneof![prop::sample::select(&b"\r\n\x15\x25\x85\xff\x01"[..]), any::<u8>()], 0..60)
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_split_gives_the_same_output(
            data in awkward_bytes(), cuts in prop::collection::vec(0..60usize, 0..6),
            from in 0..3usize, to in 0..3usize, layout in 0..4usize, records: bool, edi: bool,
        ) {
            let (contents, layout) = ([Binary, Ascii, Ebcdic], [Bytes, Lines, LinesKept, Records][layout]);
            let form = Form { records, edi, ..Form::plain(contents[to]) };
            let whole = render(contents[from], layout, &form, &[&data]);
            prop_assert_eq!(render(contents[from], layout, &form, &in_pieces(&data, cuts)), whole);
        }

        #[test]
        fn a_round_trip_changes_only_line_ends(data in awkward_bytes()) {
            prop_assert_eq!(text(Ebcdic, Ascii, &text(Ascii, Ebcdic, &data)), text(Ascii, Ascii, &data));
            prop_assert_eq!(text(Ascii, Ebcdic, &text(Ebcdic, Ascii, &data)), data);
        }
    }
}
