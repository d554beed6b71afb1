//! The bytes of a control connection to bounded lines. No I/O; any split of the input gives the same lines.

/// The longest command or reply line, in bytes.
pub const MAX_LINE: usize = 4096;

#[derive(Debug, PartialEq)]
pub struct TooLong;

#[derive(Default)]
pub struct Lines {
    /// What has been read and not yet taken.
    pub buffer: Vec<u8>,
    /// TLS has ended, and the peer's close_notify may still come.
    cleared: bool,
}

/// An alert under TLS 1.2, or what looks like data under 1.3. No command or reply begins so.
pub fn begins_tls_record(byte: u8) -> bool {
    matches!(byte, 0x15 | 0x17)
}

impl Lines {
    pub fn after_tls(self) -> Self {
        Self { cleared: true, ..self }
    }

    /// The next line, without its end, if it is all there.
    pub fn take(&mut self) -> Result<Option<Vec<u8>>, TooLong> {
        let inside_record = self.skip_close_notify();
        match memchr::memchr(b'\n', &self.buffer) {
            Some(end) if end <= MAX_LINE && !inside_record => {
                let mut line: Vec<u8> = self.buffer.drain(..=end).collect();
                while line.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
                Ok(Some(line))
            }
            _ if self.buffer.len() > MAX_LINE => Err(TooLong),
            _ => Ok(None),
        }
    }

    /// Drops the peer's closing TLS records from the front of the buffer. Tells whether one is not all there.
    fn skip_close_notify(&mut self) -> bool {
        while self.cleared && self.buffer.first().copied().is_some_and(begins_tls_record) {
            let length =
                self.buffer.get(3..5).map(|length| 5 + usize::from(u16::from_be_bytes([length[0], length[1]])));
            // One that is longer than a line stays, and is refused as such a line is.
            let Some(length) = length.filter(|length| *length <= self.buffer.len().min(MAX_LINE)) else { return true };
            self.buffer.drain(..length);
        }
        false
    }
}

#[cfg(test)]
#[test]
fn a_tls_record_is_skipped_only_if_it_is_no_longer_than_a_line() {
    let after_record = |size: usize| {
        let head = [&[0x17, 3, 3][..], &(size as u16 - 5).to_be_bytes()].concat();
        Lines { buffer: [head, vec![b'\n'; size - 5], b"NOOP\r\n".into()].concat(), cleared: true }.take()
    };
    assert_eq!(after_record(MAX_LINE), Ok(Some(b"NOOP".into())));
    assert_eq!(after_record(MAX_LINE + 1), Err(TooLong));
}
