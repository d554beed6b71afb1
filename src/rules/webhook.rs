//! WEBHOOK: the event as signed JSON, posted until it is accepted or the retries are used up.
//!
//! The URL holds no symbols and redirects are not followed, so only the rule file decides who is called.

use super::{
    Agents,
    language::Webhook,
    perform::{Fault, Outcome, Run},
};
use crate::tls::Trust;
use aws_lc_rs::hmac;
use hyper::{Request, StatusCode, Uri, client::conn::http1, header};
use hyper_util::rt::TokioIo;
use std::{error::Error, time::Duration};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;

/// A rule steps aside once its receiver has taken this long, or has failed.
const SLOW: Duration = Duration::from_secs(2);
const MAX_DELAY: Duration = Duration::from_secs(600);
/// Of the answer's head. Its body is not read.
const MAX_ANSWER: usize = 64 * 1024;

type Posted = Result<StatusCode, Box<dyn Error + Send + Sync>>;

/// The time is signed too, so that a receiver can refuse an old request that is played again.
fn signature(secret: &str, time: i64, body: &str) -> String {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), format!("{time}.{body}").as_bytes());
    format!("sha256={}", crate::batch::hex(tag.as_ref()))
}

async fn exchange(stream: impl AsyncRead + AsyncWrite + Unpin, request: Request<String>) -> Posted {
    let mut builder = http1::Builder::new();
    builder.max_buf_size(MAX_ANSWER).title_case_headers(true);
    let (mut sender, connection) = builder.handshake(TokioIo::new(stream)).await?;
    let mut answer = std::pin::pin!(sender.send_request(request));
    let answer = tokio::select! {
        answer = &mut answer => answer,
        _ = connection => answer.await,
    };
    Ok(answer?.status())
}

impl Run<'_> {
    pub async fn webhook(&mut self, webhook: &Webhook) -> Outcome {
        let agents = self.agents;
        let mut body = self.event.json(Some(&self.rule.name), &agents.exchange);
        if let Some(text) = &webhook.text {
            body["text"] = self.fill(text)?.into();
        }
        // A path or a query can hold a token, so only the host is ever shown.
        let (body, host) = (body.to_string(), webhook.url.host().unwrap_or_default());
        let (secret, mut retries, mut delay) = (agents.site.reveal(&webhook.secret)?, webhook.retries, webhook.delay);
        tokio::select! {
            biased;
            () = self.slot.follow_earlier(self.only_reports) => {}
            () = agents.shutdown.draining.cancelled() => return Err(Fault::Interrupted),
        }
        loop {
            let (clock, id) = (&agents.exchange.clock, &self.event.id);
            let post = async {
                let mut post =
                    std::pin::pin!(clock.within(Some(webhook.time), post(agents, id, &webhook.url, &secret, &body)));
                if let Some(posted) = clock.within(Some(SLOW), &mut post).await {
                    return posted;
                }
                self.slot.step_aside(self.only_reports);
                post.await
            };
            let (cause, may_pass) =
                match agents.shutdown.stopping.run_until_cancelled(post).await.ok_or(Fault::Interrupted)? {
                    Some(Ok(status)) if status.is_success() => {
                        self.log(self.record().saying(format_args!("posted {} to {host}", self.event.id)));
                        return Ok(());
                    }
                    Some(Ok(status)) => {
                        (format!("{host} answered {status}"), matches!(status.as_u16(), 408 | 429 | 500..))
                    }
                    Some(Err(error)) => (format!("{host}: {error}"), true),
                    None => (format!("{host} did not answer in {} seconds", webhook.time.as_secs()), true),
                };
            if !may_pass || retries == 0 {
                return Err(cause.into());
            }
            self.slot.step_aside(self.only_reports);
            self.pause("WEBHOOK", delay, &cause).await?;
            (retries, delay) = (retries - 1, MAX_DELAY.min(delay * 2));
        }
    }
}

async fn post(agents: &Agents, event: &str, url: &Uri, secret: &str, body: &str) -> Posted {
    let (site, clock) = (agents.site.clone(), agents.exchange.clock.clone());
    let time = clock.now().as_second();
    let query = url.query().map_or_else(String::new, |query| format!("?{query}"));
    let request = Request::post(format!("{}{query}", url.path()))
        .header(header::HOST, url.authority().map_or("", |authority| authority.as_str()))
        .header(header::USER_AGENT, concat!("Restante/", env!("CARGO_PKG_VERSION")))
        .header(header::CONTENT_TYPE, "application/json")
        .header(header::CONNECTION, "close")
        .header("Restante-Event", event)
        .header("Restante-Timestamp", time)
        .header("Restante-Signature", signature(secret, time, body))
        .body(body.to_owned())?;
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    if url.scheme_str() == Some("http") {
        return exchange(TcpStream::connect((host, url.port_u16().unwrap_or(80))).await?, request).await;
    }
    let trust = tokio::task::spawn_blocking(move || Trust::load(&site)).await??;
    agents.exchange.warn_of_faults(&trust);
    let config = tokio::task::spawn_blocking(move || trust.client_configs(&clock, None)).await??.newest;
    let stream = TcpStream::connect((host, url.port_u16().unwrap_or(443))).await?;
    exchange(TlsConnector::from(config).connect(host.to_owned().try_into()?, stream).await?, request).await
}
