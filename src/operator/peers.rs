//! Asking the other nodes of a cluster and answering them, and passing the console's messages on.
//!
//! Sessions, runs and blocks live in each node's memory, and are asked for only when an operator wants them.
//! How it fails: a node that does not answer is named, and the rest is shown or done without it.

use super::{Operator, command::Stopped};
use crate::{
    exchange::Exchange,
    message::{self, Message},
    repository::{self, Repository, Word},
    site,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::{collections::VecDeque, net::IpAddr, time::Duration};
use tokio::{
    sync::broadcast::{Receiver, error::RecvError},
    time::{Instant, sleep, timeout_at},
};

/// A node renews its lease every second. One that has not for this long is not waited for.
pub(super) const SILENCE: Duration = Duration::from_secs(4);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// How often a wait for answers looks at who is still there.
const ROLL_CALL: Duration = Duration::from_millis(500);
/// Messages are passed on at most this often, and at most this many at a time.
const RELAY_PAUSE: Duration = Duration::from_millis(200);
const MOST_RELAYED: usize = 500;

/// A node passes over one that its release does not know.
#[derive(Serialize, Deserialize)]
pub(super) enum Question {
    Work { most: usize },
    Blocks,
    Stop { what: Stopped, immediate: bool },
    Forgive(IpAddr),
}

#[derive(Serialize, Deserialize)]
enum Told {
    Said(Vec<Message>),
    Question { mark: String, question: Question },
    Answer { mark: String, answer: Value },
}

impl Told {
    fn read(word: &Word) -> Option<Self> {
        serde_json::from_str(&word.text).ok()
    }

    async fn tell(&self, repository: &Repository) -> repository::Result<()> {
        repository.tell(json!(self).to_string()).await
    }
}

pub(super) struct Answers<T> {
    /// This node's, and then the others' by their names.
    pub given: Vec<T>,
    /// Tells of those that gave none.
    pub warnings: Vec<Message>,
}

/// `None` when there will be no more.
fn or_lost(received: Result<Message, RecvError>) -> Option<Message> {
    match received {
        Err(RecvError::Lagged(count)) => Some(message::messages_lost(count)),
        received => received.ok(),
    }
}

/// Without peers it waits for ever.
async fn next_word(words: &mut Receiver<Word>) -> Word {
    loop {
        match words.recv().await {
            Ok(word) => return word,
            Err(RecvError::Lagged(_)) => {}
            Err(RecvError::Closed) => std::future::pending().await,
        }
    }
}

/// All that is said on this node and by the others, from when it is made. Console rules hear only their own node.
pub struct Listener {
    own: Receiver<Message>,
    words: Receiver<Word>,
    heard: VecDeque<(String, Message)>,
}

impl Listener {
    pub fn new(exchange: &Exchange) -> Self {
        Self { own: exchange.console.listen(), words: exchange.repository.heard(), heard: VecDeque::new() }
    }

    /// The next message, and its node if that is another. It is safe to cancel.
    pub async fn next(&mut self) -> Option<(Option<String>, Message)> {
        loop {
            if let Some((node, message)) = self.heard.pop_front() {
                return Some((Some(node), message));
            }
            tokio::select! {
                biased;
                own = self.own.recv() => return or_lost(own).map(|message| (None, message)),
                word = next_word(&mut self.words) => if let Some(Told::Said(messages)) = Told::read(&word) {
                    self.heard.extend(messages.into_iter().map(|message| (word.name.clone(), message)));
                },
            }
        }
    }
}

impl Operator {
    pub(super) fn node(&self) -> Option<String> {
        self.exchange.repository.node_name().map(Into::into)
    }

    /// `own` is this node's answer.
    pub(super) async fn ask_all<T: DeserializeOwned>(&self, question: Question, own: T) -> Answers<T> {
        let mut answers = Answers { given: vec![own], warnings: Vec::new() };
        if let Err(error) = Box::pin(self.ask_peers(question, &mut answers)).await {
            answers.warnings.push(message::nodes_unasked(error));
        }
        answers
    }

    async fn ask_peers<T: DeserializeOwned>(
        &self,
        question: Question,
        answers: &mut Answers<T>,
    ) -> repository::Result<()> {
        let (repository, asked) = (&self.exchange.repository, site::random_text(16));
        let (mut words, mut peers) = (repository.heard(), repository.peers().await?);
        if peers.is_empty() {
            return Ok(());
        }
        Told::Question { mark: asked.clone(), question }.tell(repository).await?;
        let (began, mut given) = (Instant::now(), Vec::new());
        let mut roll_call = began + ROLL_CALL;
        while peers.iter().any(|peer| peer.silent < SILENCE) && began.elapsed() < LONGEST_WAIT {
            match timeout_at(roll_call, next_word(&mut words)).await {
                Ok(word) => {
                    if let Some(Told::Answer { mark, answer }) = Told::read(&word)
                        && mark == asked
                        && let Ok(answer) = serde_json::from_value(answer)
                    {
                        peers.retain(|peer| peer.id != word.id);
                        given.push((word.name, answer));
                    }
                }
                Err(_) => {
                    let Ok(present) = repository.peers().await else { break };
                    peers = present.into_iter().filter(|now| peers.iter().any(|peer| peer.id == now.id)).collect();
                    roll_call = Instant::now() + ROLL_CALL;
                }
            }
        }
        given.sort_by(|(one, _), (other, _)| one.cmp(other));
        answers.given.extend(given.into_iter().map(|(_, answer)| answer));
        answers.warnings.extend(peers.iter().map(|peer| message::node_silent(&peer.name)));
        Ok(())
    }

    /// Answers the other nodes, and tells them what the console says. It never ends.
    pub async fn attend_peers(&self, Listener { own, words, .. }: Listener) {
        tokio::join!(self.answer_peers(words), self.relay(own));
    }

    async fn answer_peers(&self, mut words: Receiver<Word>) {
        loop {
            let Some(Told::Question { mark, question }) = Told::read(&next_word(&mut words).await) else { continue };
            let answer = match question {
                Question::Work { most } => json!(self.own_work(most)),
                Question::Blocks => json!(self.own_blocks()),
                Question::Stop { what, immediate } => json!(self.stop_own(&what, immediate)),
                Question::Forgive(address) => json!(self.forgive(address)),
            };
            // The node that asked says that no answer came.
            let _ = Told::Answer { mark, answer }.tell(&self.exchange.repository).await;
        }
    }

    /// What is said while the database is away is passed on when it is back.
    async fn relay(&self, mut own: Receiver<Message>) {
        while let Some(first) = or_lost(own.recv().await) {
            let mut messages = vec![first];
            while messages.len() < MOST_RELAYED && !own.is_empty() {
                messages.extend(or_lost(own.recv().await));
            }
            let said = Told::Said(messages);
            while let Err(repository::Error::Away { .. }) = said.tell(&self.exchange.repository).await {
                self.exchange.repository.changed_elsewhere().await;
            }
            sleep(RELAY_PAUSE).await;
        }
    }
}
