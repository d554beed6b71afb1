//! Finding a name for a file that overwrites nothing.

use super::{
    Naming, Sender,
    attempt::{Attempt, Stage, was_sent_unseen},
    inspect::has_every_name,
    names,
};
use crate::{
    autoconnect::error::{Result, answered},
    batch::BatchNumber,
    site::random_text,
    transport::{self, Error, Reason, Stat, Transport},
};
use std::collections::HashSet;

/// What a call knows of the names in one of the partner's folders, without their case.
#[derive(Default)]
pub struct Folder {
    listed: HashSet<String>,
    is_complete: bool,
    /// Whether the server claims to have a file of any name, once that has been asked.
    has_every_name: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Use {
    Free,
    Taken,
    /// The server says that it has no such file, as some say of any, and no listing confirms it.
    Denied,
    /// Nothing shows whether it is taken.
    Unseen,
}

impl Sender {
    fn place_of(attempt: &Attempt, path: &str) -> String {
        format!("{}{}", attempt.account, transport::join(attempt.folder.as_deref().unwrap_or(""), path))
    }

    /// No later file of this run gets the name, unless it is a script's own choice.
    pub(super) fn reserve(&mut self, attempt: &Attempt) {
        self.progress.names.extend(attempt.name.as_deref().map(|name| Self::place_of(attempt, name).to_lowercase()));
    }

    /// With `trusts_listing`, a name that was there when the call began counts as taken still.
    async fn use_of(
        &mut self,
        transport: &dyn Transport,
        attempt: &Attempt,
        path: &str,
        trusts_listing: bool,
    ) -> Result<Use> {
        let (above, name) = transport::split(path);
        let place = Self::place_of(attempt, above);
        if !self.folders.contains_key(&place) {
            // A drop folder may refuse to be listed.
            let listing = answered(transport.list_with_retry(above).await)?.ok();
            let is_complete = listing.as_ref().is_some_and(|listing| listing.gap.is_none());
            let listed = listing.into_iter().flat_map(|it| it.entries).map(|entry| entry.name.to_lowercase()).collect();
            self.folders.insert(place.clone(), Folder { listed, is_complete, has_every_name: None });
        }
        let folder = self.folders.entry(place).or_default();
        let is_listed = folder.listed.contains(&name.to_lowercase());
        if is_listed && trusts_listing {
            return Ok(Use::Taken);
        }
        let stat =
            if folder.has_every_name == Some(true) { Stat::Folder } else { transport.stat_with_retry(path).await? };
        if matches!(stat, Stat::File(_)) && !is_listed && folder.has_every_name.is_none() {
            folder.has_every_name = Some(has_every_name(transport, above).await?);
        }
        Ok(match stat {
            Stat::File(_) if folder.has_every_name != Some(true) => Use::Taken,
            Stat::Absent | Stat::Unknown(Reason::Unavailable) if is_listed => Use::Free,
            _ if is_listed => Use::Taken,
            _ if folder.is_complete => Use::Free,
            Stat::Absent | Stat::Unknown(Reason::Unavailable) => Use::Denied,
            Stat::Unknown(Reason::Passing)
                if transport.stat(&transport::join(above, &random_text(16))).await? != stat =>
            {
                let text = "The server cannot tell just now whether that name is free.";
                return Err(Error::refused(format!("writing {path}"), Reason::Passing, text).into());
            }
            _ => Use::Unseen,
        })
    }

