//! Closing to other users what format 1 left open in a shared folder.

use super::{
    Cluster, Result, Role, causes,
    folder::Folder,
    objects::{Kind, blocking},
};
use crate::message;

impl Cluster {
    /// The folders are closed when this returns. The files, which may be millions, follow in the background.
    pub(super) async fn make_private(&self) -> Result<()> {
        let Kind::Folder(folder) = self.objects.kind.clone() else { return Ok(()) };
        let root = folder.clone();
        match self.objects.in_time(async { Ok(blocking(move || root.close_folders()).await) }).await? {
            Err(error) => self.config.console.say(message::store_not_private(causes(&error))),
            Ok(_) if self.config.role == Role::Server => {
                let cluster = self.clone();
                // If the database is away, the next start sees to it.
                self.background(async move { drop(cluster.close_files(folder).await) });
            }
            Ok(_) => {}
        }
        Ok(())
    }

    async fn close_files(&self, folder: Folder) -> Result<()> {
        let query = "SELECT store_is_private, EXISTS (SELECT FROM nodes WHERE nodes.format = 1) FROM format";
        let site = self.database.read(|sql| async move { sql.row(query, &[]).await }).await?;
        let (is_private, more_may_come): (bool, bool) = (site.try_get(0)?, site.try_get(1)?);
        if is_private {
            return Ok(());
        }
        let closing = self.closing.clone();
        match blocking(move || folder.close_files(|| !closing.is_cancelled())).await {
            Ok(true) if !more_may_come => {
                let done = "UPDATE format SET store_is_private = true";
                self.database.tentative(|sql| async move { sql.run(done, &[]).await }).await?;
            }
            Ok(_) => {}
            Err(error) => self.config.console.say(message::store_not_private(causes(&error))),
        }
        Ok(())
    }
}
