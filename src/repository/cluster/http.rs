//! Requests to S3, tried again while it is slow, stalls, or answers with an error that passes.
//!
//! Each may be repeated, since an object's name is never used for other data. An answer is read whole before it is
//! handed over: S3 may send its `200` first, and an error minutes later.

use super::causes;
use crate::odf::StoreLimits;
use async_trait::async_trait;
use bytes::Bytes;
use hyper::{
    Method, Response, StatusCode,
    body::{Body, Frame, SizeHint},
};
use object_store::{
    ClientConfigKey, ClientOptions,
    client::{
        HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody, HttpResponse, HttpService,
    },
};
use std::{
    error::Error,
    io, iter,
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    task::{Context, Poll},
    time::Duration,
};
use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout},
};

const CONNECT: Duration = Duration::from_secs(5);
/// How long a store that takes no connection is tried. It is down, not slow.
const UNREACHABLE: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// We ask for far less at a time.
const LARGEST_ANSWER: usize = 64 << 20;
const PASSING_CODES: [&str; 5] =
    ["SlowDown", "InternalError", "ServiceUnavailable", "RequestTimeout", "OperationAborted"];

/// A failure that may pass, and was waited for in vain.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct GaveUp(String);

fn chain<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    // The source of an I/O error leaves out the error that it wraps.
    iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
        Some(wrapped) => Some(wrapped),
        None => error.source(),
    })
}

/// Whether the store was away, as opposed to refusing.
pub fn gave_up(error: &object_store::Error) -> bool {
    chain(error).any(<dyn Error>::is::<GaveUp>)
}

#[derive(Debug, Clone)]
pub struct Connector {
    pub tls: Arc<rustls::ClientConfig>,
    pub limits: StoreLimits,
    /// Counts the answers that show a store at work, `SlowDown` among them.
    pub answers: Arc<AtomicU64>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let mut tls = self.tls.as_ref().clone();
        tls.resumption = rustls::client::Resumption::default();
        let in_clear = options.get_config_value(&ClientConfigKey::AllowHttp).is_some_and(|allowed| allowed == "true");
        let builder = reqwest::Client::builder().tls_backend_preconfigured(tls).https_only(!in_clear).http1_only();
        let client = builder.user_agent("restante").connect_timeout(CONNECT).build();
        let client = client.map_err(|error| object_store::Error::Generic { store: "S3", source: error.into() })?;
        Ok(HttpClient::new(Service { client, connector: self.clone() }))
    }
}

/// Tells of each piece that the connection takes.
struct Watched(HttpRequestBody, Arc<Notify>);

impl Body for Watched {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        self.1.notify_one();
        Pin::new(&mut self.0).poll_frame(context)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

enum Failure {
    Unreachable(String),
    Stalled(Duration),
    Passing(String),
    Lasting(String),
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let is_refused = error.is_connect() && chain(&error).any(<dyn Error>::is::<rustls::Error>);
        match causes(&error) {
            cause if is_refused || error.is_builder() || error.is_redirect() => Self::Lasting(cause),
            cause if error.is_connect() => Self::Unreachable(cause),
            cause => Self::Passing(cause),
        }
    }
}

/// The code, if this is S3's document for an error.
fn error_code(body: &[u8]) -> Option<&str> {
    let text = str::from_utf8(body).ok()?.trim_start();
    let root = if text.starts_with("<?") { text.split_once("?>")?.1.trim_start() } else { text };
    let rest = root.strip_prefix("<Error").filter(|rest| rest.starts_with(['>', ' ']))?;
    Some(rest.split_once("<Code>").and_then(|(_, code)| code.split_once('<')).map_or("", |(code, _)| code))
}

#[derive(Debug)]
struct Service {
    client: reqwest::Client,
    connector: Connector,
}

impl Service {
    async fn exchange(&self, request: HttpRequest, progress: &Arc<Notify>) -> Result<Response<Vec<u8>>, Failure> {
        let (head, body) = request.into_parts();
        let body = match body.as_bytes() {
            Some(small) => small.clone().into(),
            None => reqwest::Body::wrap(Watched(body, progress.clone())),
        };
        let request = self.client.request(head.method, head.uri.to_string()).headers(head.headers).body(body);
        let mut answer = request.send().await?;
        let expected = answer.content_length().unwrap_or(0).min(LARGEST_ANSWER as u64);
        let mut whole = Response::new(Vec::with_capacity(expected as usize));
        (*whole.status_mut(), *whole.headers_mut()) = (answer.status(), answer.headers().clone());
        progress.notify_one();
        while let Some(piece) = answer.chunk().await? {
            if whole.body().len() + piece.len() > LARGEST_ANSWER {
                return Err(Failure::Lasting(format!("its answer is longer than {} MiB", LARGEST_ANSWER >> 20)));
            }
            whole.body_mut().extend_from_slice(&piece);
            progress.notify_one();
        }
        Ok(whole)
    }

