//! Batches on their way out. A claim is a hold under the node's lease, and both its start and its end are fenced.

use super::{
    Cluster, Reader, Result, STEP, Ticket,
    database::Sql,
    find::{self, Found},
    holds::Ending,
    notes,
    rows::{self, Record},
    volumes::Site,
};
use crate::{
    batch::{Arrival, Batch, Selection},
    repository::{Note, Passed, Purpose, entry::Phase},
};

/// A first look goes this far past what is wanted, for those that others have.
const SPARE: usize = 16;

pub struct Claim {
    cluster: Cluster,
    purpose: Purpose,
    records: Vec<Record>,
    /// None if it only looks, or has found nothing.
    ticket: Option<Ticket>,
    pub passed: Passed,
}

struct Wish<'a, F> {
    selection: &'a Selection,
    purpose: &'a Purpose,
    eligible: &'a F,
    ticket: Option<&'a Ticket>,
}

impl<F: Fn(&Batch) -> bool> Wish<'_, F> {
    /// Whether a batch can be had. If it is wanted and cannot, it is counted.
    fn admits(&self, Found { record, is_taken }: &Found, site: &Site, passed: &mut Passed) -> bool {
        if !self.selection.matches(&record.batch) || !(self.eligible)(&record.batch) {
            return false;
        }
        let offline = self.purpose.is_offline(&record.batch, &site.volumes);
        let in_use = record.phase == Phase::Collecting || *is_taken && self.purpose.yields(&record.batch);
        passed.offline += usize::from(offline);
        passed.in_use += usize::from(!offline && in_use);
        !offline && !in_use
    }

    /// Takes at most `room` of the next `size` batches. Returns them, those passed over, and where to go on from.
    async fn step(
        &self,
        sql: Sql,
        from: Arrival,
        size: usize,
        room: usize,
    ) -> Result<(Vec<Record>, Passed, Option<Arrival>)> {
        if self.ticket.is_some() {
            // Those who ask for the same would all go for the same row, and keep it locked against the one that got it.
            let Selection { mailbox, pattern, .. } = self.selection;
            sql.take_turn("holds", rows::json(&(mailbox, pattern)).as_bytes()).await?;
        }
        let site = Site::read(&sql).await?;
        let (found, rest) = find::scan(&sql, self.selection, from, size).await?;
        let (mut found, mut taken, mut passed) = (found.into_iter(), Vec::new(), Passed::default());
        while taken.len() < room && found.len() > 0 {
            let likely = found.by_ref().filter(|found| self.admits(found, &site, &mut passed)).take(room - taken.len());
            let likely = Vec::from_iter(likely.map(|found| found.record));
            let Some(ticket) = self.ticket else {
                taken.extend(likely);
                continue;
            };
            // Look again under the lock: another sender may have taken it, or finished with it, meanwhile.
            for locked in rows::lock(&sql, &Vec::from_iter(likely.iter().map(|record| record.batch.arrival))).await? {
                let now = Found { is_taken: locked.is_taken_from(ticket.id), record: locked.record };
                taken.extend(self.admits(&now, &site, &mut passed).then_some(now.record));
            }
        }
        if let Some(ticket) = self.ticket.filter(|_| !taken.is_empty()) {
            let batches = || taken.iter().map(|record| &record.batch);
            let arrivals = Vec::from_iter(batches().map(|batch| rows::key(batch.arrival)));
            let sole = Vec::from_iter(batches().map(|batch| self.purpose.needs_sole(batch)));
            let hold = "INSERT INTO holds SELECT $1, arrival, $2, sole FROM unnest($3::int8[], $4::bool[]) AS t (arrival, sole)";
            sql.run(hold, &[&ticket.id, &ticket.node, &arrivals, &sole]).await?;
        }
        taken.iter_mut().for_each(|record| record.batch.possible_repeat |= record.batch.arrival < site.doubt_before);
        Ok((taken, passed, rest))
    }
}

