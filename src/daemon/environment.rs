//! Opening a site's ODF and repository, for a server or for one command.

use super::{Error, Result};
use crate::{
    access::Access,
    autoconnect::AutoConnect,
    clock::Clock,
    exchange::Exchange,
    ftp::trace::Traces,
    message::Console,
    odf::{self, Odf, Settings, SiteFile},
    operator::Operator,
    repository::{Config, Disk, RealDisk, Repository},
    shutdown::Shutdown,
    site::{self, InFile, Site},
};
use std::{fs, path::Path, sync::Arc};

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
    let member = |kind, name: &str| {
        let folder = match kind {
            SiteFile::Script => "scripts",
            SiteFile::TranslateTable => "translate",
        };
        site::read_limited(&site.member(folder, name)?, odf::MAX_SCRIPT).ok()
    };
    Ok(odf::parse(&site::read_limited(path, odf::MAX_BYTES)?, &member))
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

    pub fn access(&self) -> Result<Access> {
        Ok(Access::open(self.site.access(), self.console.clone())?)
    }

    /// The operator's API on an open repository, with nothing running yet.
    pub(super) async fn operator(&self, exchange: Arc<Exchange>, shutdown: Shutdown) -> Result<Operator> {
        let (site, settings) = (self.site.clone(), exchange.settings());
        let chosen = [&settings.dialog_traces[..], &settings.transfer_traces];
        let traces = Arc::new(Traces::new(site.path("traces"), exchange.clock.clone(), self.console.clone(), chosen));
        let folder = site.repository(&settings.storage.name);
        let auto_connect = AutoConnect::open(exchange.clone(), site, traces.clone(), shutdown).await?;
        Ok(Operator {
            exchange,
            folder,
            traces,
            auto_connect,
            site: self.site.clone(),
            waiting_files: Default::default(),
            online: None,
        })
    }

    /// Opens the repository, unless another process has it.
    pub(super) async fn try_open(&self, settings: &Settings, reindex: bool) -> Result<Option<Opened>> {
        let root = self.site.repository(&settings.storage.name);
        RealDisk.create_dir(&root).in_file(&root)?;
        let Some(lock) = try_lock(&root.join("lock"))? else { return Ok(None) };
        let (access, clock, console) =
            (self.access()?.into(), self.clock.clone().in_zone(settings.time_zone.clone()), self.console.clone());
        let config = Config {
            disk: self.disk.clone(),
            index: root.join("index"),
            root,
            storage: settings.storage.clone(),
            clock: clock.clone(),
            console: console.clone(),
            reindex,
        };
        let repository = Repository::open(config).await?;
        Ok(Some(Opened {
            exchange: Arc::new(Exchange::new(repository, access, settings.clone().into(), clock, console)),
            _lock: lock,
        }))
    }
}
