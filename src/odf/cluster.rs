//! A cluster's settings, and what is wrong with them.

use super::{
    Findings, Secret,
    keywords::{cluster::*, holds_secret},
    record::{Record, Scope},
    syntax::{Custom, Syntax, Text},
};
use serde_json::Value as Json;
use std::{path::PathBuf, time::Duration};

#[derive(Debug, Clone, PartialEq)]
pub struct Cluster {
    /// REPOSITORY
    pub database: Secret,
    pub store: BatchStore,
    pub connections: usize,
    pub lease: Duration,
}

#[derive(Debug, Clone, PartialEq)]
pub enum BatchStore {
    Bucket { name: String, prefix: String, endpoint: Option<String>, region: Option<String>, limits: StoreLimits },
    Folder(PathBuf),
}

/// How long a bucket is waited for.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct StoreLimits {
    /// BATCH_STORE_IDLE_TIMEOUT
    pub idle: Duration,
    /// BATCH_STORE_REQUEST_TIMEOUT
    pub request: Duration,
    /// BATCH_STORE_RETRY_TIME
    pub retry: Duration,
}

/// S3 takes keys of 1,024 bytes, and our own names need the rest.
const LONGEST_PREFIX: usize = 980;

pub const STORE: Custom<BatchStore> =
    Custom::new("s3://bucket/prefix, or a folder that all nodes share", store, |store| {
        Json::String(match store {
            BatchStore::Bucket { name, prefix, .. } => format!("s3://{name}/{prefix}"),
            BatchStore::Folder(path) => path.display().to_string(),
        })
    });

pub const ENDPOINT: Custom<String> = Custom::new("an http:// or https:// URL with no password", endpoint, Json::String);

fn store(text: &str) -> Option<BatchStore> {
    let text = Text(1024).parse(text)?;
    let Some((scheme, rest)) = text.split_once("://") else { return Some(BatchStore::Folder(text.into())) };
    let (name, prefix) = rest.trim_end_matches('/').split_once('/').unwrap_or((rest.trim_end_matches('/'), ""));
    let is_plain = |part: &str| {
        !["", ".", ".."].contains(&part)
            && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.=".contains(&byte))
    };
    let valid =
        scheme.eq_ignore_ascii_case("s3") && is_plain(name) && (prefix.is_empty() || prefix.split('/').all(is_plain));
    let (name, prefix, limits) = (name.into(), String::from(prefix), StoreLimits::default());
    (valid && prefix.len() <= LONGEST_PREFIX).then_some(BatchStore::Bucket {
        name,
        prefix,
        endpoint: None,
        region: None,
        limits,
    })
}

fn endpoint(text: &str) -> Option<String> {
    let rest = text.strip_prefix("http://").or(text.strip_prefix("https://"))?;
    let valid = !rest.is_empty() && !holds_secret(text) && rest.bytes().all(|byte| byte.is_ascii_graphic());
    Text(1024).parse(text).filter(|_| valid)
}

impl Cluster {
    pub fn is_database_url(url: &str) -> bool {
        ["postgres://", "postgresql://"].iter().any(|scheme| url.starts_with(scheme))
    }

    pub(super) fn build(scope: Scope) -> Option<Self> {
        let mut store = scope.get(&BATCH_STORE)?;
        if let BatchStore::Bucket { endpoint, region, limits, .. } = &mut store {
            *limits = StoreLimits {
                idle: Duration::from_secs(scope.get(&BATCH_STORE_IDLE_TIMEOUT)?),
                request: Duration::from_secs(scope.get(&BATCH_STORE_REQUEST_TIMEOUT)?),
                retry: Duration::from_secs(scope.get(&BATCH_STORE_RETRY_TIME)?),
            };
            (*endpoint, *region) = (scope.get(&BATCH_STORE_ENDPOINT), scope.get(&BATCH_STORE_REGION));
        }
        Some(Self {
            database: scope.get(&REPOSITORY)?,
            store,
            connections: scope.get(&REPOSITORY_CONNECTIONS)?,
            lease: Duration::from_secs(scope.get(&CLUSTER_LEASE)?),
        })
    }
}

pub fn check(options: &Record, findings: &mut Findings) {
    let (scope, database) = (Scope(&[options]), options.written(&REPOSITORY));
    match (database, options.written(&BATCH_STORE)) {
        (Some(database), None) => {
            let suggestion = "add BATCH_STORE='s3://bucket/prefix', or name a folder that all nodes share";
            findings.error(database.at, "REPOSITORY needs BATCH_STORE, for the batches' data").suggest(suggestion);
        }
        (None, Some(store)) => {
            let suggestion = "add REPOSITORY='postgres://user@host/database', or remove it";
            findings.error(store.at, "BATCH_STORE needs REPOSITORY, for the control records").suggest(suggestion);
        }
        _ => {}
    }
    if let Some((database, Secret::Literal(url))) = database.zip(scope.get(&REPOSITORY))
        && !Cluster::is_database_url(&url)
    {
        let suggestion = "write 'postgres://user@host/database', env:NAME or file:PATH";
        findings.error(database.at, "REPOSITORY is not a PostgreSQL URL").suggest(suggestion);
    }
    let has_bucket = matches!(scope.get(&BATCH_STORE), Some(BatchStore::Bucket { .. }));
    let needs = [
        (options.written(&BATCH_STORE_ENDPOINT), has_bucket, "an s3:// BATCH_STORE"),
        (options.written(&BATCH_STORE_REGION), has_bucket, "an s3:// BATCH_STORE"),
        (options.written(&BATCH_STORE_IDLE_TIMEOUT), has_bucket, "an s3:// BATCH_STORE"),
        (options.written(&BATCH_STORE_REQUEST_TIMEOUT), has_bucket, "an s3:// BATCH_STORE"),
        (options.written(&BATCH_STORE_RETRY_TIME), has_bucket, "an s3:// BATCH_STORE"),
        (options.written(&REPOSITORY_CONNECTIONS), database.is_some(), "REPOSITORY"),
        (options.written(&CLUSTER_LEASE), database.is_some(), "REPOSITORY"),
    ];
    for (written, _, what) in needs.into_iter().filter(|(_, is_met, _)| !is_met) {
        if let Some(written) = written {
            findings.warning(written.at, format!("{} has no effect without {what}", written.keyword.name));
        }
    }
}
