//! One seed: a few days of files in both directions, and what must be true afterwards.

use super::{
    Rule, Totals,
    habits::{Habits, HandsOut, Namesakes},
    server::{File, Server},
    site::{Site, settings},
};
use crate::{
    batch::{Batch, Flags, Name},
    clock::Clock,
    odf,
    repository::{Note, simulated::Dice},
};
use std::sync::Arc;

const HARD_CALLS: usize = 5;
const CALM_CALLS: usize = 4;
const NAMES: [&str; 4] = ["ach", "pay.txt", "PAY.TXT", "remit"];

pub struct Trial {
    dice: Dice,
    server: Server,
    remote: Arc<odf::Server>,
    without: Option<Rule>,
    /// Whether a crash reopens the repository, which is slow, or only drops all that the call had in hand.
    reopens: bool,
    /// The partner's files for us, ours for it, and other people's in its drop folder.
    incoming: Vec<File>,
    outgoing: Vec<(Batch, Vec<u8>)>,
    foreign: Vec<File>,
    made: usize,
}

fn demand(holds: bool, what: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(what()) }
}

fn is_whole(batch: &Batch) -> bool {
    batch.flags.has(Flags::COLLECTED) && !batch.flags.has(Flags::INCOMPLETE)
}

fn name_of(file: &File) -> &str {
    crate::transport::split(&file.path).1
}

fn label(data: &[u8]) -> String {
    format!("{:.8} ({} bytes)", String::from_utf8_lossy(data), data.len())
}

impl Trial {
    pub fn new(seed: u64, without: Option<Rule>) -> Self {
        let mut dice = Dice(seed.wrapping_mul(0x2545_F491_4F6C_DD1D));
        let habits = Habits::choose(&mut dice);
        let keywords = [
            (habits.we_delete, "RECV_DELETE=YES"),
            (habits.we_use_suffix, "SEND_TEMP_SUFFIX=.tmp"),
            (habits.we_hold, "IN_DOUBT=HOLD"),
            (habits.we_read_back && without != Some(Rule::CheckWhatWasSent), "SEND_VERIFY=READ"),
            (without == Some(Rule::Settle), "RECV_SETTLE=0"),
            (without == Some(Rule::PassOverTemporaryNames), "TEMP_SUFFIXES=NONE"),
            (without == Some(Rule::CheckWhatWasRead), "RECV_VERIFY=NO"),
            (without == Some(Rule::CheckWhatWasSent), "SEND_VERIFY=NO"),
            (without == Some(Rule::OverwriteNothing), "SEND_OVERWRITE=YES"),
        ];
        let keywords = Vec::from_iter(keywords.into_iter().filter_map(|(is_set, keyword)| is_set.then_some(keyword)));
        let name: Name = format!("R{}", seed % 10_000_000).parse().unwrap();
        let remote = format!("NAME={name} TYPE=FTP_SERVER &IPADDR=h\n{}", keywords.join("\n"));
        let remote = settings(&remote).servers[&name].clone();
        let mut server = Server::new(habits, Dice(!dice.0), Clock::skipping("2026-01-05T07:00Z"));
        server.hides_gaps = without == Some(Rule::ReportCutListings);
        let (reopens, (incoming, outgoing, foreign, made)) = (dice.below(10) == 0, Default::default());
        Self { dice, server, remote, without, reopens, incoming, outgoing, foreign, made }
    }

    /// Content that no other file has or begins with. Many files have the same size.
    fn content(&mut self, may_be_large: bool) -> Vec<u8> {
        self.made += 1;
        let length = match self.dice.below(30) {
            0 if may_be_large => 600_000,
            ..15 => 500,
            _ => 100 + self.dice.below(2000),
        };
        let mut data = format!("file{:04}", self.made).repeat(length / 8 + 1).into_bytes();
        data.truncate(length);
        data
    }

    fn file(&mut self, path: &str, grows_for: i64) -> File {
        File {
            path: self.server.spelt(path),
            data: self.content(false),
            written: (self.server.now(), grows_for),
            is_closed: true,
        }
    }

