//! `/metrics`, in Prometheus's text format.

use super::{Shared, reply::Refused};
use crate::{operator::Measures, repository::Latency};
use axum::{extract::State, http::header, response::IntoResponse};
use std::collections::BTreeMap;

#[derive(Default)]
struct Page(String);

fn label(name: &str, value: impl ToString) -> String {
    format!("{{{name}=\"{}\"}}", value.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
}

impl Page {
    /// Each sample is what follows the name, and its value.
    fn family<V: ToString>(
        &mut self,
        name: &str,
        kind: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, V)>,
    ) {
        self.0 += &format!("# HELP restante_{name} {help}\n# TYPE restante_{name} {kind}\n");
        self.0.extend(
            samples.into_iter().map(|(labels, value)| format!("restante_{name}{labels} {}\n", value.to_string())),
        );
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl ToString) {
        self.family(name, "gauge", help, [(String::new(), value)]);
    }
}

fn render(measures: Measures) -> String {
    let (mut page, Measures { total, commits, waiting, volumes, now, .. }) = (Page::default(), &measures);
    let each_way = |coming: u64, going: u64| [(label("direction", "in"), coming), (label("direction", "out"), going)];
    page.gauge("start_time_seconds", "When the server started.", measures.started.as_second());
    page.gauge("writable", "1 if batches can be taken.", u8::from(measures.writable));
    page.family(
        "transfers_total",
        "counter",
        "Batches that this server exchanged with partners.",
        each_way(total.collected, total.sent),
    );
    page.family(
        "transfer_bytes_total",
        "counter",
        "The bytes of those batches.",
        each_way(total.bytes_collected, total.bytes_sent),
    );
    let failures = measures.failures.iter().map(|(code, count)| (label("code", code), count));
    page.family("failures_total", "counter", "Failed actions, by failure code.", failures);
    let sessions = |kind: &str| {
        (label("kind", kind.to_lowercase()), measures.sessions.iter().filter(|one| one.kind == kind).count())
    };
    page.family("sessions", "gauge", "Open sessions on this server.", ["FTP", "SFTP", "CALL"].map(sessions));

    let bounds = Latency::BOUNDS.iter().map(f64::to_string).chain(["+Inf".into()]);
    let buckets = bounds.zip(commits.within.iter().chain([&commits.count]));
    let buckets = buckets.map(|(bound, count)| (format!("_bucket{}", label("le", bound)), count.to_string()));
    let sums = [("_sum".into(), commits.total.as_secs_f64().to_string()), ("_count".into(), commits.count.to_string())];
    page.family("commit_seconds", "histogram", "How long a commit waited for the journal's sync.", buckets.chain(sums));

    let queues =
        [(label("queue", "auto_connect"), measures.queued_lists), (label("queue", "rules"), measures.pending_events)];
    page.family("queue_depth", "gauge", "Starts of lists, and end-of-batch events, that wait.", queues);
    page.gauge("batches", "Batches stored.", measures.batches);
    page.gauge(
        "batches_in_doubt",
        "Batches that are held until an operator says whether they arrived.",
        measures.batches_in_doubt,
    );
    let counts = waiting.iter().map(|one| (label("mailbox", &one.mailbox), one.count));
    page.family("waiting_batches", "gauge", "Batches that wait for a partner.", counts);
    let ages = waiting.iter().flat_map(|one| &one.oldest).map(|batch| now.duration_since(batch.created).as_secs());
    page.gauge(
        "oldest_waiting_batch_seconds",
        "The age of the oldest of those that goes only once; 0 if there is none.",
        ages.max().unwrap_or(0),
    );
    page.family(
        "volume_used_bytes",
        "gauge",
        "What each VBQ and VLF holds.",
        volumes.iter().map(|one| (label("volume", &one.name), one.used)),
    );
    let capacities = volumes.iter().map(|one| (label("volume", &one.name), one.capacity));
    page.family("volume_capacity_bytes", "gauge", "VBQSIZE or VLFSIZE.", capacities);
    let stored = measures.senders.iter().map(|(name, (bytes, _))| (label("remote", name), bytes));
    page.family("remote_stored_bytes", "gauge", "What came from each remote and has not been erased.", stored);
    let quotas = measures.senders.iter().filter_map(|(name, (_, quota))| Some((label("remote", name), (*quota)?)));
    page.family("remote_quota_bytes", "gauge", "QUOTA, for each remote that has one.", quotas);
    let free = measures.disk_free.map(|free| (String::new(), free));
    page.family("disk_free_bytes", "gauge", "Free space on the repository's disk.", free);
    if !measures.nodes.is_empty() {
        let mut states = BTreeMap::from([(label("state", "serving"), 0)]);
        measures.nodes.iter().for_each(|node| *states.entry(label("state", &node.state)).or_default() += 1);
        page.family("nodes", "gauge", "The cluster's nodes, by state.", states);
        let differing = measures.nodes.iter().filter(|node| !node.differs.is_empty()).count();
        page.gauge("nodes_differing", "The nodes whose ODF or files differ from this one's.", differing);
    }
    // A file may hold two certificates of one subject, and a series may appear only once.
    let expiries =
        measures.certificates.iter().rev().map(|one| (label("certificate", &one.name), one.expires.as_second()));
    page.family(
        "certificate_expiry_time_seconds",
        "gauge",
        "When each certificate expires.",
        BTreeMap::from_iter(expiries),
    );
    page.0
}

pub async fn metrics(State(web): Shared) -> Result<impl IntoResponse, Refused> {
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], render(web.operator.measures().await?)))
}
