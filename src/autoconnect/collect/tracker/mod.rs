//! The rules for collecting one name at a partner: when to read it, and what to make of each read. No I/O.
//!
//! A [`Tracker`] is told what was seen and read. It answers with the next [`Step`], and with a [`Verdict`] on each read
//! once there is evidence for one. A read is whole if its file had settled and has the size that was given, or if a
//! second read some time later gives the same, or if the server has handed the file out and no size speaks against it.

mod terms;
mod verdicts;

pub use terms::{After, Ending, Now, Policy, Sighting, Step, Verdict};

use super::{
    content::{Content, Fit},
    habits::Habits,
    ledger::{Collected, Entry, Passed, Why},
};
use crate::{odf::Verify, transport::Metadata};
use std::time::Duration;

/// The most reads of one name in a row that settle nothing: where files stay, where that is not known, and where they
/// are handed out. Each may have been of another file in a queue that the listing does not show.
const MAX_READS: [usize; 3] = [4, 50, 1000];
/// The most of those that find the file longer.
const MAX_GROWTH: usize = 2;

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
    /// What became a whole batch begins with all of the ledger's content, and goes on.
    pub was_continued: bool,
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
            was_continued: false,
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

    /// Whether the next read is only to see that a file is the one that we have read before.
    pub fn reads_again(&self) -> bool {
        match self.reads.last() {
            Some(last) => {
                last.before.count == self.seen.count
                    && self.is_unchanged(&last.before.metadata)
                    && (last.repeats || self.reads.len() == 1)
            }
            None => self.entry.collected.as_ref().is_some_and(|file| self.is_unchanged(&file.metadata)),
        }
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

    fn is_unchanged(&self, metadata: &Metadata) -> bool {
        let before = &self.seen.metadata;
        before.size == metadata.size && (self.time_drifts || before.modified == metadata.modified)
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
        let is_put_again = policy.deletes && after == After::There(before.metadata.clone()) && !policy.settle.is_zero();
        // So has one that can be read, where the last was handed out and stayed listed.
        let was_handed_out = habits.has_handed_out && ledger.is_some_and(|file| !file.stays);
        if is_retimed && (is_put_again || was_handed_out) {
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
        let size = before.metadata.size.filter(|_| policy.verify != Verify::No);
        let fit = content.fit(size, policy.is_converted, habits.has_told_a_size);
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
                Step::Done(Ending::Lost(format!(
                    "deleting it removed {lost} more of that name; ask the partner for them"
                )))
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
        match self.earlier_reads < MAX_READS[1] {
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
        let most = MAX_READS[if habits.has_handed_out { 2 } else { usize::from(!habits.has_kept) }];
        if growth >= MAX_GROWTH || self.reads.len() >= most {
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
        (is_held && is_known && !self.has_undecided())
            .then(|| if self.has_gained { self.finish(habits) } else { Step::Done(Ending::Held) })
    }

    pub fn is_folder(&mut self, now: Now) -> Step {
        self.pass(Why::Folder, None, now);
        Step::Done(Ending::Folder)
    }
}