    /// What the partner and our own users do between two calls.
    async fn pass_time(&mut self, site: &Site, brings_files: bool) {
        let habits = self.server.habits.clone();
        self.server.clock.advance([3, 20, 300, 90_000][self.dice.below(4)] + if brings_files { 0 } else { 30 });
        {
            let (state, sweeps) = (&mut *self.server.state.lock(), self.dice.below(3) == 0);
            state.files.retain(|file| file.is_closed || habits.keeps_fragments);
            let is_due = |file: &mut File| {
                let is_all = file.is_closed || self.outgoing.iter().any(|(_, data)| *data == file.data);
                sweeps && is_all && file.path.starts_with("/in/") && !file.path.to_lowercase().ends_with(".tmp")
            };
            state.taken.extend(state.files.extract_if(.., is_due));
        }
        let collected = site.batches(&self.remote.name).await;
        for _ in 0..if brings_files { self.dice.below(4) } else { 0 } {
            let (name, grows_for) = (NAMES[self.dice.below(NAMES.len())], self.dice.below(20) as i64);
            let is_written = habits.has_writer && self.dice.below(3) == 0;
            let file = self.file(&format!("/out/{name}"), if is_written { grows_for } else { 0 });
            let state = &mut *self.server.state.lock();
            let namesake = state.files.iter().position(|other| other.path == file.path);
            let is_held = |at: &usize| collected.iter().any(|it| is_whole(&it.0) && it.1 == state.files[*at].data);
            match (namesake, namesake.filter(is_held)) {
                (None, _) => state.files.push(file.clone()),
                (_, Some(old)) if habits.hands_out == HandsOut::Never => state.files[old] = file.clone(),
                // A server that keeps namesakes apart shows only whole ones.
                _ if habits.namesakes != Namesakes::Never && !habits.has_writer => state.files.push(file.clone()),
                _ => continue,
            }
            self.incoming.push(file);
        }
        if brings_files && !habits.is_mailbox && habits.longest_listing > 2 && self.dice.below(8) == 0 {
            let stalled = self.file(&format!("/out/half{}.filepart", self.made), 0);
            self.server.state.lock().files.push(stalled);
        }
        for _ in 0..if brings_files { self.dice.below(3) } else { 0 } {
            let (name, data) = (NAMES[self.dice.below(NAMES.len())], self.content(true));
            self.outgoing.push((site.add(&self.remote.name, name, &data).await, data));
        }
        if brings_files && habits.shows_drop_folder() && !habits.is_mailbox && self.dice.below(4) == 0 {
            let name = NAMES[self.dice.below(NAMES.len())];
            let mut theirs = self.file(&format!("/in/{name}"), 0);
            theirs.data.resize(3000, b'-');
            let state = &mut *self.server.state.lock();
            let is_open = |(batch, _): &(Batch, _)| {
                batch.name().eq_ignore_ascii_case(name) && batch.flags.has(Flags::REQUESTABLE)
            };
            // Where it can be neither measured nor read, a file in the place of our own fragment passes for that.
            let may_pass = !habits.gives_back || habits.hands_out != HandsOut::Never;
            if state.files.iter().all(|other| other.path != theirs.path) && !(may_pass && collected.iter().any(is_open))
            {
                state.files.push(theirs.clone());
                self.foreign.push(theirs);
            }
        }
    }

    async fn take_rule_out(&self, site: &Site) {
        let remote = &self.remote.name;
        match self.without {
            Some(Rule::KeepLedger) => site.change_notes(format!("collected {remote} "), |_| None).await,
            Some(Rule::RecordEachSend) => site.change_notes(format!("sending {remote} "), |_| None).await,
            Some(Rule::RecordEachRead) => {
                let unmarked = |entry: &str| Some(entry.replace("\"unfinished\"", "\"other\""));
                site.change_notes(format!("collected {remote} "), unmarked).await;
            }
            Some(Rule::TrustOnlyWhatWasSeen) => {
                let trusting = r#"{"address":"h:21","has_kept":true,"has_other_times":true,"time_step":2}"#;
                let note = Note { key: format!("habits {remote}"), value: Some(trusting.into()) };
                site.repository().keep_note(note).await.unwrap();
            }
            _ => {}
        }
    }

