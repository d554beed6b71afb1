//! STOR and STOU: an upload becomes one batch or several, and 226 is sent only once they are durable.

use super::{
    replies::{self, Broken, Shortfall, grouped, syntax},
    session::{Answer, Session},
};
use crate::{
    batch::{BatchId, Chunk, MAX_NAME, Scan, Target, unquoted},
    exchange::{Account, Collection, Intake, Refusal, Unacknowledged},
    ftp::wire::{Data, Decoder, Malformed, Reply},
    odf::ShortOfAllo,
    tls::Use,
};
use std::time::{Duration, Instant};

/// A killed client's two sockets close moments apart. After an upload that took a while, the control
/// connection is watched for as long again, within these bounds, while the data is being synced.
const WATCH: std::ops::Range<Duration> = Duration::from_millis(2)..Duration::from_millis(25);
/// How long a client that should have nothing more to send is given to close.
const CLOSING_TIME: Duration = Duration::from_millis(250);

/// What the end of an upload's data showed.
struct DataEnd {
    lacked_close_notify: bool,
    /// A sign that it was cut short, which is too weak to refuse it.
    doubt: Option<String>,
}

impl Session {
    /// ALLO reserves nothing, but its size can show that an upload was cut short.
    pub fn allocate(&mut self, argument: &str) -> Reply {
        self.allocated = argument.split(' ').next().and_then(|size| size.parse().ok());
        Reply::new(202, "No storage allocation is needed.")
    }

    fn intake(&mut self, argument: &str) -> Result<Intake, Reply> {
        if let Some(view) = &self.view {
            let name = if argument.is_empty() { self.options.default_id.to_string() } else { argument.into() };
            let intake = |mailbox, name| self.options.intake(mailbox, name, self.representation, None);
            return view
                .folders
                .intake(&view.here, &name, intake)
                .map_err(|refusal| replies::refused("STOR", &refusal));
        }
        // A copy's ID comes in quotes, and may hold anything that an ID can.
        if let Some((mailbox, id)) =
            argument.strip_prefix('/').and_then(|path| path.split_once('/')).filter(|_| self.options.expects_copy())
            && let (Ok(mailbox), Some(Ok(id))) = (mailbox.parse(), unquoted(id).map(|id| id.parse::<BatchId>()))
        {
            return Ok(self.options.intake(mailbox, id.to_string(), self.representation, None));
        }
        let target: Target = self.below_here(argument).parse()?;
        if target.bare_name().is_some_and(|name| name.trim_end_matches(' ').len() > MAX_NAME) {
            return Err(syntax(format_args!("The name is too long: it may have {} bytes.", grouped(MAX_NAME as u64))));
        }
        let name = target.file_name().map_err(|_| syntax("User Batch ID contains wildcard or '&', '/', or '\\'."))?;
        let (name, operands) = (name.unwrap_or(self.options.default_id.to_string()), &target.0);
        let intake = self.options.intake(self.mailbox.clone(), name, self.representation, operands.scan);
        Ok(Intake { vbq: operands.vbq.or(intake.vbq), ..intake.with(operands) })
    }

    pub async fn store(&mut self, verb: &str, argument: &str) -> Answer {
        let (restart, allocated) = (std::mem::take(&mut self.restart), self.allocated.take());
        if verb == "STOR" && argument.is_empty() {
            return Err(syntax("Missing the batch_ID parameter"));
        }
        if restart > 0 {
            return Err(Reply::new(554, format!("{verb} failed. An upload cannot be resumed; send the whole file.")));
        }
        let intake = self.intake(argument)?;
        self.require_endpoint()?;
        let scanned = intake.scan != Scan::No;
        let collection = match &self.view {
            Some(view) => view.folders.collect(intake).await,
            None => self.visit.collect(intake).await,
        };
        let mut collection = collection.map_err(|refusal| replies::refused(verb, &refusal))?;
        let (id, number) = (collection.batch().id.clone(), collection.batch().number);
        self.link.seat.doing(format!("{verb} {} #{number}", collection.batch().mailbox));
        let opening = match verb {
            "STOU" => format!("FILE: {id}.#{number}"),
            _ => format!("Opening data connection. Storing '{id}' as batch number {number}."),
        };
        self.link.reply(Reply::new(150, opening)).await;

        let received = self.receive(&mut collection, allocated).await;
        let Account { remarks, add_cards, bytes, .. } = collection.account();
        let bytes = grouped(bytes);
        let refusal = match received {
            Ok(DataEnd { lacked_close_notify, doubt }) => match collection.commit(Vec::new()).await {
                Ok(batches) => {
                    let (upload, is_bare) = (Unacknowledged::Upload(batches), self.representation.is_bare());
                    match doubt {
                        Some(evidence) => upload.warn(&self.visit, &evidence),
                        None => self.watch_final_reply(upload, is_bare, lacked_close_notify).await,
                    }
                    let summary = match (scanned, add_cards) {
                        (false, _) => format!("'{id}.#{number}' {bytes} bytes."),
                        (true, 0) => format!("'{id}', batch number {number}, {bytes} bytes."),
                        (true, _) => format!("'{id}', {} $$ADD cards, {bytes} bytes.", grouped(add_cards.into())),
                    };
                    return Ok(Reply::new(226, format!("Transfer complete. {summary}")).after(remarks));
                }
                Err(refusal) => refusal,
            },
            Err(Broken::Refused(refusal)) => collection.refuse(refusal).await,
            Err(broken) => {
                collection.fail(broken.failure(), &broken.to_string()).await;
                let reply = self.broke_off(verb, &broken, Some(number)).await;
                return Err(if reply.is_done() { reply } else { reply.after(remarks) });
            }
        };
        let reply = match refusal {
            Refusal::Card(_) | Refusal::NotAuthorized | Refusal::Vetoed => {
                Reply::new(550, format!("Transfer failed. {bytes} bytes transferred for {add_cards} $$ADD batch(s)."))
            }
            // The remarks tell of batches that are gone.
            Refusal::OverLimit(_) => return Err(replies::refused(verb, &refusal)),
            _ => replies::refused(verb, &refusal),
        };
        Err(reply.after(remarks))
    }

