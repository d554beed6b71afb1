//! The files of certificates that the operator puts in `certs/`. One that cannot be read costs only itself.

use super::{
    CA_FILE, Error, Identity, SERVER_FILE,
    formats::{self, Passphrase},
    known,
};
use crate::{
    message::{self, Console},
    odf::{Secret, Settings},
    site::{InFile, Site, is_shortage},
};
use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;
use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
};

pub const PINNED: &str = "certs/pinned";
/// Another ending, such as `.old`, takes a file out of use.
const SUFFIXES: [&str; 10] = ["pem", "crt", "cer", "cert", "der", "p7b", "p7c", "p7", "p12", "pfx"];

/// A file's passphrase is the first line of a file beside it: `bank.p12.passphrase` for `bank.p12`.
pub fn passphrase_beside(site: &Site, path: &Path) -> Result<Passphrase, Error> {
    let file = path.with_added_extension("passphrase");
    let secret = file.exists().then(|| Secret::File(file.strip_prefix(&site.0).unwrap_or(&file).into()));
    let text = secret.map(|secret| site.read_secret(&secret)).transpose();
    Ok(Passphrase {
        text: text.map_err(|cause| Error::Unusable(path.into(), cause))?,
        place: file.file_name().unwrap_or_default().display().to_string(),
    })
}

/// A file with whatever could be read of it.
pub struct TrustedFile {
    pub path: PathBuf,
    pub certificates: Vec<CertificateDer<'static>>,
    pub fault: Option<Error>,
}

impl TrustedFile {
    fn read(site: &Site, path: PathBuf) -> Self {
        let read = || {
            let passphrase = passphrase_beside(site, &path)?;
            let (certificates, fault) = formats::certificates(&formats::read_file(&path)?, passphrase.text.as_deref());
            Ok((certificates, fault.map(|fault| passphrase.explain(&path, &fault))))
        };
        let (certificates, fault) = read().unwrap_or_else(|error| (Vec::new(), Some(error)));
        Self { path, certificates, fault }
    }
}

/// Every file in `certs/trusted/` and `certs/pinned/`, and every link there that leads nowhere.
fn in_folders(site: &Site) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for folder in ["certs/trusted", PINNED].map(|folder| site.path(folder)) {
        match fs::read_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            entries => files.extend(entries.in_file(&folder)?.flatten().map(|entry| entry.path())),
        }
    }
    files.retain(|path| path.is_file() || !path.exists());
    Ok(files)
}

fn has_suffix(path: &Path) -> bool {
    path.extension().is_some_and(|suffix| SUFFIXES.iter().any(|known| suffix.eq_ignore_ascii_case(known)))
}

/// The site's CA file, and those in `certs/trusted/` and `certs/pinned/`.
pub fn trusted_files(site: &Site) -> Result<Vec<TrustedFile>, Error> {
    let mut files = Vec::from_iter(in_folders(site)?.into_iter().filter(|path| has_suffix(path)));
    files.extend(Some(site.path(CA_FILE)).filter(|path| path.is_file()));
    files.sort();
    let read = |path| match TrustedFile::read(site, path) {
        // The file is not at fault, and without it a good certificate would pass for an untrusted one.
        TrustedFile { fault: Some(Error::File(error)), .. } if is_shortage(&error.source) => Err(error.into()),
        file => Ok(file),
    };
    files.into_iter().map(read).collect()
}

/// What is wrong with the certificates and keys that these settings use.
pub fn check_files(site: &Site, settings: &Settings) -> Vec<Error> {
    let mut faults = match trusted_files(site) {
        Ok(files) => Vec::from_iter(files.into_iter().filter_map(|file| file.fault)),
        Err(error) => vec![error],
    };
    let passed_over = in_folders(site).unwrap_or_default().into_iter().filter(|path| !has_suffix(path));
    for file in passed_over.map(|path| TrustedFile::read(site, path)).filter(|file| !file.certificates.is_empty()) {
        let cause = format!("it is not in use, since its name ends in none of .{}", SUFFIXES.join(" ."));
        faults.push(Error::Unusable(file.path, cause));
    }
    // The server makes its default certificate when it starts.
    let is_to_be_made = |own: &Identity| own.cert_file == site.path(SERVER_FILE) && !own.cert_file.exists();
    let own = settings.tls.as_ref().map(|tls| Identity::of_site(site, tls)).filter(|own| !is_to_be_made(own));
    faults.extend(own.and_then(|own| own.load().err()));
    for server in settings.servers.values().filter(|server| settings.tls.is_some() && server.ssh.is_none()) {
        faults.extend(known::read(site, &server.name).err());
        faults.extend(Identity::for_server(site, server).and_then(|shown| shown.load().err()));
    }
    faults
}

/// The faults of trusted files that the console has been told of. Each is told once, though the files are read at every use.
#[derive(Default)]
pub struct ToldFaults(Mutex<Vec<String>>);

impl ToldFaults {
    /// `faults` are all that there are now.
    pub fn tell(&self, faults: &[String], console: &Console) {
        let told = std::mem::replace(&mut *self.0.lock(), faults.to_vec());
        for fault in faults.iter().filter(|fault| !told.contains(fault)) {
            console.say(message::certificate_passed_over(fault));
        }
    }
}
