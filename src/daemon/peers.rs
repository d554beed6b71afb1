//! What a server does because it has peers.

use super::Environment;
use crate::{
    door::Door,
    odf::{self, Odf, Settings},
    operator::{Differences, Listener, Operator, Setup},
    site,
};
use parking_lot::Mutex;
use std::{fs, io, path::Path, sync::Arc, time::Duration};
use tokio::time::sleep;

/// The folders whose files nodes should have alike, and how many of each are compared.
const FOLDERS: [&str; 3] = ["scripts/", "rules/", "translate/"];
const MOST_FILES: usize = 1000;
const SWEEP: Duration = Duration::from_mins(1);
const LOOK_AT_FILES: Duration = Duration::from_secs(5);

/// `unapplied` names the changes in it that wait for a restart.
pub fn note_odf(setup: &Mutex<Setup>, odf: &Odf, unapplied: &[&str]) {
    if odf.names_cluster() {
        let (sections, mut setup) = (odf.essence(), setup.lock());
        sections.iter().for_each(|(section, text)| setup.set(section, text));
        setup.set("changes that await a restart", unapplied.concat());
    }
}

/// `None` if the system is short of something, which says nothing about the files.
fn unless_short<T>(read: io::Result<T>) -> Option<Option<T>> {
    if read.as_ref().is_err_and(site::is_shortage) { None } else { Some(read.ok()) }
}

/// The names and digests of its files, without editors' leavings, unless they cannot be read just now.
fn listing(folder: &Path) -> Option<String> {
    let entries = unless_short(fs::read_dir(folder))?.into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    let mut names = Vec::from_iter(
        names.filter(|name| !name.starts_with('.') && !name.ends_with('~') && folder.join(name).is_file()),
    );
    names.sort();
    let line = |name: &String| {
        let bytes =
            unless_short(site::read_limited(&folder.join(name), odf::MAX_SCRIPT).map_err(|error| error.source))?;
        Some(format!("{name} {:?}\n", bytes.map(|bytes| crc32fast::hash(&bytes))))
    };
    names.iter().take(MOST_FILES).map(line).collect()
}

fn note_files(setup: &Mutex<Setup>, environment: &Environment, settings: &Settings) {
    let keys =
        format!("{:?}", environment.keys(settings).ok().map(|keys| Vec::from_iter(keys.ids().iter().map(|id| id.0))));
    let listings = FOLDERS.iter().map(|folder| listing(&environment.site.path(folder)));
    let Some(listings) = listings.collect::<Option<Vec<_>>>() else { return };
    let mut setup = setup.lock();
    FOLDERS.iter().zip(&listings).for_each(|(folder, listing)| setup.set(folder, listing));
    setup.set("the key file", keys);
}

async fn watch_files(setup: &Arc<Mutex<Setup>>, environment: &Environment, operator: &Operator) {
    loop {
        let (setup, environment, settings) = (setup.clone(), environment.clone(), operator.exchange.settings());
        let _ = tokio::task::spawn_blocking(move || note_files(&setup, &environment, &settings)).await;
        sleep(LOOK_AT_FILES).await;
    }
}

async fn sweep(operator: &Operator) {
    loop {
        let _ = operator.exchange.sweep_uploads().await;
        sleep(SWEEP).await;
    }
}

/// What fails here while the database is away is done at the next look.
async fn follow_changes(door: &Door, operator: &Operator) {
    let mut told = Differences::default();
    loop {
        operator.compare_nodes(&mut told).await;
        let _ = door.exchange.access.catch_up().await;
        let _ = door.recount().await;
        door.exchange.repository.changed_elsewhere().await;
    }
}

/// It is dropped when the server has drained. `listener` has been listening since the repository was opened.
pub async fn keep_company(environment: Environment, operator: Arc<Operator>, listener: Listener) {
    if let (Some(online), Some(_)) = (&operator.online, operator.exchange.repository.node_name()) {
        tokio::join!(
            operator.attend_peers(listener),
            follow_changes(&online.door, &operator),
            sweep(&operator),
            watch_files(&online.setup, &environment, &operator),
        );
    }
}
