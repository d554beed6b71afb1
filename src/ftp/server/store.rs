//! STOR: an upload becomes a batch, and 226 is sent only once it is durable.

use super::{
    data_port::Endpoint,
    replies::{self, Broken, grouped, syntax},
    session::{Answer, Session},
};
use crate::{
    batch::{Chunk, Content, Flags, Format, Layout, Target},
    exchange::{Collection, Intake},
    ftp::wire::Reply,
    tls::Use,
};
use std::time::{Duration, Instant};

/// A killed client's two sockets close moments apart. After an upload that took a while, the control
/// connection is watched for as long again, within these bounds, while the data is being synced.
const WATCH: std::ops::Range<Duration> = Duration::from_millis(2)..Duration::from_millis(25);

impl Session {
    fn intake(&self, argument: &str) -> Result<Intake, Reply> {
        if argument.is_empty() {
            return Err(syntax("Missing the batch_ID parameter"));
        }
        let target: Target = self.below_here(argument).parse()?;
        let name = target.file_name().map_err(|_| syntax("User Batch ID contains wildcard or '&', '/', or '\\'."))?;
        let layout = match (self.content, self.remote.rifs, self.remote.kirn) {
            (Content::Binary, ..) | (_, false, _) => Layout::Bytes,
            (_, true, true) => Layout::LinesKept,
            (_, true, false) => Layout::Lines,
        };
        Ok(Intake {
            shorten: self.remote.rename,
            default_id: self.remote.default_id.clone(),
            carriage: Flags::FTP | Flags::MODE_STREAM | Flags::STRU_FILE,
            disposition: self.remote.disposition,
            keep_empty: self.remote.collect_empty,
            ..Intake::new(
                target.mailbox.unwrap_or(self.mailbox.clone()),
                name,
                Format { content: self.content, layout },
            )
        })
    }

    pub async fn store(&mut self, argument: &str) -> Answer {
        let endpoint = self.take_endpoint();
        let (intake, endpoint) = (self.intake(argument)?, endpoint?);
        let mut collection = self.visit.collect(intake).await.map_err(|refusal| replies::refused("STOR", &refusal))?;
        let (id, number) = (collection.batch().id.clone(), collection.batch().number);
        self.link.seat.doing(format!("STOR {} #{number}", collection.batch().mailbox));
        self.link
            .reply(Reply::new(150, format!("Opening data connection. Storing '{id}' as batch number {number}.")))
            .await;
        match self.receive(endpoint, &mut collection).await {
            Ok(()) => {
                let batches =
                    collection.commit(Vec::new()).await.map_err(|refusal| replies::refused("STOR", &refusal))?;
                let bytes = grouped(batches.iter().map(|batch| batch.bytes).sum());
                Ok(Reply::new(226, format!("Transfer complete. '{id}.#{number}' {bytes} bytes.")))
            }
            Err(Broken::Refused(refusal)) => Err(replies::refused("STOR", &collection.refuse(refusal).await)),
            Err(broken) => {
                collection.fail(broken.failure(), &broken.to_string()).await;
                Err(self.broke_off("STOR", &broken, Some(number)).await)
            }
        }
    }

    /// Returns when the data is synced and the client is known to have outlived it.
    async fn receive(&mut self, endpoint: Endpoint, collection: &mut Collection) -> Result<(), Broken> {
        let (mut data, limit) = (self.open_data(endpoint, Use::Upload).await?, self.remote.idle_time);
        data.strict = self.remote.require_close_notify;
        let (mut chunk, began) = (Chunk::default(), Instant::now());
        while self.link.during(limit, true, data.receive(&mut chunk.bytes)).await?? {
            collection.write(&chunk).await?;
        }
        let watch_until =
            Some(began.elapsed()).filter(|took| *took >= WATCH.start).map(|took| Instant::now() + took.min(WATCH.end));
        self.link.during(limit, true, data.finish_receiving()).await?;
        collection.end().await?;
        if let Some(until) = watch_until.filter(|until| *until > Instant::now()) {
            self.link.during(None, true, tokio::time::sleep_until(until.into())).await?;
        }
        self.link.confirm_alive().await
    }
}
