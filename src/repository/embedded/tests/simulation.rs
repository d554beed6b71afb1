//! A seeded mix of overlapping uploads, sends and upkeep, with faults, against [`Model`].
//!
//! The disk is recorded before each change. Every such image is crashed in two ways and opened, and
//! must agree with the model as it stood before that step or after it.

use super::{
    model::{Expected, Form, Model, NOTE, UNFINISHED},
    *,
};
use crate::repository::simulated::Shortage;
use std::{
    io::ErrorKind,
    time::{Duration, Instant},
};

/// Small enough that VBQs rotate.
const CAPACITY: u64 = 600_000;
const SIZES: [usize; 8] = [0, 1, 700, 700, 70_000, 70_000, BLOCK, BLOCK + 900];

#[derive(Debug, Default)]
struct Tally {
    steps: u64,
    crashes: u64,
    failures: u64,
}

struct Simulation {
    dice: Dice,
    bench: Bench,
    /// The outcome of the present step, if it succeeds.
    model: Model,
    uploads: Vec<Upload>,
    sealed: Vec<Sealed>,
    claims: Vec<Claim>,
    /// With one, keys are rotated, and each crash may turn encryption off or on.
    key_file: Option<KeyFile>,
}

fn take<T>(dice: &mut Dice, from: &mut Vec<T>) -> Option<T> {
    (!from.is_empty()).then(|| from.remove(dice.below(from.len())))
}

impl Simulation {
    async fn begin(&mut self) -> Result<()> {
        let (name, size) = (format!("b{}", self.model.batches.len()), SIZES[self.dice.below(SIZES.len())]);
        self.model.batches.insert(name.clone(), Expected { size, forms: UNFINISHED.into(), in_doubt: false });
        let mut upload = self.bench.repository.begin(label(&name)).await?;
        upload.write(&data(&name, size)).await?;
        if size >= BLOCK {
            // Its block is being written on another thread, which would make the run unrepeatable.
            return self.seal(upload).await;
        }
        self.uploads.push(upload);
        Ok(())
    }

    async fn seal(&mut self, upload: Upload) -> Result<()> {
        let (sealed, stored) = upload.seal().await;
        if stored.is_err() {
            return self.bench.repository.abandon(vec![sealed]).await.and(stored);
        }
        self.sealed.push(sealed);
        Ok(())
    }

    async fn finish_upload(&mut self) -> Result<()> {
        if let Some(upload) = take(&mut self.dice, &mut self.uploads) {
            self.seal(upload).await?;
        }
        let Some(part) = take(&mut self.dice, &mut self.sealed) else { return Ok(()) };
        let (repository, expected) = (&self.bench.repository, self.model.batch(part.batch()));
        match self.dice.below(10) {
            0 => repository.abandon(vec![part]).await.map(drop),
            1 => {
                expected.forms = vec![Form::Absent];
                repository.discard(vec![part]).await
            }
            _ => {
                expected.forms = vec![Form::of(part.batch())];
                repository.commit(vec![part], Vec::new()).await.map(drop)
            }
        }
    }

    async fn start_send(&mut self) -> Result<()> {
        let selection = Selection { filter: FlagFilter::SENDABLE, ..named("*") };
        let mut claim = self.bench.repository.claim(selection, to("ONE"), 1 + self.dice.below(2), |_| true).await?;
        assert!(!claim.batches().any(|batch| self.is_held(batch)), "two senders have one batch");
        claim.start().await?;
        claim.batches().for_each(|batch| self.model.batch(batch).in_doubt = true);
        self.claims.push(claim);
        Ok(())
    }

    async fn finish_send(&mut self) -> Result<()> {
        let Some(claim) = take(&mut self.dice, &mut self.claims) else { return Ok(()) };
        if self.dice.below(4) == 0 {
            claim.release(true).await;
            return Ok(());
        }
        for (place, batch) in claim.batches().enumerate() {
            let (mut reader, mut sent) = (claim.reader(place).unwrap(), Vec::new());
            while let Some(block) = reader.next().await? {
                sent.extend(block);
            }
            let expected = self.model.batch(batch);
            assert!(sent == data(batch.id.as_str(), expected.size));
            (expected.forms, expected.in_doubt) =
                (vec![Form::Whole(batch.flags | Flags::TRANSMITTED, batch.vbq)], false);
        }
        claim.delivered(Vec::new()).await
    }

