//! What a migration needs of the cluster. No other node is running meanwhile.

use super::{
    Cluster, Error, Reader, Result,
    database::Sql,
    rows,
    volumes::{self, Shape},
};
use crate::{
    batch::{Arrival, BatchNumber},
    repository::migration::{Counters, Standing},
};

impl Standing {
    pub(super) async fn read(sql: &Sql) -> Result<Self> {
        rows::parse(sql.row("SELECT standing FROM site", &[]).await?.try_get(0)?)
    }
}

impl Cluster {
    pub async fn standing(&self) -> Result<Standing> {
        self.database.read(|sql| async move { Standing::read(&sql).await }).await
    }

    /// It is fenced: a node that joins after the migration's lease has run out deletes its row.
    pub async fn set_standing(&self, standing: Standing) -> Result<()> {
        let node = self.lease.borrow().node;
        let set = self.database.durable(|sql| async move {
            sql.take_turn("nodes", b"").await?;
            let set = "UPDATE site SET standing = $1, added_key = NULL WHERE EXISTS (SELECT FROM nodes WHERE id = $2)";
            if sql.run(set, &[&rows::json(&standing), &node]).await? == 1 { Ok(()) } else { Err(Error::Fenced) }
        });
        set.await
    }

    pub async fn counters(&self) -> Result<Counters> {
        let read = self.database.read(|sql| async move {
            let Shape { volumes, doubt_before, last_number, rollovers, .. } = Shape::read(&sql, false).await?;
            let next_arrival = rows::arrival(&sql.row("SELECT last_value FROM arrivals", &[]).await?, 0)?;
            Ok(Counters { next_arrival, last_number, rollovers, volumes, doubt_before })
        });
        read.await
    }

    pub async fn set_counters(&self, counters: Counters) -> Result<()> {
        let Counters { next_arrival, last_number, rollovers, volumes, doubt_before } = &counters;
        let given = i64::from(*rollovers) * i64::from(BatchNumber::MAX) + i64::from(*last_number);
        let set = self.database.durable(|sql| async move {
            sql.run("SELECT setval('arrivals', $1), setval('numbers', $2)", &[&rows::key(*next_arrival), &given])
                .await?;
            sql.run("UPDATE site SET doubt_before = $1", &[&rows::key(*doubt_before)]).await?;
            volumes::write(&sql, volumes).await
        });
        set.await
    }

    /// What a restored database lists as garbage may have become a batch after the backup. It is kept, for `verify` to name.
    pub async fn forget_garbage(&self) -> Result<()> {
        self.database.durable(|sql| async move { sql.run("DELETE FROM garbage", &[]).await.map(drop) }).await
    }

    pub async fn reader_of(&self, arrival: Arrival) -> Result<Option<Reader>> {
        Ok(self.record(arrival).await?.map(|record| Reader::new(self, &record, None)))
    }
}