    /// Returns when the data is synced and the client is known to have outlived it.
    async fn receive(&mut self, collection: &mut Collection, allocated: Option<u64>) -> Result<DataEnd, Broken> {
        let (mut data, limit) = (self.open_data(Use::Upload).await?, self.remote.idle_time);
        data.strict = self.remote.require_close_notify;
        let began = Instant::now();
        if let Err(broken) = self.pour(&mut data, collection).await {
            // A client that is reset while it writes seldom reads the reply that says why.
            if matches!(broken, Broken::Refused(_) | Broken::Malformed(..))
                && matches!(skip_rest(&mut data).await, (_, true))
            {
                self.link.during(limit, true, data.finish_receiving()).await?;
            }
            return Err(broken);
        }
        let end = self.judge_end(&data, allocated);
        let took = Some(began.elapsed()).filter(|took| *took >= WATCH.start);
        let watch_until = took.map(|took| Instant::now() + took.min(WATCH.end));
        self.link.during(limit, true, data.finish_receiving()).await?;
        collection.end().await?;
        if let Some(until) = watch_until.filter(|until| *until > Instant::now()) {
            self.link.during(None, true, tokio::time::sleep_until(until.into())).await?;
        }
        self.link.confirm_alive().await?;
        // A client whose own read has failed closes the data connection and quits.
        if self.representation.is_bare() && self.link.is_quitting() { Err(Broken::Quit) } else { end }
    }

    /// In stream mode only a close marks the end, and a script that dies or a relay that cuts makes one too.
    fn judge_end(&mut self, data: &Data, allocated: Option<u64>) -> Result<DataEnd, Broken> {
        let (received, lacked_close_notify) = (data.received, data.lacked_close_notify);
        let shortfall = allocated.filter(|size| *size > received).map(|allocated| Shortfall { received, allocated });
        let doubt = match (shortfall, self.remote.short_of_allo) {
            _ if !self.representation.is_bare() => None,
            (Some(shortfall), ShortOfAllo::Fail) => return Err(Broken::Short(shortfall)),
            (Some(shortfall), ShortOfAllo::Warn) => Some(shortfall.to_string()),
            _ if lacked_close_notify && self.sends_close_notify && allocated != Some(received) => {
                Some("it ended without a TLS close_notify, unlike the session's last upload".into())
            }
            _ => None,
        };
        self.sends_close_notify = data.is_private() && !lacked_close_notify;
        Ok(DataEnd { lacked_close_notify, doubt })
    }

    async fn pour(&mut self, data: &mut Data, collection: &mut Collection) -> Result<(), Broken> {
        let (representation, limit) = (self.representation, self.remote.idle_time);
        let (mut chunk, mut decoder) = (Chunk::default(), Decoder::new(representation).showing_marks());
        let malformed = |cause| Broken::Malformed(representation.mode, cause);
        while self.link.during(limit, true, data.receive(&mut chunk.bytes)).await?? {
            let is_first = data.received == chunk.bytes.len() as u64;
            if is_first && self.link.protection.may_be_mistaken() && is_client_hello(&chunk.bytes) {
                return Err(Broken::UnaskedTls);
            }
            if representation.is_bare() {
                collection.write(&chunk).await?;
                continue;
            }
            let mut input = &chunk.bytes[..];
            while !input.is_empty() {
                collection.write(&decoder.decode(&mut input).map_err(malformed)?).await?;
            }
            if decoder.has_ended() {
                // After the end-of-file mark a client may close, or wait for our reply.
                let (trailing, _) = skip_rest(data).await;
                return if trailing { Err(malformed(Malformed::Trailing)) } else { Ok(()) };
            }
        }
        decoder.finish().map_err(malformed)
    }
}

/// Whether the bytes are the first record of a TLS handshake, or its beginning, and nothing more.
fn is_client_hello(bytes: &[u8]) -> bool {
    let [22, 3, 0..=3, high, low, 1, 0, inner_high, inner_low, 3, ..] = *bytes else { return false };
    let [length, inner] = [[high, low], [inner_high, inner_low]].map(|pair| usize::from(u16::from_be_bytes(pair)));
    length == inner + 4 && bytes.len() <= length + 5
}

/// Reads and drops what the client still sends, for a moment. Tells whether there was any, and whether it closed.
async fn skip_rest(data: &mut Data) -> (bool, bool) {
    let (mut buffer, mut skipped) = (Vec::new(), false);
    let skip = async {
        while data.receive(&mut buffer).await? {
            skipped = true;
        }
        Ok::<_, std::io::Error>(())
    };
    let closed = matches!(tokio::time::timeout(CLOSING_TIME, skip).await, Ok(Ok(())));
    (skipped, closed)
}
