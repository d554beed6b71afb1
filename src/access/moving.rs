//! Taking the table from the `access` file into a cluster, and back. Whatever is replaced is kept, as `access.old.N`.

use super::{Error, Table, file, shared::Shared};
use crate::{
    message::{self, Console},
    repository::Repository,
    site::InFile,
};
use std::{
    fs,
    path::{Path, PathBuf},
};

fn unused_name(path: &Path) -> PathBuf {
    let names = (1u32..).map(|number| path.with_extension(format!("old.{number}")));
    names.into_iter().find(|name| fs::symlink_metadata(name).is_err()).unwrap_or_default()
}

fn is_same(one: &Table, other: &Table) -> bool {
    one.to_string() == other.to_string()
}

/// Deals with a file that lies on a node. A cluster that has never had a table takes it. Once the cluster has all that
/// the file has, the file is set aside, since nothing reads it any longer. Tells whether it is left lying.
pub(super) async fn adopt(shared: &Shared, path: &Path, console: &Console) -> Result<bool, Error> {
    let table = match file::read(path) {
        Ok(None) => return Ok(false),
        Ok(Some(table)) => table,
        Err(_) => return Ok(true),
    };
    shared.fill(&table, false).await?;
    shared.catch_up().await?;
    let aside = unused_name(path);
    if !is_same(&table, &shared.table()) || fs::rename(path, &aside).is_err() {
        return Ok(true);
    }
    console.say(message::access_adopted(path.display(), aside.display()));
    Ok(false)
}

/// Makes the target's table equal to the source's, and reads it back. Nothing else may be using the cluster.
/// A site without the file leaves the cluster's table as it is: the cluster may have taken the file already.
pub async fn migrate(path: &Path, cluster: Repository, to_cluster: bool, console: Console) -> Result<(), Error> {
    let shared = Shared::new(cluster, console.clone());
    let theirs = shared.read_whole().await?;
    let keep = |bytes: &[u8]| {
        let aside = unused_name(path);
        crate::site::replace(&aside, bytes, 0o600).map(|()| console.say(message::access_replaced(aside.display())))
    };
    match file::read(path) {
        Ok(Some(ours)) if is_same(&ours, &theirs) => return Ok(()),
        ours if to_cluster => {
            let Some(ours) = ours? else { return Ok(()) };
            if theirs.parts().next().is_some() {
                keep(theirs.to_string().as_bytes())?;
            }
            shared.fill(&ours, true).await?;
        }
        Ok(None) => file::write(path, &theirs)?,
        _ => {
            keep(&fs::read(path).in_file(path)?)?;
            file::write(path, &theirs)?;
        }
    }
    let (ours, theirs) = (file::read(path)?, shared.read_whole().await?);
    if ours.is_some_and(|ours| is_same(&ours, &theirs)) { Ok(()) } else { Err(Error::NotCopied) }
}