    fn is_held(&self, batch: &Batch) -> bool {
        let arriving = self.uploads.iter().map(Upload::batch).chain(self.sealed.iter().map(|part| part.batch()));
        arriving.chain(self.claims.iter().flat_map(Claim::batches)).any(|held| held.arrival == batch.arrival)
    }

    /// Erases, moves or flags some batches. Those in use must stay as they are.
    async fn change_some(&mut self) -> Result<()> {
        let mut chosen = self
            .bench
            .repository
            .pages(Selection::new(MailboxPattern::ALL, BidPattern::Any))
            .next()
            .await?
            .unwrap_or_default();
        chosen.retain(|_| self.dice.below(3) == 0);
        let (kind, target) = (self.dice.below(3), vbq(1 + self.dice.below(3) as u8));
        let toggle =
            |flags: Flags| flags.without(Flags::of("TE")) | Flags::EXTRACTED.when(!flags.has(Flags::EXTRACTED));
        for batch in &chosen {
            let form = match Form::of(batch) {
                _ if self.is_held(batch) => continue,
                _ if kind == 0 => Form::Absent,
                Form::Whole(flags, _) if kind == 1 => Form::Whole(flags, target),
                Form::Whole(flags, vbq) => Form::Whole(toggle(flags), vbq),
                _ => continue,
            };
            self.model.batch(batch).forms = vec![form];
        }
        let (repository, chosen) = (&self.bench.repository, arrivals(&chosen));
        match kind {
            0 => repository.erase(chosen, |_| true).await.map(drop),
            1 => repository.move_to(chosen, target).await.map(drop),
            _ => repository.change_idle_flags(chosen, toggle).await.map(drop),
        }
    }

    /// No batch may look any different afterwards.
    async fn change_keys(&mut self) -> Result<()> {
        let repository = &self.bench.repository;
        if self.bench.keys().current().is_some() && self.dice.below(3) > 0 {
            repository.add_key().await?;
        }
        repository.apply_key(unwatched()).await.map(drop)
    }

    async fn step(&mut self) -> Result<()> {
        if self.key_file.is_some() && self.dice.below(6) == 0 {
            return self.change_keys().await;
        }
        match self.dice.below(24) {
            0..2 => self.begin().await,
            2..8 => {
                self.begin().await?;
                self.finish_upload().await
            }
            8 => match take(&mut self.dice, &mut self.uploads) {
                Some(upload) => self.seal(upload).await,
                None => Ok(()),
            },
            9 => self.finish_upload().await,
            10..12 => self.start_send().await,
            12..14 => self.finish_send().await,
            14..18 => self.change_some().await,
            18..20 => self.bench.repository.compact().await.map(drop),
            20..22 => self.bench.compact_journal().await.map(drop),
            22 => {
                let value = Some(self.dice.below(100).to_string()).filter(|_| self.dice.below(4) > 0);
                self.model.note = vec![value.clone()];
                self.bench.repository.keep_note(Note { key: NOTE.into(), value }).await
            }
            _ => {
                self.bench.log(self.dice.below(100) as i64, "logged");
                self.bench.repository.erase_log(jiff::Timestamp::from_second(50).unwrap()).await.map(drop)
            }
        }
    }

    /// Crashes, and goes on with what is left. The recovery's own changes are recorded too.
    async fn crash(self) -> Result<Self, String> {
        let Self { mut dice, bench, model, uploads, sealed, claims, key_file } = self;
        let [_, disk] = dice.crashes(&bench.disk);
        // What these write as they go must not reach the index, which outlives the crash.
        bench.disk.fail_after(1);
        drop((uploads, sealed, claims));
        disk.images();
        let keys = key_file.as_ref().map_or_else(Arc::default, |file| file.load(dice.below(3) == 0));
        let bench = bench.reopen_with(disk, keys).await.map_err(|error| error.to_string())?;
        Ok(Self { dice, bench, model, uploads: Vec::new(), sealed: Vec::new(), claims: Vec::new(), key_file })
    }

    async fn crash_each_image(&mut self, allowed: &Model, tally: &mut Tally) -> Result<(), String> {
        for image in self.bench.disk.images() {
            for disk in self.dice.crashes(&image) {
                let bench = Bench::keyed(disk, self.bench.keys()).await.map_err(|error| error.to_string())?;
                if self.dice.below(4) == 0 {
                    bench.repository.compact().await.map_err(|error| error.to_string())?;
                }
                allowed.check(&bench).await?;
                bench.problems().await.pop().map_or(Ok(()), Err)?;
                tally.crashes += 1;
            }
        }
        Ok(())
    }

