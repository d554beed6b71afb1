//! Writing a new site. Nothing that exists is overwritten.

use super::{Environment, Result};
use crate::{
    access::{self, Login, Order, Role, Table},
    batch::Name,
    odf::Settings,
    site::{self, InFile, Site},
    tls,
};
use std::{fs, net::SocketAddr, path::Path};

const STARTER_ODF: &str = include_str!("../../odf/starter.odf");
const DEMO: &str = "DEMO";
/// The demonstration remote's password, where curl can read it, so that no log has to show it.
const NETRC: &str = "demo/netrc";
const ADMIN: &str = "admin";
/// The password of that account, for the same reason.
const ADMIN_PASSWORD: &str = "demo/admin-password";
const SAMPLE: &str = "demo/hello.txt";

macro_rules! library {
    ($($name:literal)*) => { &[$((concat!("scripts/", $name, ".rexx"), include_str!(concat!("../../scripts/", $name, ".rexx")))),*] };
}
const LIBRARY: &[(&str, &str)] = library!("ENTER" "IDLIST" "LOGON" "NOBATCH" "RECEIVE" "RETRY" "SEND" "SENDRECV");

/// Tells whether the site is new.
pub async fn init(environment: &Environment) -> Result<bool> {
    let Environment { site, clock, .. } = environment;
    for folder in ["odf", "scripts", "rules", "certs/trusted", "certs/pinned"].map(|folder| site.path(folder)) {
        fs::create_dir_all(&folder).in_file(&folder)?;
    }
    for (path, text) in LIBRARY {
        // The site's own script of that name may be spelled otherwise, and must not be shadowed.
        if site.member("scripts", &Path::new(path).file_stem().unwrap_or_default().to_string_lossy())?.is_none() {
            site::write_new(&site.path(path), text.as_bytes(), 0o644)?;
        }
    }
    tls::ensure_certificates(site, clock.now())?;
    let (access, new) = (environment.access_file()?, !site.odf().exists());
    let demo = DEMO.parse::<Name>().ok().filter(|demo| new && !access.table().passwords.contains_key(demo));
    if let Some(demo) = demo {
        let password = site::random_text(20);
        let netrc = format!(
            "machine 127.0.0.1 login {DEMO} password {password}\nmachine localhost login {DEMO} password {password}\n"
        );
        if site::write_new(&site.path(NETRC), netrc.as_bytes(), 0o600)? {
            access.set_password(demo, password, clock.now()).await?;
        }
        site::write_new(&site.path(SAMPLE), b"Hello from Restante.\n", 0o644)?;
    }
    if let Some(admin) = ADMIN.parse::<Login>().ok().filter(|_| new && access.table().staff.accounts.is_empty()) {
        let password = site::random_text(20);
        if site::write_new(&site.path(ADMIN_PASSWORD), format!("{password}\n").as_bytes(), 0o600)? {
            let hash = access::hash(password).await?;
            access.carry_out(Order::SetAccount { login: admin, role: Role::Admin, hash }).await?;
        }
    }
    // Written last: it is what makes the folder a site, so an interrupted init is run again.
    Ok(site::write_new(&site.odf(), STARTER_ODF.as_bytes(), 0o640)?)
}

fn shell_word(path: &Path) -> String {
    let text = std::path::absolute(path).unwrap_or(path.into()).to_string_lossy().into_owned();
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// Where the web console is, and how to log in to it.
pub fn invitation(site: &Site, table: &Table, url: &str) -> String {
    let (file, has_admin) =
        (site.path(ADMIN_PASSWORD), table.staff.accounts.keys().any(|login| login.to_string() == ADMIN));
    match has_admin && file.exists() {
        true => format!("The web console is at {url}\nLog in as {ADMIN}, with the password in {}", shell_word(&file)),
        false => format!("The web console is at {url}\nTo make an account for it: restante operator NAME --role admin"),
    }
}

/// A curl command that uploads a file as the demonstration remote, while the site still has that remote.
pub fn demonstration(site: &Site, settings: &Settings, address: SocketAddr) -> Option<String> {
    settings.clients.get(&DEMO.parse().ok()?)?;
    let [netrc, sample, ca] = [NETRC, SAMPLE, tls::CA_FILE].map(|file| site.path(file));
    let reachable = address.ip().is_unspecified() || address.ip() == std::net::Ipv4Addr::LOCALHOST;
    let tls = settings.tls.as_ref().map(|_| format!(" --ssl-reqd --cacert {}", shell_word(&ca))).unwrap_or_default();
    (reachable && netrc.exists() && sample.exists()).then(|| {
        format!(
            "curl{tls} --netrc-file {} -T {} ftp://127.0.0.1:{}/",
            shell_word(&netrc),
            shell_word(&sample),
            address.port()
        )
    })
}
