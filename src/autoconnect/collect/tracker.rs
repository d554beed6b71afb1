//! The rules for collecting one name at a partner: when to read it, and what to make of each read. No I/O.
//!
//! A [`Tracker`] is told what was seen and read. It answers with the next [`Step`], and with a [`Verdict`] on each read
//! once there is evidence for one. A read is whole if its file had settled and has the size that was given, or if a
//! second read some time later gives the same, or if the server has handed the file out and no size speaks against it.

use super::{
    content::{Content, Fit},
    habits::Habits,
    ledger::{Collected, Entry, Passed, Why},
};
use crate::{odf::Verify, transport::Metadata};
use std::time::Duration;

/// A larger file is not read again just to be sure, more than once a day.
const LARGE: u64 = 16 << 20;
const DAY: i64 = 24 * 3600;
/// The most reads of one name in a row that settle nothing, and the most of those that find the file longer.
const MAX_READS: usize = 100;
const MAX_GROWTH: usize = 2;

#[derive(Debug, Clone, Copy)]
pub struct Policy {
    pub settle: Duration,
    pub verify: Verify,
    /// The ledger keeps what is collected.
    pub remembers: bool,
    pub deletes: bool,
    /// Only one file of the name is wanted.
    pub just_one: bool,
    pub keeps_empty: bool,
    /// Nothing on the way can cut a file short unnoticed.
    pub marks_end: bool,
    /// Sizes are of the server's form of the text.
    pub is_converted: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub elapsed: Duration,
    /// For the ledger.
    pub second: i64,
}

/// What is at the server under the name.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sighting {
    /// How many files have it.
    pub count: usize,
    pub metadata: Metadata,
    /// Where there are several, their sizes as listed.
    pub sizes: Vec<Option<u64>>,
    /// The server does not show whether they are still there.
    pub is_assumed: bool,
}