    /// Whether the call was clean, or `None` if we crashed in it.
    async fn call(&mut self, site: &mut Site, is_hard: bool, totals: &mut Totals) -> Option<bool> {
        self.take_rule_out(site).await;
        let odds = if is_hard { [0, 10, 30, 100][self.dice.below(4)] } else { 0 };
        let cuts_power = self.reopens && is_hard && self.dice.below(2) == 0;
        if cuts_power {
            site.disk.fail_after(self.dice.below(60) as u64);
        }
        *self.server.disk.lock() = site.disk.clone();
        {
            let state = &mut *self.server.state.lock();
            (state.odds, state.is_connected) = (odds, true);
            state.dialog.push("--- a call".into());
        }
        let (clean, disk) = {
            let mut call = Box::pin(site.call(&self.remote, &self.server, self.dice.below(5) == 0));
            let clean = tokio::select! {
                biased;
                () = self.server.crash.notified() => None,
                clean = &mut call => Some(clean),
            };
            let clean = clean.filter(|_| !site.disk.has_failed());
            let mut dice = Dice(self.dice.0);
            let crashed = (cuts_power || clean.is_none() && self.reopens).then(|| match self.dice.below(2) {
                0 => site.disk.after_kill(),
                _ => site.disk.after_power_cut(|| dice.below(2) == 0),
            });
            (clean, crashed)
        };
        if let Some(disk) = disk {
            *site = Site::open(disk, site.shown.clone()).await;
        }
        (totals.calls, totals.crashes) = (totals.calls + 1, totals.crashes + usize::from(clean.is_none()));
        clean
    }

    pub async fn run(mut self, site: &mut Site, totals: &mut Totals) -> Result<(), String> {
        site.shown.lock().clear();
        let outcome = self.calls(site, totals).await;
        let state = self.server.state.lock();
        (totals.steps, totals.faults) = (totals.steps + state.steps, totals.faults + state.faults);
        let (habits, said) = (&self.server.habits, site.shown.lock().join("\n"));
        outcome.map_err(|broken| format!("{broken}\n{habits:?}\n{}\n{said}", state.dialog.join("\n")))
    }

    async fn calls(&mut self, site: &mut Site, totals: &mut Totals) -> Result<(), String> {
        let mut before_last = 0;
        for call in 0..HARD_CALLS + CALM_CALLS {
            self.pass_time(site, call < HARD_CALLS).await;
            let (began, batches) = (self.server.now(), site.batches(&self.remote.name).await);
            let is_ready = |file: &&File| {
                file.written.0 + file.written.1 <= began && self.incoming.iter().any(|it| it.data == file.data)
            };
            let ready = Vec::from_iter(self.server.state.lock().files.iter().filter(is_ready).cloned());
            let is_waiting = |batch: &&(Batch, _)| crate::batch::FlagFilter::SENDABLE.admits(batch.0.flags);
            let waiting = Vec::from_iter(batches.iter().filter(is_waiting).map(|(batch, _)| batch.arrival));
            before_last = site.shown.lock().len();
            if self.call(site, call < HARD_CALLS, totals).await != Some(true) {
                continue;
            }
            let batches = site.batches(&self.remote.name).await;
            for file in ready {
                let is_held = batches.iter().any(|(batch, data)| is_whole(batch) && *data == file.data);
                demand(is_held, || format!("a clean call left {}", label(&file.data)))?;
            }
            for (batch, data) in batches.iter().filter(|(batch, _)| waiting.contains(&batch.arrival)) {
                demand(batch.flags.has(Flags::TRANSMITTED), || format!("a clean call did not send {}", label(data)))?;
            }
        }
        let (batches, shown) = (site.batches(&self.remote.name).await, site.shown.lock().clone());
        let is_warning = |line: &&String| line.starts_with("CMB048I") || line.split(' ').next().unwrap().ends_with('W');
        let warnings = |from: usize| Vec::from_iter(shown[from..].iter().filter(is_warning).map(String::as_str));
        self.check_collecting(&batches, &warnings(0), &warnings(before_last), totals)?;
        let doubts = site.repository().notes("doubt ".into(), 10_000).await.unwrap();
        let doubts = Vec::from_iter(doubts.iter().filter_map(|(key, _)| key.split(' ').nth(1)?.parse().ok()));
        self.check_sending(&batches, &warnings(0), &doubts, totals)
    }

