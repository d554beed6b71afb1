//! Which reads are whole, which are kept in doubt and which are dropped, for each way in which a name's story can end.

use super::{
    After, Ending, GROWING, Now, Read, Step, Tracker, Verdict,
    terms::{HOUR, LARGE},
};
use crate::{
    autoconnect::collect::{
        content::{Content, Fit},
        habits::Habits,
        ledger::{Collected, Why},
    },
    odf::Verify,
};

fn shortfall(read: &Read, size: u64) -> String {
    format!("{} bytes came where the server gave its size as {size}", read.content.bytes)
}

impl Tracker {
    pub(super) fn decide(&mut self, read: usize, verdict: Verdict) {
        if !std::mem::replace(&mut self.reads[read].is_decided, true) {
            let follows_ledger =
                read == 0 && self.entry.collected.as_ref().is_some_and(|file| file.stays && file.bytes > 0);
            self.was_continued |= verdict == Verdict::Whole && follows_ledger && self.reads[0].content.extends;
            self.has_gained |= verdict == Verdict::Whole;
            self.verdicts.push((self.earlier_reads + read, verdict));
        }
    }

    fn is_unwanted(&self, read: &Read) -> bool {
        read.content.bytes == 0 && !self.policy.keeps_empty
    }

    /// Whether one read is enough to show that it is whole.
    fn is_sure(&self, read: &Read) -> bool {
        let is_blank = read.before.metadata.is_blank();
        match self.policy.verify {
            Verify::No => read.had_settled || is_blank,
            // A script's GET of something that is made when it is asked for.
            _ if is_blank && !self.is_listed => true,
            Verify::Size => read.had_settled && read.fit == Fit::Exact,
            Verify::Read => false,
        }
    }

    pub(super) fn remember(&mut self, read: usize, stays: bool, habits: &Habits) {
        let Read { content, before, at, .. } = &self.reads[read];
        let sha256 = Some(content.sha256.clone());
        let same = self.entry.collected.take().filter(|old| old.sha256 == sha256);
        let first_seen = same.as_ref().filter(|old| old.metadata == before.metadata).map(|old| old.first_seen);
        let first_seen = first_seen.unwrap_or(self.since.second.min(at.second));
        // Otherwise a later time of checking would change little, and would cost a write in every call.
        let is_due =
            |old: &&Collected| at.second - old.checked >= HOUR || old.checked - first_seen < habits.time_step();
        let checked = same.as_ref().filter(|old| !is_due(old)).map_or(at.second, |old| old.checked);
        // Another file of the name may have the same size and time.
        let (metadata, checked) = (before.metadata.clone(), if before.count > 1 { first_seen } else { checked });
        self.entry.collected = Some(Collected { metadata, sha256, bytes: content.bytes, stays, first_seen, checked });
        self.entry.passed = None;
    }

    /// The file is as it was before the one read so far. Returns a step if that ends the matter.
    pub(super) fn take_if_sure(&mut self, habits: &Habits) -> Option<Step> {
        let [read] = &self.reads[..] else { return None };
        if !read.is_decided && (read.repeats || self.is_unwanted(read) || !self.is_sure(read)) {
            return None;
        }
        // The same size and time may be those of the next file of that name. Only a second read would show that.
        let is_enough = habits.keeps_files() && !self.policy.deletes
            || read.content.bytes > LARGE && (!self.policy.deletes || habits.trusts_time(&self.seen.metadata))
            || !self.policy.remembers
            || self.policy.verify == Verify::No
            || !self.is_listed;
        self.decide(0, Verdict::Whole);
        self.remember(0, habits.keeps_files(), habits);
        is_enough.then(|| self.finish(habits))
    }

    /// Each read took a file away, or else the one file went for another reason.
    pub(super) fn was_handed_out(&mut self, had_namesakes: bool, habits: &Habits) {
        for at in 0..self.reads.len() {
            let (read, next) = (&self.reads[at], self.reads.get(at + 1));
            let is_part = next.is_some_and(|next| next.content.extends) && !had_namesakes;
            let is_again = read.repeats && !had_namesakes && (at == 0 || self.reads[at - 1].before == read.before);
            let verdict = match read.before.metadata.size {
                Some(size) if read.fit == Fit::Short && !(had_namesakes && self.policy.marks_end) => {
                    Verdict::Doubted(format!("{}, and the server no longer has it", shortfall(read, size)))
                }
                _ if self.is_unwanted(read) => Verdict::Doubted("it is empty, and the server no longer has it".into()),
                _ if is_again => Verdict::Doubted("it has the same content as the file of that name before it".into()),
                _ if is_part && (read.fit != Fit::Exact || habits.keeps_files()) => {
                    Verdict::Doubted("the next file of that name begins with all of it".into())
                }
                _ if habits.keeps_files() && !had_namesakes && !(read.had_settled && read.fit == Fit::Exact) => {
                    Verdict::Doubted("it went from the server before it had been seen to stay the same".into())
                }
                _ => Verdict::Whole,
            };
            self.decide(at, verdict);
        }
    }