    /// An error that will not pass is an answer like any other.
    fn judge(&self, method: &Method, mut answer: Response<Vec<u8>>) -> Result<HttpResponse, Failure> {
        let (status, body) = (answer.status(), answer.body());
        // What a GET brings may be anything.
        let code = if status.is_success() && method == Method::GET { None } else { error_code(body) };
        let is_throttled = code == Some("SlowDown") || status == StatusCode::TOO_MANY_REQUESTS;
        let is_cut_short = status.is_success() && method == Method::POST && body.trim_ascii().is_empty();
        let passes = matches!(status.as_u16(), 408 | 429 | 500 | 502..=504)
            || code.is_some_and(|code| PASSING_CODES.contains(&code))
            || is_cut_short;
        if is_throttled || !passes {
            self.connector.answers.fetch_add(1, Ordering::Relaxed);
        }
        if passes {
            return Err(Failure::Passing(format!("it answers {status} {:.40}", code.unwrap_or_default())));
        }
        if status.is_success() && code.is_some() {
            *answer.status_mut() = StatusCode::BAD_REQUEST;
        }
        Ok(answer.map(Into::into))
    }

    async fn try_once(&self, request: &HttpRequest, idle: Duration) -> Result<HttpResponse, Failure> {
        let (progress, longest) = (Arc::new(Notify::new()), self.connector.limits.request);
        let mut exchange = pin!(timeout(longest, self.exchange(request.clone(), &progress)));
        let answer = loop {
            tokio::select! {
                biased;
                answer = &mut exchange => break answer,
                moved = timeout(idle, progress.notified()) => moved.map_err(|_| Failure::Stalled(idle))?,
            }
        };
        let too_long = |_| Failure::Passing(format!("a request took over {} seconds", longest.as_secs()));
        self.judge(request.method(), answer.map_err(too_long)??)
    }
}

#[async_trait]
impl HttpService for Service {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let StoreLimits { mut idle, retry, .. } = self.connector.limits;
        let (mut pause, mut first_failure, mut unreachable_since) = (FIRST_PAUSE, None, None);
        loop {
            let failure = match self.try_once(&request, idle).await {
                Ok(answer) => return Ok(answer),
                Err(failure) => failure,
            };
            let mut left = retry.saturating_sub(first_failure.get_or_insert_with(Instant::now).elapsed());
            let unreachable = unreachable_since.take();
            let cause = match failure {
                Failure::Lasting(cause) => return Err(HttpError::new(HttpErrorKind::Unknown, io::Error::other(cause))),
                Failure::Passing(cause) => cause,
                Failure::Unreachable(cause) => {
                    let since = unreachable_since.insert(unreachable.unwrap_or_else(Instant::now));
                    left = left.min(UNREACHABLE.saturating_sub(since.elapsed()));
                    cause
                }
                Failure::Stalled(silence) => {
                    // A store that is always this slow gets its time.
                    idle = (2 * idle).min(left).max(self.connector.limits.idle);
                    format!("it was silent for {} seconds", silence.as_secs())
                }
            };
            if left.is_zero() {
                return Err(HttpError::new(HttpErrorKind::Unknown, GaveUp(cause)));
            }
            // Requests that were turned away together do not come back together.
            let share = 0.5 + f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX) / 2.0;
            sleep(pause.mul_f64(share).min(left)).await;
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }
}

#[cfg(test)]
#[test]
fn an_error_is_known_by_its_root_element() {
    let cases = [
        ("<?xml version=\"1.0\"?>\n   \n<Error><Code>InternalError</Code></Error>", Some("InternalError")),
        ("  <Error xmlns=\"s3\"><Message>?</Message></Error>", Some("")),
        ("<DeleteResult><Error><Code>AccessDenied</Code></Error></DeleteResult>", None),
        ("<ErrorDocument/>", None),
    ];
    for (body, code) in cases {
        assert_eq!(error_code(body.as_bytes()), code, "{body}");
    }
}
