//! The built-in exchange's collecting: every file in &RECVPATH, each once.

use super::{
    call::{Call, Error, Result},
    link::Link,
};
use crate::{batch::Content, repository::Function};

impl Call<'_> {
    /// `home` is where the partner's server put us at logon.
    pub async fn receive(&mut self, client: &mut Link, home: Option<String>) -> Result<()> {
        let server = &self.entry.server;
        let Some(path) = &server.receive_path else { return Ok(()) };
        if server.send_path.is_some() && !path.starts_with('/') {
            let unknown = || Error::Definition("the server does not answer PWD, so &RECVPATH must begin with /".into());
            self.enter(client, Function::Recv, &home.ok_or_else(unknown)?).await?;
        }
        self.enter(client, Function::Recv, path).await?;
        self.options.collect_once = true;
        let way = self.way(server.data_type.unwrap_or(Content::Binary));
        let mut names = client.names("").await?;
        names.retain(|name| is_finished_file(server, name) && (client.is_mailbox() || !is_hidden(name)));
        for name in names {
            let intake = self.options.intake(server.name.mailbox(), super::fetch::own_name(client, &name), way, None);
            let collected = self.fetch(client, &name, way, intake).await;
            self.survive(collected.map(drop))?;
        }
        Ok(())
    }
}

/// Servers and copying programs keep uploads in progress under such names, and only some servers list them.
pub fn is_hidden(path: &str) -> bool {
    path.rsplit('/').next().is_some_and(|name| name.starts_with('.'))
}

/// Whether a listed name may be a whole file.
pub fn is_finished_file(server: &crate::odf::Server, name: &str) -> bool {
    let unfinished = server.temp_suffix.as_ref().is_some_and(|suffix| name.ends_with(suffix));
    !unfinished && !matches!(name.rsplit('/').next(), Some("" | "." | ".."))
}
