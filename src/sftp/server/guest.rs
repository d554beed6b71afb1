//! What a client may ask of SSH itself: to log on, and then to start SFTP. russh refuses whatever is not named here.

use crate::{
    access::SshKey,
    batch::Name,
    door::{Denial, Door, Seat},
    odf::{Client, Policy},
};
use russh::{
    Channel, ChannelId, MethodKind, MethodSet, Pty,
    client::GexParams,
    kex::dh::groups::DhGroup,
    keys::PublicKey,
    server::{Auth, ChannelOpenHandle, Handler, Msg, PublicKeyOffer, Session, VerifiedPublicKey},
};
use std::{collections::HashMap, sync::Arc};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc::UnboundedSender};

const MAX_REFUSALS: u32 = 3;
const MAX_CHANNELS: usize = 10;

type Result<T = ()> = std::result::Result<T, russh::Error>;

pub enum Event {
    KeyRefused(String, Denial),
    /// The logon could not be judged, so the keys refused before it are no failure.
    Undecided,
    LoggedOn(Name, Arc<Client>),
    /// The channel counts against the limit until the permit is dropped.
    Subsystem(Channel<Msg>, OwnedSemaphorePermit),
}

pub struct Guest {
    door: Arc<Door>,
    seat: Arc<Seat>,
    tell: UnboundedSender<Event>,
    refusals: u32,
    /// Each open channel, until SFTP is started on it.
    channels: HashMap<ChannelId, (Channel<Msg>, OwnedSemaphorePermit)>,
    /// russh does not tell of the end of a channel that we close first.
    room: Arc<Semaphore>,
}

fn try_again() -> Auth {
    let methods = MethodSet::from(&[MethodKind::PublicKey, MethodKind::Password][..]);
    Auth::Reject { proceed_with_methods: Some(methods), partial_success: false }
}

impl Guest {
    pub fn new(door: Arc<Door>, seat: Arc<Seat>, tell: UnboundedSender<Event>) -> Self {
        Self { door, seat, tell, refusals: 0, channels: HashMap::new(), room: Semaphore::new(MAX_CHANNELS).into() }
    }

    fn tell(&self, event: Event) -> Result {
        self.tell.send(event).map_err(|_| russh::Error::Disconnect)
    }

    /// Refuses to run anything on a channel, and ends it: a client that asked for no reply would wait for its output.
    /// One that has SFTP running is left alone.
    fn refuse_program(&mut self, id: ChannelId, session: &mut Session) -> Result {
        session.channel_failure(id)?;
        if self.channels.remove(&id).is_none() {
            return Ok(());
        }
        session.exit_status_request(id, 1)?;
        session.eof(id)?;
        session.close(id)
    }

    /// The remote whose key this is. Any other key is noted, in case no logon follows.
    async fn owner(&mut self, user: &str, key: &PublicKey) -> Result<Option<Name>> {
        if let Err(error) = self.door.exchange.access.catch_up().await {
            return self.decide(user, Err(error.into())).await.map(|_| None);
        }
        let (name, key) = (self.door.definition(user).0, SshKey::from(key));
        let denial = match name {
            Some(name) if self.door.exchange.access.table().keys(&name).any(|own| *own == key) => {
                return Ok(Some(name));
            }
            Some(_) => Denial::WrongKey(key.to_string()),
            None => Denial::Unknown,
        };
        self.tell(Event::KeyRefused(user.into(), denial)).map(|()| None)
    }

    async fn decide(&mut self, user: &str, proof: std::result::Result<Name, Denial>) -> Result<Auth> {
        let remote = self.door.definition(user).1;
        let admitted = async {
            let name = proof?;
            self.door.admit(&self.seat, &name, &remote).await.map(|()| name)
        };
        match admitted.await {
            Ok(name) => self.tell(Event::LoggedOn(name, remote)).map(|()| Auth::Accept),
            Err(Denial::Blocked) => Err(russh::Error::Disconnect),
            // A client takes a refusal for a wrong password or key, and a closed connection for something to try again.
            Err(denial @ Denial::Unavailable(_)) => {
                self.door.deny(&self.seat, user, &denial).await;
                self.tell(Event::Undecided).and(Err(russh::Error::Disconnect))
            }
            Err(denial) => {
                self.door.deny(&self.seat, user, &denial).await;
                self.refusals += 1;
                if self.refusals == MAX_REFUSALS { Err(russh::Error::Disconnect) } else { Ok(try_again()) }
            }
        }
    }
}

impl Handler for Guest {
    type Error = russh::Error;

    async fn lookup_dh_gex_group(&mut self, wish: &GexParams) -> Result<Option<DhGroup>> {
        Ok(Some(super::algorithms::group(wish)))
    }

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth> {
        let remote = self.door.definition(user).1;
        let proof = self.door.verify(&self.seat, user, password).await.and_then(|(name, set_at)| {
            if remote.certificate_policy == Policy::Required {
                return Err(Denial::NeedsKey);
            }
            self.door.check_age(&remote, set_at).map(|()| name)
        });
        self.decide(user, proof).await
    }

    async fn auth_publickey_offered(&mut self, user: &str, offer: PublicKeyOffer<'_>) -> Result<Auth> {
        Ok(if self.owner(user, offer.public_key).await?.is_some() { Auth::Accept } else { try_again() })
    }

    async fn auth_publickey(&mut self, user: &str, key: VerifiedPublicKey<'_>) -> Result<Auth> {
        match self.owner(user, key.public_key).await? {
            Some(name) => self.decide(user, Ok(name)).await,
            None => Ok(try_again()),
        }
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result {
        if let Ok(permit) = self.room.clone().try_acquire_owned() {
            self.channels.insert(channel.id(), (channel, permit));
            reply.accept().await;
        }
        Ok(())
    }

    async fn channel_close(&mut self, id: ChannelId, _: &mut Session) -> Result {
        self.channels.remove(&id);
        Ok(())
    }

    async fn subsystem_request(&mut self, id: ChannelId, name: &str, session: &mut Session) -> Result {
        match (name == "sftp").then(|| self.channels.remove(&id)).flatten() {
            Some((channel, permit)) => {
                session.channel_success(id).and_then(|()| self.tell(Event::Subsystem(channel, permit)))
            }
            None => self.refuse_program(id, session),
        }
    }

    async fn shell_request(&mut self, id: ChannelId, session: &mut Session) -> Result {
        self.refuse_program(id, session)
    }

    async fn exec_request(&mut self, id: ChannelId, _: &[u8], session: &mut Session) -> Result {
        self.refuse_program(id, session)
    }

    async fn env_request(&mut self, id: ChannelId, _: &str, _: &str, session: &mut Session) -> Result {
        session.channel_failure(id)
    }

    async fn x11_request(&mut self, id: ChannelId, _: bool, _: &str, _: &str, _: u32, session: &mut Session) -> Result {
        session.channel_failure(id)
    }

    async fn pty_request(
        &mut self,
        id: ChannelId,
        _: &str,
        _: u32,
        _: u32,
        _: u32,
        _: u32,
        _: &[(Pty, u32)],
        session: &mut Session,
    ) -> Result {
        session.channel_failure(id)
    }
}
