//! The reply lines of one script command, from the server and from ourselves.

use parking_lot::Mutex;
use std::sync::Arc;

/// Past this many, each line takes the place of the one before it.
const MAX_LINES: usize = 10_000;

#[derive(Default)]
struct Heard {
    lines: Vec<String>,
    last_code: Option<u16>,
    quiet: u32,
}

#[derive(Clone, Default)]
pub struct Transcript(Arc<Mutex<Heard>>);

/// While this lives, nothing is noted: the commands are our own, and their replies are not the script's business.
pub struct Quiet(Transcript);

impl Transcript {
    /// `code` is that of the reply which this line ends.
    pub fn note(&self, line: String, code: Option<u16>) {
        let mut heard = self.0.lock();
        if heard.quiet == 0 {
            heard.lines.truncate(MAX_LINES - 1);
            heard.lines.push(line);
            heard.last_code = code.or(heard.last_code);
        }
    }

    /// The lines since the last call, and the last reply code among them.
    pub fn take(&self) -> (Vec<String>, Option<u16>) {
        let mut heard = self.0.lock();
        (std::mem::take(&mut heard.lines), heard.last_code.take())
    }

    pub fn ends_in(&self, code: u16) -> bool {
        self.0.lock().last_code == Some(code)
    }

    pub fn quiet(&self) -> Quiet {
        self.0.lock().quiet += 1;
        Quiet(self.clone())
    }
}

impl Drop for Quiet {
    fn drop(&mut self) {
        self.0.0.lock().quiet -= 1;
    }
}
