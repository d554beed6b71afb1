//! Where the database is, and whether it is reached under TLS.

use super::{Error, Result};
use crate::odf::Cluster;
use std::{net::IpAddr, str::FromStr};
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};

/// A `postgres://` URL, taken apart by host. It may hold a password, so no error repeats it.
#[derive(Clone)]
pub struct Address(pub(super) Vec<tokio_postgres::Config>);

fn refused(why: impl std::fmt::Display) -> Error {
    Error::Refused(format!("REPOSITORY {why}"))
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => name == "localhost" || name.parse().is_ok_and(|address: IpAddr| address.is_loopback()),
        Host::Unix(_) => true,
    }
}

impl FromStr for Address {
    type Err = Error;
    fn from_str(url: &str) -> Result<Self> {
        let url = url.trim();
        if !Cluster::is_database_url(url) {
            return Err(refused("is not a URL such as postgres://user:password@host/database"));
        }
        let after_password = url.find('@').unwrap_or(0);
        let (start, query) = url.split_at(url[after_password..].find('?').map_or(url.len(), |at| after_password + at));
        let (mut mode, mut others) = (None, Vec::new());
        for parameter in query.trim_start_matches('?').split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=') {
                Some(("sslmode", "disable")) => mode = Some(SslMode::Disable),
                Some(("sslmode", "require" | "verify-ca" | "verify-full")) => mode = Some(SslMode::Require),
                Some(("sslmode", _)) => return Err(refused("takes sslmode=verify-full or sslmode=disable")),
                Some(("sslrootcert", _)) => {
                    return Err(refused("takes no sslrootcert; put that file in certs/trusted/"));
                }
                _ => others.push(parameter),
            }
        }
        let hosts_at = if after_password > 0 { after_password + 1 } else { url.find("//").unwrap_or(0) + 2 };
        let (user, rest) = start.split_at(hosts_at);
        let (hosts, database) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let one = |host| {
            let mut config = tokio_postgres::Config::from_str(&format!("{user}{host}{database}?{}", others.join("&")))
                .map_err(|error| refused(format_args!("is malformed: {}", super::causes(&error))))?;
            if config.get_hosts().is_empty() {
                return Err(refused("names no host"));
            }
            let local =
                config.get_hosts().iter().all(is_local) && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
            config.ssl_mode(mode.unwrap_or(if local { SslMode::Disable } else { SslMode::Require }));
            config.target_session_attrs(TargetSessionAttrs::ReadWrite);
            Ok(config)
        };
        hosts.split(',').map(one).collect::<Result<_>>().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_the_default_off_this_machine() {
        let cases = [
            ("postgres://u@127.0.0.1:5/d", false),
            ("postgresql://u@[::1]/d", false),
            ("postgres://u@%2Frun%2Fpostgresql/d", false),
            ("postgres://u:a?b@db.example/d", true),
            ("postgres://u@localhost,db.example/d", true),
            ("postgres://u@localhost/d?hostaddr=192.0.2.1", true),
            ("postgres://u@localhost/d?connect_timeout=3&sslmode=verify-full", true),
            ("postgres://u@db.example/d?sslmode=disable&connect_timeout=3\n", false),
        ];
        for (url, tls) in cases {
            let last = url.parse::<Address>().unwrap().0.pop().unwrap();
            assert_eq!(
                (last.get_ssl_mode() == SslMode::Require, last.get_hosts().len(), last.get_dbname()),
                (tls, 1, Some("d")),
                "{url}"
            );
        }
    }

    #[test]
    fn a_bad_url_is_explained_and_not_repeated() {
        let cases = [
            ("host=h password=hush", "not a URL"),
            ("postgres://u:hush@h/d?sslmode=prefer", "verify-full"),
            ("postgres://u:hush@h/d?sslrootcert=x", "certs/trusted/"),
            ("postgres://u:hush@h:port/d", "port"),
            ("postgres://u:hush@/d", "no host"),
        ];
        for (url, cause) in cases {
            let error = url.parse::<Address>().err().unwrap().to_string();
            assert!(error.contains(cause) && !error.contains("hush"), "{error}");
        }
    }
}