    async fn checked_step(mut self, faults: bool, tally: &mut Tally) -> Result<Self, String> {
        let (before, faulty) = (self.model.clone(), faults && self.dice.below(4) == 0);
        match faulty.then(|| self.dice.below(6)) {
            Some(0..2) => self.bench.disk.fail_once(1 + self.dice.below(9) as u64, ErrorKind::Other),
            Some(2) => self.bench.disk.fill(),
            Some(_) => {
                let shortage = Shortage::ALL[self.dice.below(Shortage::ALL.len())];
                self.bench.disk.run_short(shortage, self.dice.below(4) as u64, self.dice.below(2) == 0);
            }
            None => {}
        }
        let outcome = self.step().await;
        self.bench.disk.mend();
        self.bench.disk.set_capacity(None);
        let stopped = self.bench.repository.embedded().store.files.writable().is_err();
        if stopped && !self.bench.disk.has_failed_a_sync() {
            return Err("writing has stopped, and no sync has failed".into());
        }
        let allowed = before.or(&self.model);
        self.crash_each_image(&allowed, tally).await?;
        match outcome {
            Err(error) if !faulty => return Err(error.to_string()),
            Err(_) => (self.model, tally.failures) = (allowed, tally.failures + 1),
            Ok(()) => {}
        }
        if stopped || self.dice.below(15) == 0 {
            self = self.crash().await?;
            self.crash_each_image(&self.model.clone(), tally).await?;
        }
        self.model.check(&self.bench).await?;
        self.model.narrow(&self.bench).await;
        tally.steps += 1;
        Ok(self)
    }
}

async fn simulate(
    seed: u64,
    steps: u32,
    left_out: Option<&'static str>,
    key_file: Option<KeyFile>,
    tally: &mut Tally,
) -> Result<(), String> {
    let keys = key_file.as_ref().map_or_else(Arc::default, |file| file.load(false));
    let bench = Bench::with_keys(SimulatedDisk::default(), Arc::new(TempDir::new().unwrap()), CAPACITY, keys);
    let (bench, model) = (bench.await.unwrap(), Model { note: vec![None], ..Model::default() });
    left_out.inspect(|name| bench.disk.ignore_syncs(name));
    bench.disk.images();
    let (uploads, sealed, claims) = Default::default();
    let mut simulation = Simulation { dice: Dice(seed), bench, model, uploads, sealed, claims, key_file };
    for step in 0..steps {
        let checked = simulation.checked_step(left_out.is_none(), tally).await;
        simulation = checked.map_err(|broken| format!("seed {seed}, step {step}: {broken}"))?;
    }
    Ok(())
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap())
}

/// `SIMULATION_SECONDS` makes it go on through further seeds, from `SIMULATION_SEED`.
#[tokio::test]
async fn no_mix_of_work_and_faults_breaks_a_promise() {
    let seconds = setting("SIMULATION_SECONDS");
    let (end, steps) = (Instant::now() + Duration::from_secs(seconds.unwrap_or(0)), seconds.map_or(30, |_| 60));
    let (first, mut tally) = (setting("SIMULATION_SEED").unwrap_or(1), Tally::default());
    for seed in first.. {
        assert_eq!(simulate(seed, steps, None, None, &mut tally).await, Ok(()));
        assert_eq!(simulate(seed, steps, None, Some(KeyFile::new()), &mut tally).await, Ok(()), "encrypted");
        if Instant::now() >= end {
            return println!("seeds {first} to {seed}: {tally:?}");
        }
    }
}

#[tokio::test]
async fn the_simulation_fails_when_a_kind_of_sync_is_taken_out() {
    for (left_out, broken) in [
        ("jnl", &[".jnl is damaged", "not one of"][..]),
        ("seg", &[".seg is damaged", "is cut short"]),
        ("batch", &[".batch is damaged", "is cut short"]),
        ("log", &[".log is damaged"]),
        ("vcf", &["holds no journal", ".jnl is damaged", "not one of"]),
        ("vbq01", &["is damaged or missing", "is cut short"]),
    ] {
        let found = simulate(1, 60, Some(left_out), None, &mut Tally::default()).await;
        assert!(
            found.as_ref().is_err_and(|found| broken.iter().any(|sign| found.contains(sign))),
            "{left_out}: {found:?}"
        );
    }
}
