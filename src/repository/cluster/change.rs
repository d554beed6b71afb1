//! Changing and erasing stored batches.

use super::{
    Cluster, Result, STEP, garbage, notes,
    rows::{self, Locked},
    volumes::Site,
};
use crate::{
    batch::{Arrival, Batch, Flags},
    repository::{
        Changed, Note, digits, distinct,
        entry::{Phase, Volumes},
    },
};
use std::{collections::HashMap, mem};

impl Locked {
    /// Whether its data must stay where it is.
    pub fn is_pinned(&self, volumes: &Volumes) -> bool {
        !self.held.is_empty() || volumes.withholds(self.record.batch.vbq)
    }
}

impl Cluster {
    /// Changes the flags of those that are not `in_use`.
    async fn flag(
        &self,
        batches: &[Arrival],
        change: &impl Fn(Flags) -> Flags,
        in_use: fn(&Locked) -> bool,
    ) -> Result<Changed> {
        let flag = self.database.durable(|sql| async move {
            let (mut changed, mut records) = (Changed::default(), Vec::new());
            for locked in rows::lock(&sql, batches).await? {
                let (in_use, mut record) = (in_use(&locked), locked.record);
                let flags = change(record.batch.flags);
                if in_use {
                    changed.in_use.push(record.batch);
                } else if mem::replace(&mut record.batch.flags, flags) != flags {
                    changed.done.push(record.batch.clone());
                    records.push(record);
                }
            }
            rows::update(&sql, &records).await.map(|()| changed)
        });
        flag.await
    }

    pub async fn change_flags(&self, batches: Vec<Arrival>, change: impl Fn(Flags) -> Flags) -> Result<Vec<Batch>> {
        Ok(self.flag(&batches, &change, |locked| locked.record.phase == Phase::Collecting).await?.done)
    }

    pub async fn change_idle_flags(&self, batches: Vec<Arrival>, change: impl Fn(Flags) -> Flags) -> Result<Changed> {
        self.settle_dropped().await?;
        let mut changed = Changed::default();
        for step in distinct(batches).chunks(STEP) {
            changed.extend(self.flag(step, &change, |locked| !locked.held.is_empty()).await?);
        }
        Ok(changed)
    }

    pub async fn amend(
        &self,
        batches: Vec<Arrival>,
        change: impl Fn(&mut Batch) -> bool,
        notes: impl Fn(&[Batch]) -> Vec<Note>,
    ) -> Result<Option<Vec<Batch>>> {
        let (batches, change, notes) = (&distinct(batches), &change, &notes);
        let amend = self.database.durable(|sql| async move {
            let locked = rows::lock(&sql, batches).await?.into_iter();
            let mut locked =
                HashMap::<_, _>::from_iter(locked.map(|locked| (locked.record.batch.arrival, locked.record)));
            let amended = |arrival| {
                let mut record = locked.remove(arrival)?;
                (record.phase != Phase::Collecting && change(&mut record.batch)).then_some(record)
            };
            let Some(records) = batches.iter().map(amended).collect::<Option<Vec<_>>>() else { return Ok(None) };
            rows::update(&sql, &records).await?;
            let changed = Vec::from_iter(records.into_iter().map(|record| record.batch));
            notes::write(&sql, &notes(&changed)).await.map(|()| Some(changed))
        });
        amend.await
    }

    pub async fn revise(
        &self,
        batches: Vec<Arrival>,
        expected: Option<Note>,
        change: impl Fn(&mut Batch) -> bool,
        notes: impl Fn(&[Batch]) -> Vec<Note>,
    ) -> Result<Option<Vec<Batch>>> {
        let (batches, expected, change, notes) = (&distinct(batches), &expected, &change, &notes);
        let revise = self.database.durable(|sql| async move {
            let mut records = Vec::from_iter(rows::lock(&sql, batches).await?.into_iter().map(|locked| locked.record));
            if let Some(Note { key, value }) = expected
                && notes::lock(&sql, key).await? != *value
            {
                return Ok(None);
            }
            records.retain_mut(|record| record.phase != Phase::Collecting && change(&mut record.batch));
            rows::update(&sql, &records).await?;
            let changed = Vec::from_iter(records.into_iter().map(|record| record.batch));
            notes::write(&sql, &notes(&changed)).await.map(|()| Some(changed))
        });
        revise.await
    }

    pub async fn erase(&self, batches: Vec<Arrival>, still_wanted: impl Fn(&Batch) -> bool) -> Result<Changed> {
        self.settle_dropped().await?;
        let (mut changed, still_wanted) = (Changed::default(), &still_wanted);
        for step in distinct(batches).chunks(STEP) {
            self.go_on()?;
            let erase = self.database.durable(|sql| async move {
                let (site, mut changed, mut objects) = (Site::read(&sql).await?, Changed::default(), Vec::new());
                for locked in rows::lock(&sql, step).await? {
                    if !still_wanted(&locked.record.batch) {
                        continue;
                    }
                    if locked.is_pinned(&site.volumes) {
                        changed.in_use.push(locked.record.batch);
                    } else {
                        objects.extend(locked.record.object().map(|name| (name, locked.record.extent.length)));
                        changed.done.push(locked.record.batch);
                    }
                }
                for (key, new) in digits::of(&changed.done) {
                    notes::write(&sql, &[digits::added(notes::lock(&sql, &key).await?, key, &new)]).await?;
                }
                rows::delete(&sql, &Vec::from_iter(changed.done.iter().map(|batch| batch.arrival))).await?;
                garbage::add(&sql, objects, garbage::NOW).await.map(|()| changed)
            });
            changed.extend(erase.await?);
        }
        Ok(changed)
    }
}