    fn check_collecting(
        &self,
        batches: &[(Batch, Vec<u8>)],
        warnings: &[&str],
        last_warnings: &[&str],
        totals: &mut Totals,
    ) -> Result<(), String> {
        let (state, habits) = (self.server.state.lock(), &self.server.habits);
        for (_, data) in batches.iter().filter(|(batch, _)| is_whole(batch)) {
            let is_a_file = self.incoming.iter().any(|file| file.data == *data);
            demand(is_a_file, || format!("a part counts as a whole batch: {}", label(data)))?;
        }
        for file in &self.incoming {
            let copies = batches.iter().filter(|(batch, data)| is_whole(batch) && *data == file.data).count();
            let (name, what) = (name_of(file), label(&file.data));
            let is_named = |line: &&str| line.contains(&format!(": {name}"));
            demand(copies <= 1, || format!("{what} was collected twice"))?;
            if copies == 1 {
                totals.collected += 1;
            } else if state.files.iter().any(|there| there.data == file.data) {
                totals.left += 1;
                demand(!habits.lets_all_be_collected(), || format!("{what} is never collected"))?;
                let is_told = last_warnings.iter().any(|line| is_named(line) || line.contains("not complete"));
                demand(is_told, || format!("{what} is left in silence"))?;
            } else {
                totals.named += 1;
                demand(habits.hands_out != HandsOut::Never, || format!("we deleted {what}, which we do not have"))?;
                demand(warnings.iter().any(is_named), || format!("{what} was lost in silence"))?;
            }
        }
        Ok(())
    }

    fn check_sending(
        &self,
        batches: &[(Batch, Vec<u8>)],
        warnings: &[&str],
        doubts: &[u64],
        totals: &mut Totals,
    ) -> Result<(), String> {
        let (state, habits) = (self.server.state.lock(), &self.server.habits);
        let in_folder = Vec::from_iter(state.files.iter().filter(|file| file.path.starts_with("/in/")));
        let is_named = |file: &&&File| !file.path.to_lowercase().ends_with(".tmp");
        let delivered = Vec::from_iter(in_folder.iter().filter(is_named).copied().chain(&state.taken));
        for file in &self.foreign {
            let is_kept = delivered.iter().any(|there| there.data == file.data);
            demand(is_kept, || format!("someone else's {} was destroyed", label(&file.data)))?;
        }
        for (sent, data) in &self.outgoing {
            let batch = &batches.iter().find(|(batch, _)| batch.arrival == sent.arrival).unwrap().0;
            let (copies, what) = (delivered.iter().filter(|file| file.data == *data).count(), label(data));
            let about = Vec::from_iter(warnings.iter().filter(|line| line.contains(&format!("#{}", batch.number))));
            let says = |words: &str| about.iter().any(|line| line.to_lowercase().contains(words));
            let allowed = if habits.we_hold || !says("possible repeat") { 1 } else { 2 };
            demand(copies <= allowed, || format!("{what} was delivered {copies} times"))?;
            if batch.flags.has(Flags::TRANSMITTED) {
                demand(copies > 0 || says("could not be checked"), || format!("{what} is flagged T, and not there"))?;
                (totals.sent, totals.repeated) = (totals.sent + 1, totals.repeated + usize::from(copies > 1));
            } else if batch.flags.has(Flags::NONTRANSMITTABLE) {
                totals.held += 1;
                demand(doubts.contains(&batch.arrival.0), || format!("{what} is held in silence"))?;
            } else {
                totals.unsent += 1;
                demand(copies == 0 || !about.is_empty(), || format!("{what} arrived in silence"))?;
                let is_hindered = habits.we_use_suffix && !habits.renames || !habits.gives_back;
                demand(is_hindered && !about.is_empty(), || format!("{what} is never sent"))?;
            }
            let has_part =
                in_folder.iter().any(|file| (8..data.len()).contains(&file.data.len()) && data.starts_with(&file.data));
            demand(!has_part || !about.is_empty(), || format!("a part of {what} is left in silence"))?;
        }
        Ok(())
    }
}
