//! RETR, REST, SIZE and MDTM. A batch is flagged `T` only when the client has closed the data connection
//! without a reset, which is the one sign that it read everything, has sent nothing on it, and still has its control connection.

use super::{
    folders,
    replies::{self, Broken, batches, grouped, syntax},
    session::{Answer, Session},
    source::Source,
};
use crate::{
    batch::{Arrival, BidPattern, Form, Selection},
    exchange::{Download, Refusal, Request, Transmission, Unacknowledged},
    ftp::wire::{Data, Reply, Representation},
    message,
    odf::Separation,
    tls::Use,
};
use std::time::Duration;
use tokio::sync::oneshot;

/// A few clients wait for 226 before they close. After this long they get it, and the commit waits on.
const CLOSING_TIME: Duration = Duration::from_secs(10);
/// How much longer it waits if the remote has no DISCINTV.
const LINGERING_TIME: Duration = Duration::from_secs(3600);
/// A killed client's two sockets close moments apart.
const DYING_TIME: Duration = Duration::from_millis(25);

/// What the last SIZE counted.
pub struct Measured {
    selection: Selection,
    batches: Vec<Arrival>,
}

impl Session {
    pub fn form(&self) -> Form {
        let Representation { content, records, .. } = self.representation;
        Form { content, records, edi: self.options.edi, code_page: self.remote.code_page.clone() }
    }

    fn request(&self, argument: &str) -> Result<Request, Reply> {
        let selection = self.required_selection(argument)?;
        Ok(Request {
            // Listings put the number in the name. Two pollers that both saw it must not both get it.
            allow_repeat: !matches!(selection.pattern, BidPattern::Number(number) if self.seen_waiting.contains(&number)),
            image_text_ebcdic: self.remote.image_text_ebcdic,
            one_batch: self.options.one_batch || self.options.separation == Separation::Opt4,
            allow_empty: self.options.transmit_empty,
            allow_deleted: self.remote.fetch_deleted,
            ..Request::new(selection, self.form())
        })
    }

    /// An offset or a size counts bytes on the data connection, which in other modes depend on how they are framed.
    fn require_bare(&self, verb: &str, code: u16) -> Result<(), Reply> {
        if self.representation.is_bare() {
            Ok(())
        } else {
            Err(Reply::new(code, format!("{verb} needs MODE S and STRU F.")))
        }
    }

    pub fn set_restart(&mut self, offset: &str) -> Answer {
        self.restart = 0;
        self.require_bare("REST", 504)?;
        self.restart = offset.parse().map_err(|_| syntax("REST takes a number of bytes."))?;
        Ok(Reply::new(350, format!("Restarting at {offset}. Send RETR.")))
    }

    pub async fn size(&mut self, argument: &str) -> Answer {
        self.require_bare("SIZE", 550)?;
        let request = self.request(argument)?;
        let selection = request.selection.clone();
        let measure = async {
            let preview = self.visit.preview(request).await?;
            Ok::<_, Refusal>((preview.measure().await?, preview.batches().map(|batch| batch.arrival).collect()))
        };
        let (size, batches) = measure.await.map_err(|refusal| replies::refused("SIZE", &refusal))?;
        self.measured = Some(Measured { selection, batches });
        Ok(Reply::new(213, size.to_string()))
    }

    pub async fn modified(&mut self, argument: &str) -> Answer {
        let preview =
            self.visit.preview(self.request(argument)?).await.map_err(|refusal| replies::refused("MDTM", &refusal))?;
        let newest = preview.batches().map(|batch| batch.created).max().unwrap_or_default();
        Ok(Reply::new(213, newest.strftime("%Y%m%d%H%M%S").to_string()))
    }

    /// `None` means that the final reply has been sent.
    pub async fn retrieve(&mut self, argument: &str) -> Result<Option<Reply>, Reply> {
        let (measured, resume_at) = (self.measured.take(), std::mem::take(&mut self.restart));
        if self.view.is_none() {
            self.request(argument)?;
        }
        self.require_endpoint()?;
        if resume_at > 0 {
            self.require_bare("REST", 554)?;
        }
        let form = self.form();
        let mut source = match &mut self.view {
            Some(view) => Source::File(
                view.download(argument, form, resume_at)
                    .await
                    .map_err(|refusal| folders::refused("RETR", &refusal))?
                    .into(),
            ),
            None => Source::Batches(self.claim(argument, resume_at, measured).await?.into()),
        };
        let (count, stored) =
            (batches(source.batches().len()), grouped(source.batches().iter().map(|batch| batch.bytes).sum()));
        let mailbox = source.batches().first().map(|batch| batch.mailbox.to_string()).unwrap_or_default();
        self.link.seat.doing(format!("RETR {mailbox} {count}"));
        self.link
            .reply(Reply::new(150, format!("Opening data connection. {count} for {stored} bytes selected.")))
            .await;

        let (mut data, sent) = match self.transmit(&mut source).await {
            Ok(sent) => sent,
            Err(broken) => return Err(self.give_up(source, broken, false).await),
        };
        let complete = Reply::new(226, format!("{} bytes transferred for {count}.", grouped(sent)))
            .after([format!("Transfer complete from {mailbox}. Data connection closing.")]);
        let closed = self.link.during(Some(CLOSING_TIME), false, data.closed_by_peer()).await;
        if matches!(closed, Ok(Ok(())) | Err(Broken::TimedOut))
            && let Err(broken) = self.link.confirm_alive().await
            // A client that has said QUIT left on purpose, and would be sent the same batches on every call.
            && !(matches!(broken, Broken::ControlClosed) && self.link.is_quitting())
        {
            drop(data);
            return Err(self.withhold(source, broken).await);
        }
        let download = Unacknowledged::Download(source.batches().into_iter().cloned().collect());
        match closed {
            Ok(Ok(())) => match source.delivered().await {
                Ok(()) => {
                    self.watch_final_reply(download, true, false).await;
                    Ok(Some(complete))
                }
                Err(refusal) => Err(replies::refused("RETR", &refusal)),
            },
            Ok(Err(error)) => {
                let broken = Broken::from(error);
                let maybe_read = matches!(broken, Broken::WrongWay);
                Err(self.give_up(source, broken, maybe_read).await)
            }
            Err(Broken::TimedOut) => {
                let delivered = self.watch_early_reply(download);
                self.link.reply(complete).await;
                self.linger(data, source, delivered);
                Ok(None)
            }
            Err(broken) => {
                drop(data);
                let unknown = matches!(broken, Broken::Stopped);
                Err(self.give_up(source, broken, unknown).await)
            }
        }
    }