impl Cluster {
    pub async fn claim(
        &self,
        selection: Selection,
        purpose: Purpose,
        limit: usize,
        eligible: impl Fn(&Batch) -> bool,
    ) -> Result<Claim> {
        // A transmit-once batch must not be locked for a send that cannot be made.
        self.objects.outage.check_reading()?;
        self.settle_dropped().await?;
        let selection = self.resolve(selection).await?;
        let ticket = (!purpose.only_looks()).then(|| self.ticket()).transpose()?;
        let wish = Wish { selection: &selection, purpose: &purpose, eligible: &eligible, ticket: ticket.as_ref() };
        let (mut records, mut passed) = (Vec::new(), Passed::default());
        let (mut next, mut size) = (Some(Arrival(0)), limit.saturating_add(SPARE).min(STEP));
        while let Some(from) = next.filter(|_| records.len() < limit) {
            let room = limit - records.len();
            let step = |sql| wish.step(sql, from, size, room);
            let (taken, more, rest) = match purpose {
                Purpose::Inspect | Purpose::Read => self.database.read(step).await?,
                // `start` makes the holds durable before a byte leaves.
                Purpose::Send { .. } => self.database.tentative(step).await?,
                Purpose::Extract => self.database.durable(step).await?,
            };
            records.extend(taken);
            (passed.in_use, passed.offline) = (passed.in_use + more.in_use, passed.offline + more.offline);
            (next, size) = (rest, (4 * size).min(STEP));
        }
        let ticket = match ticket {
            Some(unused) if records.is_empty() => (unused.spent(), None).1,
            ticket => ticket,
        };
        Ok(Claim { cluster: self.clone(), purpose, records, ticket, passed })
    }
}

impl Claim {
    pub fn count(&self) -> usize {
        self.records.len()
    }

    pub fn batch(&self, place: usize) -> &Batch {
        &self.records[place].batch
    }

    pub fn reader(&self, place: usize) -> Option<Reader> {
        Some(Reader::new(&self.cluster, self.records.get(place)?, self.ticket.as_ref().map(Ticket::term)))
    }

    /// Passes the fence, and rewrites the records that `change` changes.
    async fn update(&self, sql: &Sql, ticket: &Ticket, change: impl FnMut(&mut Record) -> bool) -> Result<()> {
        let held = self.records.iter().map(|record| (record.batch.arrival, ticket.id));
        let mut records = rows::fence(sql, held.collect()).await?;
        records.retain_mut(change);
        rows::update(sql, &records).await
    }

    pub async fn start(&mut self) -> Result<()> {
        let (Purpose::Send { to, .. }, Some(ticket)) = (&self.purpose, &self.ticket) else { return Ok(()) };
        let (claim, first) = (&*self, self.records.first().map(|record| record.batch.arrival));
        let start = |sql| async move { claim.update(&sql, ticket, |record| record.begin_send(to, first)).await };
        self.cluster.database.durable(start).await
    }

    pub async fn delivered(mut self, notes: Vec<Note>) -> Result<()> {
        let Some(ticket) = self.ticket.take() else { return Ok(()) };
        let (claim, held, kept, now) = (&self, &ticket, &notes, self.cluster.config.clock.now());
        let flag = self.cluster.commit_point(|sql| async move {
            claim.update(&sql, held, |record| record.deliver(&claim.purpose, now)).await?;
            notes::write(&sql, kept).await?;
            rows::end_holds(&sql, &[held.id]).await
        });
        flag.await.map(|()| ticket.spent())
    }

    pub async fn release(self, maybe_delivered: bool) {
        // If this cannot be written, it is settled later, as a possible repeat.
        if let Some(ticket) = self.ticket
            && self.cluster.settle(ticket.id, Ending::Released { maybe_delivered }).await.is_ok()
        {
            ticket.spent();
        }
    }
}
