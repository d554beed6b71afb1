//! The client of an S3 bucket, and its credentials.

use super::{Error, Result, causes, http::Connector};
use object_store::{
    ClientOptions, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey},
};
use std::env;

/// With none of these the crate would ask the cloud's metadata address, which nobody has told it to.
const CREDENTIALS: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];

/// Why no credentials can be had from these variables. The crate passes over a kind that is only half given.
fn lacking_credentials(has: impl Fn(&str) -> bool) -> Option<String> {
    let partners = ["AWS_SECRET_ACCESS_KEY", "AWS_ROLE_ARN", "", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", ""];
    match CREDENTIALS.into_iter().zip(partners).find(|(name, _)| has(name)) {
        None => Some("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".into()),
        Some((name, partner)) => (!partner.is_empty() && !has(partner)).then(|| format!("{partner} beside {name}")),
    }
}

pub fn client(name: &str, endpoint: Option<&str>, region: Option<&str>, connector: Connector) -> Result<AmazonS3> {
    if let Some(empty) = CREDENTIALS.iter().find(|name| env::var_os(name).is_some_and(|value| value.is_empty())) {
        return Err(Error::Refused(format!("{empty} is empty in the environment; give it a value, or unset it")));
    }
    if let Some(lacking) = lacking_credentials(|name| env::var(name).is_ok()) {
        return Err(Error::Refused(format!("BATCH_STORE needs {lacking} in the environment")));
    }
    let in_clear = endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"));
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(name)
        .with_client_options(ClientOptions::new().with_allow_http(in_clear))
        .with_http_connector(connector)
        // The connector tries again itself.
        .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
    if let Some(endpoint) = endpoint {
        builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
    }
    if let Some(region) = region {
        builder = builder.with_region(region);
    }
    builder.build().map_err(|error| Error::Refused(format!("BATCH_STORE cannot be used: {}", causes(&error))))
}

#[cfg(test)]
#[test]
fn credentials_must_be_named_and_whole() {
    let lacking = |given: &[&str]| lacking_credentials(|name| given.contains(&name));
    assert_eq!(lacking(&[]).unwrap(), "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
    assert_eq!(lacking(&["AWS_WEB_IDENTITY_TOKEN_FILE"]).unwrap(), "AWS_ROLE_ARN beside AWS_WEB_IDENTITY_TOKEN_FILE");
    assert_eq!(lacking(&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]), None);
    assert_eq!(lacking(&["AWS_METADATA_ENDPOINT"]), None);
}