    /// The last read repeats the one before it, so reading does not take this file away.
    pub(super) fn has_stayed(&mut self, habits: &mut Habits) -> Step {
        let (last, settle) = (self.reads.len() - 1, self.policy.settle);
        let first = (0..=last).rfind(|at| !self.reads[*at].repeats).unwrap_or(0);
        let (same, read) = (&self.reads[first..], self.reads[last].clone());
        let sha256 = Some(read.content.sha256.clone());
        let is_held = self.entry.collected.as_ref().is_some_and(|file| file.sha256 == sha256);
        let has_settled = read.at.elapsed >= same[0].at.elapsed + settle
            || same.iter().any(|it| self.is_sure(it) || it.had_settled && habits.trusts_time(&it.before.metadata));
        let ripe = same[0].at.elapsed + settle;
        // These may have been twins that were handed out, and a delete would take the next in their queue.
        if self.policy.deletes && !habits.keeps_files() && same.len() < 3 && read.content.bytes <= LARGE {
            return if has_settled { Step::Read } else { Step::Look(ripe) };
        }
        (habits.has_kept, self.stays, self.last_step) = (true, true, None);
        self.set_aside(first);
        (first + 1..=last).for_each(|at| self.decide(at, Verdict::Dropped));
        if is_held {
            self.decide(first, Verdict::Dropped);
            self.remember(last, true, habits);
            return self.finish(habits);
        }
        if !has_settled {
            if first == 0 || !self.reads[first].content.extends {
                return Step::Look(ripe);
            }
            self.decide(first, Verdict::Dropped);
            return Step::Done(Ending::Left(GROWING.into()));
        }
        let is_size_wrong = self.policy.marks_end && (!habits.has_told_a_size || read.before.count > 1);
        match read.before.metadata.size.filter(|_| read.fit == Fit::Short && !is_size_wrong) {
            Some(size) => {
                // The partner still has it, so one copy of what came is enough.
                let is_new = self.pass(Why::Short, sha256, read.at) && read.content.bytes > 0;
                let cause = format!("{}; if this server's sizes are wrong, set RECV_VERIFY=NO", shortfall(&read, size));
                self.decide(first, if is_new { Verdict::Doubted(cause.clone()) } else { Verdict::Dropped });
                Step::Done(Ending::Left(cause))
            }
            None if self.is_unwanted(&read) => {
                self.decide(first, Verdict::Dropped);
                self.leave_empty(read.at)
            }
            None => {
                self.decide(first, Verdict::Whole);
                self.remember(last, true, habits);
                self.finish(habits)
            }
        }
    }

    /// Decides on the reads before `end`, whose content the server no longer gives.
    fn set_aside(&mut self, end: usize) {
        for at in 0..end {
            let next = &self.reads[at + 1];
            let is_in_next = next.repeats || next.content.extends || self.reads[at].content.bytes == 0;
            let doubt = || Verdict::Doubted("it changed at the server while it was being collected".into());
            self.decide(at, if is_in_next { Verdict::Dropped } else { doubt() });
        }
    }

    /// All the data came, and then the session was lost.
    pub fn was_cut_off(&mut self, content: Content, at: Now, habits: &mut Habits) {
        self.was_read(content, at, After::Gone, habits);
        if let [read] = &self.reads[..]
            && read.fit == Fit::Exact
            && self.is_sure(read)
            && !read.repeats
            && !self.is_unwanted(read)
        {
            self.decide(0, Verdict::Whole);
            self.remember(0, habits.keeps_files(), habits);
        }
    }

    /// Nothing more can be found out in this call.
    pub fn give_up(&mut self, cause: &str) -> Step {
        if let Some(last) = self.reads.len().checked_sub(1) {
            self.set_aside(last);
            let read = &self.reads[last];
            let sha256 = Some(&read.content.sha256);
            let is_held = self.entry.collected.as_ref().is_some_and(|file| file.sha256.as_ref() == sha256);
            let is_needless = is_held && read.before.count == 1 || read.content.bytes == 0;
            self.decide(last, if is_needless { Verdict::Dropped } else { Verdict::Doubted(cause.into()) });
        }
        Step::Done(Ending::Left(cause.into()))
    }
}