/// What the server said of the name right after a read or a delete.
#[derive(Debug, Clone, PartialEq)]
pub enum After {
    There(Metadata),
    Gone,
    Untold,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Step {
    Read,
    Delete,
    /// Look at the folder again, not before this time.
    Look(Duration),
    Done(Ending),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Ending {
    /// We have all that there was, from now or from before.
    Held,
    Left(String),
    /// `true` the first time that it is seen so.
    Empty(bool),
    Folder,
    /// It went before it was read.
    Gone,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Whole,
    /// It may be the last copy, and is kept flagged `I`.
    Doubted(String),
    /// We have its content already, or have seen that the partner still has it.
    Dropped,
}

#[derive(Debug, Clone)]
struct Read {
    content: Content,
    before: Sighting,
    at: Now,
    fit: Fit,
    /// Its size and time had stayed the same for long enough.
    had_settled: bool,
    /// It has the content of the read before it, or else of the ledger.
    repeats: bool,
    is_decided: bool,
}

pub struct Tracker {
    pub policy: Policy,
    /// As the ledger is to have it.
    pub entry: Entry,
    seen: Sighting,
    /// Since when it has been so.
    since: Now,
    /// The reads since a file of the name was last known to go.
    reads: Vec<Read>,
    /// How many there were before those.
    earlier_reads: usize,
    /// What has been done since the last sighting.
    last_step: Option<(Step, After)>,
    /// The content that we had when the name was deleted, and was still there afterwards.
    outlived_delete: Option<(u64, String)>,
    /// Its time moves when nothing else does.
    time_drifts: bool,
    pub is_listed: bool,
    /// A read has become a whole batch.
    pub has_gained: bool,
    /// By the number of the read, from 0. The caller takes them.
    pub verdicts: Vec<(usize, Verdict)>,
    /// The file is still there after a read of all of it.
    pub stays: bool,
    /// It has a new time, and the content that the ledger has.
    pub was_touched: bool,
}

const GROWING: &str = "it is still being written";

impl Tracker {
    pub fn new(policy: Policy, entry: Entry, seen: Sighting, since: Now, is_listed: bool) -> Self {
        let (reads, earlier_reads, last_step, time_drifts, has_gained, verdicts, stays, was_touched) =
            Default::default();
        Self {
            policy,
            entry,
            seen,
            since,
            reads,
            earlier_reads,
            last_step,
            outlived_delete: None,
            time_drifts,
            is_listed,
            has_gained,
            verdicts,
            stays,
            was_touched,
        }
    }

    pub fn seen(&self) -> &Sighting {
        &self.seen
    }

    /// The length and digest of the content that the next read may repeat.
    pub fn expected(&self) -> Option<(u64, String)> {
        let ledger = || self.entry.collected.as_ref().and_then(|file| Some((file.bytes, file.sha256.clone()?)));
        self.reads.last().map(|read| (read.content.bytes, read.content.sha256.clone())).or_else(ledger)
    }

    /// Whether the next read could take the file away from the server.
    pub fn may_consume(&self, habits: &Habits) -> bool {
        let is_folder = self.entry.passed.as_ref().is_some_and(|passed| passed.why == Why::Folder);
        let has_stayed = self.entry.collected.as_ref().is_some_and(|it| it.stays && it.metadata == self.seen.metadata);
        self.seen.count > 1 || !(habits.keeps_files() || has_stayed || is_folder && self.seen.metadata.size.is_none())
    }

    pub fn has_undecided(&self) -> bool {
        self.reads.iter().any(|read| !read.is_decided)
    }

    pub fn begin(&mut self, habits: &mut Habits, now: Now) -> Step {
        let (metadata, is_alone) = (self.seen.metadata.clone(), self.seen.count == 1);
        habits.note_time(&metadata);
        match self.entry.passed.as_ref().filter(|passed| passed.metadata == metadata && is_alone).map(|it| it.why) {
            Some(Why::Folder) if !metadata.is_blank() => return Step::Done(Ending::Folder),
            Some(Why::Empty) if !self.policy.keeps_empty && self.is_empty(habits) => return self.leave_empty(now),
            Some(Why::Empty) => return Step::Read,
            _ => {}
        }
        match self.entry.collected.as_ref().filter(|file| file.metadata == metadata) {
            Some(file) if is_alone && self.policy.recognises(file, habits, now) => self.finish(habits),
            Some(_) => Step::Read,
            // With nothing else to go by, the content must be seen to stay the same.
            None if metadata.is_blank() => Step::Read,
            None if now.elapsed < self.since.elapsed + self.policy.settle => {
                Step::Look(self.since.elapsed + self.policy.settle)
            }
            None => self.read_unless_empty(habits, now),
        }
    }

    fn is_empty(&self, habits: &Habits) -> bool {
        self.seen.metadata.size == Some(0) && self.seen.count == 1 && habits.has_told_a_size
    }

    fn read_unless_empty(&mut self, habits: &Habits, now: Now) -> Step {
        if self.is_empty(habits) && !self.policy.keeps_empty && self.reads.is_empty() {
            self.leave_empty(now)
        } else {
            Step::Read
        }
    }

    /// Returns whether the ledger did not have it so.
    fn pass(&mut self, why: Why, sha256: Option<String>, now: Now) -> bool {
        let metadata = self.seen.metadata.clone();
        let is_new = self.entry.passed.as_ref().is_none_or(|old| (old.why, &old.sha256) != (why, &sha256));
        let since = self.entry.passed.as_ref().filter(|_| !is_new).map_or(now.second, |old| old.since);
        self.entry.passed = Some(Passed { why, metadata, sha256, since });
        is_new
    }

    fn leave_empty(&mut self, now: Now) -> Step {
        Step::Done(Ending::Empty(self.pass(Why::Empty, None, now)))
    }

    fn decide(&mut self, read: usize, verdict: Verdict) {
        if !std::mem::replace(&mut self.reads[read].is_decided, true) {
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

    fn is_unchanged(&self, metadata: &Metadata) -> bool {
        let before = &self.seen.metadata;
        before.size == metadata.size && (self.time_drifts || before.modified == metadata.modified)
    }

    fn remember(&mut self, read: usize, stays: bool, habits: &Habits) {
        let Read { content, before, at, .. } = &self.reads[read];
        let sha256 = Some(content.sha256.clone());
        let same = self.entry.collected.take().filter(|old| old.sha256 == sha256);
        let first_seen = same.as_ref().filter(|old| old.metadata == before.metadata).map(|old| old.first_seen);
        let first_seen = first_seen.unwrap_or(self.since.second.min(at.second));
        // Otherwise a later time of checking would change nothing, and would cost a write in every call.
        let is_due = |old: &&Collected| content.bytes > LARGE || old.checked - first_seen < habits.time_step();
        let checked = same.as_ref().filter(|old| !is_due(old)).map_or(at.second, |old| old.checked);
        // Another file of the name may have the same size and time.
        let (metadata, checked) = (before.metadata.clone(), if before.count > 1 { first_seen } else { checked });
        self.entry.collected = Some(Collected { metadata, sha256, bytes: content.bytes, stays, first_seen, checked });
        self.entry.passed = None;
    }

    /// The server has confirmed a read that began `at`.
    pub fn was_read(&mut self, content: Content, at: Now, after: After, habits: &mut Habits) -> Step {
        let ledger = self.entry.collected.as_ref().filter(|_| self.reads.is_empty());
        let (before, policy) = (self.seen.clone(), self.policy);
        let same_content = self.expected().is_some_and(|(_, sha256)| sha256 == content.sha256);
        let is_retimed = ledger.is_some_and(|file| file.metadata != before.metadata)
            && habits.trusts_time(&before.metadata)
            && !self.time_drifts;
        // Where we delete, a file that is there with a new time has been put there again.
        if is_retimed && policy.deletes && after == After::There(before.metadata.clone()) && !policy.settle.is_zero() {
            self.entry.collected = None;
        }
        let ledger = self.entry.collected.as_ref().filter(|_| self.reads.is_empty());
        let repeats = same_content && (ledger.is_some() || !self.reads.is_empty());
        self.was_touched |= repeats && is_retimed;
        let was_trusted = |file: &Collected| file.metadata == before.metadata && habits.trusts_time(&file.metadata);
        habits.hides_changes |= !same_content
            && ledger.is_some_and(|file| {
                was_trusted(file)
                    && file.stays
                    && file.sha256.is_some()
                    && file.checked - file.first_seen >= habits.time_step()
            });
        let has_stayed = habits.keeps_files() || ledger.is_some_and(|file| file.stays);
        let fit = content.fit(before.metadata.size.filter(|_| policy.verify != Verify::No), policy.is_converted);
        habits.has_told_a_size |= fit == Fit::Exact && content.bytes > 0;
        let had_settled = at.elapsed >= self.since.elapsed + policy.settle;
        let is_first = self.reads.is_empty();
        self.reads.push(Read { content, before, at, fit, had_settled, repeats, is_decided: false });

        let is_as_before = match &after {
            After::There(metadata) => self.is_unchanged(metadata),
            After::Gone => false,
            After::Untold => repeats || !self.is_listed,
        };
        self.last_step = Some((Step::Read, after));
        match () {
            _ if self.seen.count > 1 || !is_as_before => Step::Look(Duration::ZERO),
            _ if repeats && (has_stayed || !is_first) => self.has_stayed(habits),
            _ => self.take_if_sure(habits).unwrap_or(Step::Look(Duration::ZERO)),
        }
    }

    /// The file is as it was before the one read so far. Returns a step if that ends the matter.
    fn take_if_sure(&mut self, habits: &Habits) -> Option<Step> {
        let [read] = &self.reads[..] else { return None };
        if !read.is_decided && (read.repeats || self.is_unwanted(read) || !self.is_sure(read)) {
            return None;
        }
        // The same size and time may be those of the next file of that name. Only a second read would show that.
        let is_known_to_stay = habits.keeps_files() || read.content.bytes > LARGE;
        let is_enough = is_known_to_stay && (!self.policy.deletes || habits.trusts_time(&self.seen.metadata))
            || !self.policy.remembers
            || self.policy.verify == Verify::No
            || !self.is_listed;
        self.decide(0, Verdict::Whole);
        self.remember(0, habits.keeps_files(), habits);
        is_enough.then(|| self.finish(habits))
    }

    pub fn saw(&mut self, sighting: Sighting, now: Now, habits: &mut Habits) -> Step {
        habits.note_time(&sighting.metadata);
        let (last_step, fewer) = (self.last_step.take(), self.seen.count.saturating_sub(sighting.count));
        let has_other_size = sighting.metadata.size.zip(self.seen.metadata.size).is_some_and(|(new, old)| new != old);
        // Between two looks with no read between them, no other file can have taken its place.
        let looked_before = match &last_step {
            Some((_, After::There(metadata))) => Some(metadata),
            Some(_) => None,
            None => Some(&self.seen.metadata),
        };
        self.time_drifts |= looked_before.is_some_and(|old| {
            old.size == sighting.metadata.size
                && old.modified.as_ref().zip(sighting.metadata.modified.as_ref()).is_some_and(|(old, new)| old != new)
        });
        let is_unchanged = self.is_unchanged(&sighting.metadata);
        let has_grown = has_other_size || fewer == 0 && !sighting.sizes.starts_with(&self.seen.sizes);
        if sighting.metadata != self.seen.metadata {
            self.since = now;
        }
        let had_count = std::mem::replace(&mut self.seen, sighting).count;
        match last_step {
            Some((Step::Delete, _)) if self.seen.is_assumed => Step::Done(Ending::Held),
            Some((Step::Delete, _)) if fewer > 1 => {
                (habits.deletes_namesakes, self.entry.collected) = (true, None);
                let lost = fewer - 1;
                Step::Done(Ending::Left(format!("deleting it removed {lost} more of that name, which were not read")))
            }
            Some((Step::Delete, _)) if fewer == 0 && is_unchanged => {
                self.earlier_reads += std::mem::take(&mut self.reads).len();
                self.outlived_delete = self.expected();
                Step::Read
            }
            Some((Step::Delete, _)) => self.go_on_to_next(fewer > 0, now),
            Some(_) if fewer > 0 => {
                self.was_handed_out(had_count > 1, habits);
                habits.has_handed_out = true;
                self.go_on_to_next(true, now)
            }
            Some(_) => self.is_still_there(is_unchanged, habits),
            None if fewer > 0 && !self.reads.is_empty() => {
                self.was_handed_out(had_count > 1, habits);
                self.go_on_to_next(true, now)
            }
            None if self.seen.count == 0 => Step::Done(if self.has_gained { Ending::Held } else { Ending::Gone }),
            None if has_grown && self.reads.is_empty() => Step::Done(Ending::Left(GROWING.into())),
            None => self.read_unless_empty(habits, now),
        }
    }

    /// The file that we read has left the server. If `are_namesakes`, the others were listed with it.
    fn go_on_to_next(&mut self, are_namesakes: bool, now: Now) -> Step {
        self.earlier_reads += std::mem::take(&mut self.reads).len();
        (self.entry.collected, self.entry.passed, self.stays) = (None, None, false);
        if self.seen.count == 0 || self.policy.just_one {
            return Step::Done(Ending::Held);
        }
        if are_namesakes {
            self.since.elapsed = Duration::ZERO.max(now.elapsed.saturating_sub(self.policy.settle));
            return Step::Read;
        }
        match self.earlier_reads < MAX_READS {
            true => Step::Look(now.elapsed + self.policy.settle),
            false => Step::Done(Ending::Left("more files of that name keep coming".into())),
        }
    }

    fn is_still_there(&mut self, is_unchanged: bool, habits: &mut Habits) -> Step {
        let Some(last) = self.reads.last() else { return Step::Read };
        if last.repeats && is_unchanged {
            return self.has_stayed(habits);
        }
        let look_again = (self.reads.len() == 1 && !last.had_settled).then_some(last.at.elapsed + self.policy.settle);
        let growth = self.reads.iter().skip(1).filter(|read| read.content.extends && read.fit != Fit::Exact).count();
        if growth >= MAX_GROWTH || self.reads.len() >= MAX_READS {
            // Its size follows what we read, so the server has all of that still.
            let size = self.seen.metadata.size.filter(|size| Some(*size) != self.reads[0].before.metadata.size);
            if growth > 0 && size.is_some_and(|size| size >= last.content.bytes) {
                self.decide(self.reads.len() - 1, Verdict::Dropped);
            }
            return self.give_up(if growth > 0 { GROWING } else { "it is another at each read; see RECV_VERIFY" });
        }
        let taken = (is_unchanged && self.seen.count == 1).then(|| self.take_if_sure(habits)).flatten();
        taken.unwrap_or(look_again.filter(|_| is_unchanged).map_or(Step::Read, Step::Look))
    }

    /// Each read took a file away, or else the one file went for another reason.
    fn was_handed_out(&mut self, had_namesakes: bool, habits: &Habits) {
        for at in 0..self.reads.len() {
            let (read, next) = (&self.reads[at], self.reads.get(at + 1));
            let is_part = next.is_some_and(|next| next.content.extends) && !had_namesakes;
            let is_again = read.repeats && !had_namesakes && (at == 0 || self.reads[at - 1].before == read.before);
            let verdict = match read.before.metadata.size {
                Some(size) if read.fit == Fit::Short && !(had_namesakes && self.policy.marks_end) => {
                    Verdict::Doubted(format!("{}, and the server no longer has it", shortfall(read, size)))
                }
                _ if self.is_unwanted(read) => Verdict::Dropped,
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
    fn has_stayed(&mut self, habits: &mut Habits) -> Step {
        let (last, settle) = (self.reads.len() - 1, self.policy.settle);
        let first = (0..=last).rfind(|at| !self.reads[*at].repeats).unwrap_or(0);
        let (same, read) = (&self.reads[first..], self.reads[last].clone());
        let sha256 = Some(read.content.sha256.clone());
        let is_held = self.entry.collected.as_ref().is_some_and(|file| file.sha256 == sha256);
        let has_settled = read.at.elapsed >= same[0].at.elapsed + settle
            || same.iter().any(|it| self.is_sure(it) || it.had_settled && habits.trusts_time(&it.before.metadata));
        let ripe = same[0].at.elapsed + settle;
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
        match read.before.metadata.size.filter(|_| read.fit == Fit::Short && !self.policy.marks_end) {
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

    /// We hold what is at the server.
    fn finish(&mut self, habits: &Habits) -> Step {
        self.stays = true;
        let held = self.entry.collected.as_ref().and_then(|file| file.sha256.as_ref());
        match self.seen.count {
            _ if self.outlived_delete.as_ref().is_some_and(|(_, sha256)| Some(sha256) == held) => {
                Step::Done(Ending::Left("it was collected, but is still there after the server deleted it".into()))
            }
            count if self.policy.deletes && (count == 1 || !habits.deletes_namesakes) => Step::Delete,
            count @ 2.. if !self.policy.just_one => {
                Step::Done(Ending::Left(format!("{count} files have that name, and the server gives only one of them")))
            }
            _ => Step::Done(Ending::Held),
        }
    }

    pub fn was_deleted(&mut self, after: After, now: Now) -> Step {
        if self.seen.count == 1 && (after == After::Gone || !self.is_listed) {
            self.seen = Sighting::default();
            return self.go_on_to_next(true, now);
        }
        self.last_step = Some((Step::Delete, After::Untold));
        Step::Look(Duration::ZERO)
    }

    /// Whether a file with this metadata is still the one that we hold.
    pub fn may_delete(&self, metadata: &Metadata) -> bool {
        self.is_unchanged(metadata)
    }

    /// The server will not give the file, though it lists it. Some do so once it has been read. `None` is a failure.
    pub fn was_withheld(&mut self, habits: &mut Habits, now: Now) -> Option<Step> {
        if self.seen.is_assumed && !self.reads.is_empty() {
            self.was_handed_out(self.seen.count > 1, habits);
            (habits.has_handed_out, self.seen) = (true, Sighting::default());
            return Some(self.go_on_to_next(true, now));
        }
        if let Some(last) = self.reads.len().checked_sub(1).filter(|_| !habits.keeps_files()) {
            self.was_handed_out(false, habits);
            habits.has_handed_out = true;
            if !self.has_gained {
                return Some(Step::Done(Ending::Held));
            }
            self.remember(last, false, habits);
        }
        let is_held =
            self.entry.collected.as_ref().is_some_and(|file| !file.stays && self.is_unchanged(&file.metadata));
        // Without a size, what it now withholds could be a new file.
        let is_known = self.has_gained || self.seen.metadata.size.is_some();
        (is_held && is_known && !self.has_undecided()).then(|| self.finish(habits))
    }

    pub fn is_folder(&mut self, now: Now) -> Step {
        self.pass(Why::Folder, None, now);
        Step::Done(Ending::Folder)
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

fn shortfall(read: &Read, size: u64) -> String {
    format!("{} bytes came where the server gave its size as {size}", read.content.bytes)
}

impl Policy {
    /// Whether a file with the ledger's size and time must have the ledger's content.
    pub fn recognises(&self, file: &Collected, habits: &Habits, now: Now) -> bool {
        let is_told_apart = habits.trusts_time(&file.metadata)
            && (file.stays || habits.keeps_files())
            && file.checked - file.first_seen >= habits.time_step();
        let is_spared = file.bytes > LARGE && (0..DAY).contains(&(now.second - file.checked));
        // What is to be deleted is always read first.
        self.verify != Verify::Read && !self.deletes && file.metadata.size.is_some() && (is_told_apart || is_spared)
    }
}