    async fn claim(
        &mut self,
        argument: &str,
        resume_at: u64,
        measured: Option<Measured>,
    ) -> Result<Transmission, Reply> {
        let mut request = Request { resume_at, ..self.request(argument)? };
        if let Some(measured) = measured.filter(|measured| measured.selection == request.selection) {
            request.exactly = Some(measured.batches);
        }
        let selection = request.selection.clone();
        let transmission = self.visit.offer(request).await.map_err(|refusal| replies::refused("RETR", &refusal))?;
        self.fetched.note(&selection, transmission.batches());
        for batch in transmission.batches() {
            self.seen_waiting.remove(&batch.number);
        }
        Ok(transmission)
    }

    /// Sends everything. A client that has said QUIT and closed its control connection may still take it all.
    async fn transmit(&mut self, source: &mut Source) -> Result<(Data, u64), Broken> {
        let (mut data, limit, mut sent) = (self.open_data(Use::Download).await?, self.remote.idle_time, 0);
        source.start().await?;
        while let Some(chunk) = source.next().await? {
            sent += chunk.bytes.len() as u64;
            self.link.during(limit, false, data.send(&self.representation.encode(chunk))).await??;
        }
        self.link.during(limit, false, data.send(self.representation.end_of_file())).await??;
        self.link.during(limit, false, data.finish_sending()).await??;
        Ok((data, sent))
    }

    /// All the data was taken, but a proxy does that for a client that has died, too.
    async fn withhold(&mut self, source: Source, broken: Broken) -> Reply {
        if matches!(broken, Broken::ControlClosed) {
            let console = &self.link.server.exchange.console;
            for batch in source.batches() {
                console.say(message::download_withheld(batch.number, &batch.mailbox, &self.name));
            }
        }
        self.give_up(source, broken, true).await
    }

    async fn give_up(&mut self, source: Source, broken: Broken, maybe_delivered: bool) -> Reply {
        if let Broken::Refused(refusal) = broken {
            return replies::refused("RETR", &source.refuse(refusal).await);
        }
        match source {
            Source::File(download) if self.wanted_only_a_part(&download, &broken).await => {
                match (download.stopped().await, &broken) {
                    (Err(refusal), Broken::Data(_)) => return replies::refused("RETR", &refusal),
                    // After a 426 the client would throw away the file that its parts have made whole.
                    (Ok(()), Broken::Data(_)) => return Reply::new(226, "Part sent. Data connection closed."),
                    _ => {}
                }
            }
            source => source.fail(broken.failure(), &broken.to_string(), maybe_delivered).await,
        }
        self.broke_off("RETR", &broken, None).await
    }

    /// A client that wants only a part of a file breaks the data connection off, and waits for the reply.
    async fn wanted_only_a_part(&mut self, download: &Download, broken: &Broken) -> bool {
        if !matches!(broken, Broken::Data(_) | Broken::Aborted) || !download.is_one_of_several().await {
            return false;
        }
        tokio::time::sleep(DYING_TIME).await;
        self.link.confirm_alive().await.is_ok() && !self.link.is_quitting()
    }

    /// Keeps the claim until the client closes the data connection, while the session goes on.
    fn linger(&mut self, mut data: Data, source: Source, delivered: oneshot::Sender<()>) {
        let (server, name, earlier) = (self.link.server.clone(), self.name.clone(), self.lingering.take());
        let stopping = self.link.seat.shutdown.stopping.clone();
        let limit = self.remote.idle_time.or(Some(LINGERING_TIME));
        self.lingering = Some(tokio::spawn(async move {
            let closed = server.exchange.clock.within(limit, data.closed_by_peer());
            let (broken, unknown) = match stopping.run_until_cancelled(closed).await {
                Some(Some(Ok(()))) => (None, false),
                Some(Some(Err(error))) => match Broken::from(error) {
                    Broken::WrongWay => (Some(Broken::WrongWay), true),
                    reset => (Some(reset), false),
                },
                Some(None) => (Some(Broken::TimedOut), true),
                None => (Some(Broken::Stopped), true),
            };
            match broken {
                None => drop(source.delivered().await.map(|()| delivered.send(()))),
                Some(broken) => {
                    drop(delivered);
                    for batch in source.batches() {
                        server.exchange.console.say(message::download_not_closed(
                            batch.number,
                            &batch.mailbox,
                            &name,
                            &broken,
                        ));
                    }
                    source.fail(broken.failure(), &broken.to_string(), unknown).await;
                }
            }
            if let Some(earlier) = earlier {
                let _ = earlier.await;
            }
        }));
    }
}