    /// Gives the attempt its names. `earlier` is the last try of the same batch, which may have left a fragment.
    pub(super) async fn place(
        &mut self,
        transport: &dyn Transport,
        attempt: &mut Attempt,
        naming: &Naming,
        number: BatchNumber,
        earlier: Option<&Attempt>,
    ) -> Result<()> {
        let (features, server) = (transport.features(), self.context.server.clone());
        let is_here = |earlier: &&Attempt| (&earlier.account, &earlier.folder) == (&attempt.account, &attempt.folder);
        let own = earlier.filter(is_here).filter(|it| it.stage == Stage::Retry).and_then(|it| it.name.clone());
        let name = match naming {
            Naming::Unique(_) if features.chooses_names => return Ok(()),
            Naming::Unique(stem) => format!("{stem}.#{number}.{}", random_text(6)),
            Naming::Given(name) | Naming::Derived(name) if features.is_mailbox => name.clone(),
            Naming::Given(name) | Naming::Derived(name) | Naming::Free(name) => {
                // Scripts were written for servers that overwrite, and over SFTP have never done so.
                let is_script = !matches!(naming, Naming::Free(_));
                let overwrites = server.overwrite.unwrap_or(is_script && server.ssh.is_none());
                let tried = if matches!(naming, Naming::Given(_)) { 1 } else { usize::MAX };
                let own = own.filter(|own| names::candidates(name, number).take(tried.min(3)).any(|it| it == *own));
                match own {
                    Some(own) => {
                        attempt.is_own_fragment = true;
                        attempt.replaces = earlier.is_some_and(|earlier| earlier.replaces);
                        own
                    }
                    None => self.find_name(transport, attempt, naming, name, number, overwrites).await?,
                }
            }
        };
        // A mailbox shows no batch before it is whole, and cannot rename.
        if let Some(suffix) = server.temp_suffix.as_deref().filter(|_| !features.is_mailbox) {
            // With the batch's number in it, the temporary name can hold nothing but an earlier try of ours.
            let mut temporary = names::temporary(&name, server.ssh.is_some().then_some(number), suffix);
            if server.ssh.is_none()
                && earlier.is_none_or(|earlier| earlier.temporary.as_ref() != Some(&temporary))
                && (self.is_reserved(attempt, &temporary)
                    || self.use_of(transport, attempt, &temporary, true).await? == Use::Taken)
            {
                temporary = names::temporary(&name, Some(number), suffix);
            }
            attempt.temporary = Some(temporary);
        }
        attempt.name = Some(name);
        Ok(())
    }

    /// Whether an unfinished send of another batch has this name.
    fn is_reserved(&self, attempt: &Attempt, path: &str) -> bool {
        let place = Self::place_of(attempt, path).to_lowercase();
        let has_it = |other: &Attempt| {
            let mut paths = [&other.name, &other.temporary].into_iter().flatten();
            paths.any(|path| Self::place_of(other, path).to_lowercase() == place)
        };
        self.unfinished.iter().flatten().any(has_it)
    }

    async fn find_name(
        &mut self,
        transport: &dyn Transport,
        attempt: &mut Attempt,
        naming: &Naming,
        wanted: &str,
        number: BatchNumber,
        overwrites: bool,
    ) -> Result<String> {
        let (context, is_free_choice) = (self.context.clone(), matches!(naming, Naming::Free(_)));
        for name in names::candidates(wanted, number) {
            let is_of_this_run = self.progress.names.contains(&Self::place_of(attempt, &name).to_lowercase());
            let is_reserved = self.is_reserved(attempt, &name) && !matches!(naming, Naming::Given(_));
            if is_reserved || is_of_this_run && is_free_choice {
                continue;
            }
            let mut usage = self.use_of(transport, attempt, &name, is_free_choice).await?;
            let (repository, remote, folder) = (context.repository(), &context.server.name, attempt.folder.as_deref());
            if matches!(usage, Use::Denied | Use::Unseen)
                && is_free_choice
                && !overwrites
                && was_sent_unseen(repository, remote, &attempt.account, folder, &name).await?
            {
                usage = Use::Taken;
            }
            // A name of our own making must not wipe out batches that this run has just flagged `T`.
            let is_ours = is_of_this_run && !matches!(naming, Naming::Given(_));
            match usage {
                Use::Taken if overwrites && !is_ours => {
                    if context.server.overwrite.is_none() {
                        context.caution(format_args!("{name} is there already, and is replaced; see SEND_OVERWRITE"));
                    }
                    attempt.replaces = true;
                    return Ok(name);
                }
                Use::Taken
                    if !is_free_choice && !is_ours && context.server.overwrite.is_none()
                        || usage == Use::Taken && matches!(naming, Naming::Given(_)) =>
                {
                    let text = format!("{name} exists, and is not overwritten.");
                    return Err(Error::refused(format!("writing {name}"), Reason::Exists, text).into());
                }
                Use::Taken => {}
                Use::Unseen if is_ours => {}
                Use::Free | Use::Unseen | Use::Denied => {
                    attempt.replaces = usage == Use::Unseen && overwrites;
                    return Ok(name);
                }
            }
        }
        Err(Error::refused(format!("writing {wanted}"), Reason::Exists, "Every name for it is taken.").into())
    }
}
