//! Output that never waits for its reader. Lines gather for a thread of their own, and past a limit are dropped aloud.

use parking_lot::{Condvar, Mutex};
use std::{
    collections::VecDeque,
    io::{self, Write},
    sync::Arc,
    time::Duration,
};

const MAX_WAITING: usize = 4 << 20;

#[derive(Default)]
struct Queue {
    /// The first stays here while it is written.
    lines: VecDeque<Vec<u8>>,
    bytes: usize,
    /// Since the last of `lines`.
    dropped: u64,
}

#[derive(Clone)]
pub struct Spool(Arc<(Mutex<Queue>, Condvar)>);

impl Spool {
    /// `gap` makes the line that stands for so many dropped ones.
    pub fn start(
        mut out: impl Write + Send + 'static,
        gap: impl Fn(u64) -> Vec<u8> + Send + 'static,
    ) -> io::Result<Self> {
        let spool = Self(Arc::default());
        let shared = spool.0.clone();
        std::thread::Builder::new().name("output".into()).spawn(move || {
            let (queue, changed) = &*shared;
            loop {
                let mut waiting = queue.lock();
                changed.wait_while(&mut waiting, |waiting| waiting.lines.is_empty());
                let line = waiting.lines.front().cloned().unwrap_or_default();
                drop(waiting);
                write_patiently(&mut out, &line);
                let mut waiting = queue.lock();
                waiting.lines.pop_front();
                waiting.bytes -= line.len();
                if waiting.dropped > 0 && waiting.bytes <= MAX_WAITING / 2 {
                    let line = gap(std::mem::take(&mut waiting.dropped));
                    waiting.bytes += line.len();
                    waiting.lines.push_back(line);
                }
                changed.notify_all();
            }
        })?;
        Ok(spool)
    }

    pub fn push(&self, line: Vec<u8>) {
        let (mut queue, changed) = (self.0.0.lock(), &self.0.1);
        if queue.dropped > 0 || queue.bytes >= MAX_WAITING {
            queue.dropped += 1;
        } else {
            queue.bytes += line.len();
            queue.lines.push_back(line);
            changed.notify_all();
        }
    }

    /// Waits until all is written, or no line has been for `patience`.
    pub fn drain(&self, patience: Duration) {
        let (mut queue, changed) = (self.0.0.lock(), &self.0.1);
        while !queue.lines.is_empty() && !changed.wait_for(&mut queue, patience).timed_out() {}
    }
}

/// Whoever shares the descriptor may have made it non-blocking. Any other failure loses the line.
fn write_patiently(out: &mut impl Write, mut line: &[u8]) {
    while !line.is_empty() {
        match out.write(line).map_err(|error| error.kind()) {
            Ok(written @ 1..) => line = &line[written..],
            Err(io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                std::thread::sleep(Duration::from_millis(20))
            }
            _ => return,
        }
    }
}

#[cfg(test)]
#[test]
fn lines_that_nobody_reads_are_counted_where_they_are_missing() {
    use std::io::BufRead;
    let (reader, writer) = io::pipe().unwrap();
    let spool = Spool::start(writer, |count| format!("gap {count}\n").into()).unwrap();
    (0..10_000).for_each(|number| spool.push(format!("{number:0999}\n").into()));
    spool.drain(Duration::ZERO);
    let mut lines = io::BufReader::new(reader).lines().map(Result::unwrap);
    let (read, gap) = lines.by_ref().enumerate().find(|(number, line)| line.parse() != Ok(*number)).unwrap();
    assert!(read * 1000 >= MAX_WAITING);
    assert_eq!(gap, format!("gap {}", 10_000 - read));
    spool.push(b"later\n".into());
    assert_eq!(lines.next().unwrap(), "later");
}
