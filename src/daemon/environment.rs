//! Opening a site's ODF and repository, for a server or for one command.

use super::{Error, Result};
use crate::{
    access::Access,
    autoconnect::AutoConnect,
    clock::Clock,
    exchange::{Exchange, Party, Visit},
    message::Console,
    odf::{self, Odf, Settings, SiteFile},
    operator::Operator,
    repository::{self, Config, Copied, Disk, Function, KeyId, Keys, Progress, RealDisk, Repository, Role},
    rules,
    shutdown::Shutdown,
    site::{self, InFile, Site},
    trace::Traces,
};
use std::{
    cell::OnceCell,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

/// A site, and what it runs on.
#[derive(Clone)]
pub struct Environment {
    pub site: Site,
    pub clock: Clock,
    pub console: Console,
    pub disk: Arc<dyn Disk>,
}

/// The repository, open, and locked against other processes until this is dropped.
pub struct Opened {
    pub exchange: Arc<Exchange>,
    _lock: fs::File,
}

pub fn read_odf(site: &Site, path: &Path) -> Result<Odf> {
    let read = |kind, name: &str| {
        let folder = match kind {
            SiteFile::Script => "scripts",
            SiteFile::TranslateTable => "translate",
            SiteFile::Program => {
                return Ok(site
                    .member("programs", name)?
                    .and(rules::find_program(site, name).ok())
                    .map(|_| Vec::new()));
            }
        };
        site.member(folder, name)?.map(|path| site::read_limited(&path, odf::MAX_SCRIPT)).transpose()
    };
    // A file that cannot be read just now is not missing, and no fault of the ODF's.
    let shortage = OnceCell::new();
    let member = |kind, name: &str| match read(kind, name) {
        Err(error) if site::is_shortage(&error.source) => shortage.set(error).ok().and(None),
        found => found.ok().flatten(),
    };
    let odf = odf::parse(&site::read_limited(path, odf::MAX_BYTES)?, &member);
    shortage.into_inner().map_or(Ok(odf), |error| Err(error.into()))
}

/// The lock on `path`, unless another process has it.
pub fn try_lock(path: &Path) -> Result<Option<fs::File>> {
    let file = fs::File::options().create(true).append(true).open(path).in_file(path)?;
    match file.try_lock() {
        Err(fs::TryLockError::WouldBlock) => Ok(None),
        locked => Ok(locked.map(|()| Some(file)).map_err(std::io::Error::from).in_file(path)?),
    }
}

impl Environment {
    pub fn real(site: Site, console: Console) -> Self {
        Self { site, console, clock: Clock::system(), disk: Arc::new(RealDisk) }
    }

    pub fn require_site(&self) -> Result<()> {
        if self.site.odf().exists() { Ok(()) } else { Err(Error::NoSite(self.site.0.clone())) }
    }

    /// The site's settings, and the rest of what its ODF gave.
    pub fn settings(&self) -> Result<(Settings, Odf)> {
        self.require_site()?;
        let mut odf = read_odf(&self.site, &self.site.odf())?;
        let settings = odf.settings.take().ok_or_else(|| Error::Odf(odf.report(&self.site.odf().to_string_lossy())))?;
        Ok((settings, odf))
    }

    pub(super) fn access_file(&self) -> Result<Access> {
        Ok(Access::in_file(self.site.access(), self.console.clone())?)
    }

    /// The site's passwords and grants, if they can be changed without its repository. A fault in the ODF is no obstacle.
    pub fn access_apart(&self) -> Result<Option<Access>> {
        let is_apart = !read_odf(&self.site, &self.site.odf())?.names_cluster();
        is_apart.then(|| self.access_file()).transpose()
    }

    pub fn keys(&self, settings: &Settings) -> Result<Keys> {
        Ok(Keys::load(&self.site, &settings.storage.name, settings.encryption.as_ref())?)
    }

    /// Makes the key file that the ODF names.
    pub fn create_keys(&self) -> Result<(PathBuf, KeyId)> {
        let settings = self.settings()?.0;
        let encryption = settings.encryption.as_ref().ok_or(Error::NoKeyFile)?;
        Ok(Keys::create(&self.site, &settings.storage.name, encryption, self.clock.now())?)
    }

    /// The operator's API on an open repository, with nothing running yet.
    pub(super) async fn operator(&self, exchange: Arc<Exchange>, shutdown: Shutdown) -> Result<Operator> {
        let (site, settings) = (self.site.clone(), exchange.settings());
        let chosen = [&settings.dialog_traces[..], &settings.transfer_traces];
        let traces = Arc::new(Traces::new(site.path("traces"), exchange.clock.clone(), self.console.clone(), chosen));
        let auto_connect = AutoConnect::open(exchange.clone(), site, traces.clone(), shutdown).await?;
        Ok(Operator {
            exchange,
            traces,
            auto_connect,
            site: self.site.clone(),
            waiting_files: Default::default(),
            digest: crate::operator::Digest::new(self.clock.now()).into(),
            extracting: Default::default(),
            online: None,
        })
    }

    /// The repository's lock and how to open it, unless another process has it.
    pub(super) fn try_claim(&self, settings: &Settings, reindex: bool) -> Result<Option<(fs::File, Config)>> {
        let root = self.site.repository(&settings.storage.name);
        RealDisk.create_dir(&root).in_file(&root)?;
        let Some(lock) = try_lock(&root.join("lock"))? else { return Ok(None) };
        let config = Config {
            disk: self.disk.clone(),
            index: root.join("index"),
            root,
            storage: settings.storage.clone(),
            keys: self.keys(settings)?.into(),
            clock: self.clock.clone().in_zone(settings.time_zone.clone()),
            console: self.console.clone(),
            reindex,
        };
        Ok(Some((lock, config)))
    }

    /// Opens the repository, unless another process has it.
    pub(super) async fn try_open(&self, settings: &Settings, reindex: bool, role: Role) -> Result<Option<Opened>> {
        let Some((lock, config)) = self.try_claim(settings, reindex)? else { return Ok(None) };
        let (clock, console) = (config.clock.clone(), self.console.clone());
        let (repository, access) = match &settings.cluster {
            Some(cluster) => self.join(cluster, &config, role).await?,
            None => {
                let access = self.access_file()?;
                (Repository::open(config).await?, access)
            }
        };
        let exchange = Exchange::new(repository, access.into(), settings.clone().into(), clock, console);
        Ok(Some(Opened { exchange: exchange.into(), _lock: lock }))
    }

    pub async fn restore(&self, folder: PathBuf, login: String, progress: Progress) -> Result<Copied> {
        let settings = self.settings()?.0;
        if settings.cluster.is_some() {
            return Err(repository::Error::no_backups().into());
        }
        let (lock, config) =
            self.try_claim(&settings, false)?.ok_or_else(|| Error::AlreadyRunning(self.site.0.clone()))?;
        let copied = repository::restore(config, folder.clone(), progress).await?;
        drop(lock);
        if let Some(opened) = self.try_open(&settings, false, Role::Command).await? {
            let visit = Visit::new(opened.exchange.clone(), Party::Operator(login));
            let text = format!("{} batches from {}; {} are held", copied.batches, folder.display(), copied.held);
            visit.log(visit.detail(Function::Restore).saying(text));
            opened.exchange.repository.close().await?;
        }
        Ok(copied)
    }
}
