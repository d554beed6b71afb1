//! Keeping which VBQ and VLF are current and allocated, and what each holds.

use super::{Cluster, Result, database::Sql, rows};
use crate::{
    batch::{Arrival, BatchNumber, VbqId},
    odf::Storage,
    repository::{
        Status, Volume, VolumeStatus,
        entry::Volumes,
        volume::{Space, Turn},
    },
};
use std::collections::HashMap;

/// Within this many bytes of a rotation, what the files hold is read afresh.
const NEAR: i64 = 4 << 20;

/// What a transfer needs of the row of `site`.
pub struct Site {
    pub volumes: Volumes,
    pub doubt_before: Arrival,
}

impl Site {
    /// No file is allocated or deallocated until this transaction ends. It comes before any row is locked.
    pub async fn read(sql: &Sql) -> Result<Self> {
        Self::of(&sql.row("SELECT volumes, doubt_before FROM site_now(false)", &[]).await?)
    }

    fn of(row: &tokio_postgres::Row) -> Result<Self> {
        Ok(Self { volumes: rows::parse(row.try_get(0)?)?, doubt_before: rows::arrival(row, 1)? })
    }
}

/// The repository as a whole. It is slow to read while a long transaction, such as a dump, keeps old rows of `usage`.
#[derive(Clone, Default)]
pub struct Shape {
    pub volumes: Volumes,
    pub doubt_before: Arrival,
    pub batches: u32,
    pub last_number: u32,
    pub rollovers: u32,
    used: HashMap<String, u64>,
}

impl Shape {
    /// As [`Site::read`]. A transaction that is `alone` may allocate and deallocate.
    pub async fn read(sql: &Sql, alone: bool) -> Result<Self> {
        let query = "SELECT volumes, doubt_before, last_value, u.* FROM site_now($1), numbers, (
            SELECT coalesce(sum(batches), 0)::int, coalesce(json_object_agg(volume, bytes)::text, '{}')
            FROM (SELECT volume, sum(batches) AS batches, sum(bytes) AS bytes FROM usage GROUP BY volume) s) u";
        let row = sql.row(query, &[&alone]).await?;
        let (given, numbers) = (row.try_get::<_, i64>(2)?, i64::from(BatchNumber::MAX));
        let rollovers = (given - 1).max(0) / numbers;
        let Site { volumes, doubt_before } = Site::of(&row)?;
        Ok(Self {
            volumes,
            doubt_before,
            batches: row.try_get::<_, i32>(3)?.cast_unsigned(),
            last_number: (given - rollovers * numbers) as u32,
            rollovers: rollovers as u32,
            used: rows::parse(row.try_get(4)?)?,
        })
    }

    pub fn space<'a>(&'a self, storage: &'a Storage) -> Space<'a, impl Fn(Volume) -> u64> {
        Space { storage, volumes: &self.volumes, used: |volume| self.used(volume) }
    }

    fn used(&self, volume: Volume) -> u64 {
        self.used.get(&volume.to_string()).copied().unwrap_or(0)
    }
}

pub async fn write(sql: &Sql, volumes: &Volumes) -> Result<()> {
    sql.run("UPDATE site SET volumes = $1", &[&rows::json(volumes)]).await.map(drop)
}

impl Cluster {
    pub(super) async fn refresh_shape(&self) -> Result<Shape> {
        let shape = self.database.read(|sql| async move { Shape::read(&sql, false).await }).await?;
        self.shape.lock().clone_from(&shape);
        Ok(shape)
    }

    /// Makes the next file current, if the one that `current` picks has filled and no other node has seen to it.
    /// Returns the volumes after that, and the file that was current with its turn.
    pub(super) async fn rotate(&self, sql: &Sql, current: fn(&Volumes) -> Volume) -> Result<(Volumes, Volume, Turn)> {
        let (storage, mut volumes) = (&self.config.storage, Site::read(sql).await?.volumes);
        let current = current(&volumes);
        let turn_with = |change: i64| {
            let shape = self.shape.lock();
            let used = |volume| shape.used(volume).saturating_add_signed(change);
            Space { storage, volumes: &volumes, used }.turn(current)
        };
        let turn = match [-NEAR, NEAR].map(turn_with) {
            [least, most] if least == most && !matches!(least, Turn::To(_)) => least,
            _ => Shape::read(sql, false).await?.space(storage).turn(current),
        };
        let Turn::To(next) = turn else { return Ok((volumes, current, turn)) };
        volumes = rows::parse(sql.row("SELECT volumes FROM site FOR UPDATE", &[]).await?.try_get(0)?)?;
        if !volumes.is_current(current) {
            return Ok((volumes, current, Turn::Stay));
        }
        volumes.switch_to(next);
        write(sql, &volumes).await.map(|()| (volumes, current, turn))
    }

    pub async fn status(&self) -> Status {
        let shape = self.refresh_shape().await.unwrap_or_else(|_| self.shape.lock().clone());
        let Shape { batches, last_number, rollovers, ref volumes, .. } = shape;
        let (current, volumes) = ((volumes.vbq, volumes.vlf), shape.space(&self.config.storage).defined());
        Status { batches, last_number, rollovers, current, volumes }
    }

    pub fn is_deallocated(&self, vbq: VbqId) -> bool {
        self.shape.lock().volumes.deallocated.contains(&Volume::Vbq(vbq))
    }

    pub async fn allocate(&self, volume: Volume, make_current: bool) -> Result<(VolumeStatus, Option<Volume>)> {
        let allocate = self.database.durable(|sql| async move {
            let shape = Shape::read(&sql, true).await?;
            let (volumes, outcome) = shape.space(&self.config.storage).allocate(volume, make_current)?;
            write(&sql, &volumes).await.map(|()| (volumes, outcome))
        });
        let (volumes, outcome) = allocate.await?;
        self.shape.lock().volumes = volumes;
        Ok(outcome)
    }

    pub async fn deallocate(&self, volume: Volume, utilities: bool) -> Result<()> {
        self.settle_dropped().await?;
        let deallocate = self.database.durable(|sql| async move {
            let shape = Shape::read(&sql, true).await?;
            let holds = "SELECT FROM holds h WHERE (SELECT vbq FROM batches WHERE arrival = h.arrival) = $1 LIMIT 1";
            let in_use = !sql.rows(holds, &[&volume.to_string()]).await?.is_empty();
            let volumes = shape.space(&self.config.storage).deallocate(volume, in_use, utilities)?;
            write(&sql, &volumes).await.map(|()| volumes)
        });
        deallocate.await.map(|volumes| self.shape.lock().volumes = volumes)
    }
}
