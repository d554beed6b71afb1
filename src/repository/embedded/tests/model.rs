//! What the repository may hold, given what it has been asked and what it has acknowledged.

use super::*;
use std::collections::BTreeMap;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    Absent,
    Incomplete,
    Whole(Flags, VbqId),
}

pub const UNFINISHED: [Form; 2] = [Form::Absent, Form::Incomplete];

impl Form {
    pub fn of(batch: &Batch) -> Self {
        if batch.flags.has(Flags::INCOMPLETE) { Self::Incomplete } else { Self::Whole(batch.flags, batch.vbq) }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Expected {
    pub size: usize,
    /// One form after an acknowledgement; more while a change is under way, or if it failed.
    pub forms: Vec<Form>,
    /// Its bytes may have left without a `T` to show for it.
    pub in_doubt: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Model {
    pub batches: BTreeMap<String, Expected>,
    /// The values that the one note may have.
    pub note: Vec<Option<String>>,
}

pub const NOTE: &str = "note";

impl Model {
    pub fn batch(&mut self, batch: &Batch) -> &mut Expected {
        self.batches.entry(batch.id.to_string()).or_default()
    }

    /// Allows whatever `other` allows, too.
    pub fn or(mut self, other: &Self) -> Self {
        for (name, theirs) in &other.batches {
            let begun = || Expected { forms: UNFINISHED.into(), ..theirs.clone() };
            let ours = self.batches.entry(name.clone()).or_insert_with(begun);
            ours.forms.extend(&theirs.forms);
            ours.in_doubt &= theirs.in_doubt;
        }
        self.note.extend(other.note.iter().cloned());
        self
    }

    /// Takes what a repository holds, once it has been checked, as all that is allowed.
    pub async fn narrow(&mut self, bench: &Bench) {
        self.batches.values_mut().for_each(|expected| expected.forms = vec![Form::Absent]);
        for batch in bench.batches().await {
            let form = Form::of(&batch);
            self.batch(&batch).forms = if form == Form::Incomplete { UNFINISHED.into() } else { vec![form] };
        }
        self.note = vec![bench.repository.note(NOTE.into()).await.unwrap()];
    }

    /// The first way in which a repository differs from the model.
    pub async fn check(&self, bench: &Bench) -> Result<(), String> {
        let found = bench.batches().await;
        if let Some(stranger) = found.iter().find(|batch| !self.batches.contains_key(batch.id.as_str())) {
            return Err(format!("{} was never added", stranger.id));
        }
        for (name, expected) in &self.batches {
            let batch = found.iter().find(|batch| batch.id.as_str() == name);
            let form = batch.map_or(Form::Absent, Form::of);
            if !expected.forms.contains(&form) {
                return Err(format!("{name} is {form:?}, not one of {:?}", expected.forms));
            }
            let Some(batch) = batch else { continue };
            let offered = bench.claim(name, to("CHECK")).await;
            let broken = match (form, offered.batch(0)) {
                (Form::Whole(..), _) if bench.read(name).await.ok() != Some(data(name, expected.size)) => {
                    "is cut short"
                }
                (Form::Incomplete, _) if batch.flags.has(Flags::REQUESTABLE) => "is partial and requestable",
                (_, Some(_)) if batch.flags.has(Flags::TRANSMITTED) => "is offered again",
                (_, Some(batch)) if expected.in_doubt && !batch.possible_repeat => "is not marked as a possible repeat",
                (_, None) if FlagFilter::SENDABLE.admits(batch.flags) && offered.passed().in_use == 0 => {
                    "is not offered"
                }
                _ => continue,
            };
            return Err(format!("{name} {broken}"));
        }
        let note = bench.repository.note(NOTE.into()).await.unwrap();
        if self.note.contains(&note) {
            Ok(())
        } else {
            Err(format!("the note is {note:?}, not one of {:?}", self.note))
        }
    }
}
