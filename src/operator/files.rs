//! The commands for VBQs and VLFs.

use super::{Operator, console::Outcome};
use crate::{
    message::{self, Message},
    repository::{Error, Volume, VolumeStatus},
};

impl Operator {
    pub(super) async fn files(&self) -> Vec<Message> {
        let line =
            |file: &str, state, folder: &str| message::file_line(file, state, self.folder.join(folder).display());
        let mut lines = vec![line("VPF", "AL", "index"), line("VCF", "AL", "vcf")];
        for VolumeStatus { volume, allocated, current, .. } in self.exchange.repository.status().await.volumes {
            let state = if current {
                "AL,CC"
            } else if allocated {
                "AL"
            } else {
                ""
            };
            lines.push(line(&volume.to_string(), state, &volume.to_string().to_lowercase()));
        }
        lines.push(message::end_of("$$LIST FILES"));
        lines
    }

    pub(super) async fn space(&self, only: Option<Volume>) -> Outcome {
        let volumes = self.exchange.repository.status().await.volumes;
        let mut lines = Vec::new();
        for VolumeStatus { volume, used, capacity, .. } in
            volumes.into_iter().filter(|file| only.is_none_or(|only| only == file.volume))
        {
            lines.push(message::space_line(
                volume,
                u128::from(used) * 100 / u128::from(capacity.max(1)),
                capacity,
                used,
            ));
        }
        match only {
            Some(volume) if lines.is_empty() => return Err(message::file_undefined(volume)),
            Some(_) => {}
            None => lines.push(message::end_of("$$SPACE ALL")),
        }
        Ok(lines)
    }

    pub(super) async fn allocate(&self, volume: Volume, make_current: bool) -> Outcome {
        let (before, replaced) =
            self.exchange.repository.allocate(volume, make_current).await.map_err(|error| match error {
                Error::NotDefined(_) => message::file_undefined(volume),
                other => message::command_failed(other),
            })?;
        let (role, kind) = if matches!(volume, Volume::Vbq(_)) { ("COLLECTION", "VBQ") } else { ("LOG", "VLF") };
        let state = if before.allocated { "WAS ALREADY ALLOCATED" } else { "IS NOW ALLOCATED" };
        let current = match replaced {
            Some(previous) => format!(" AND NOW CURRENT {role} FILE (PREV CC {kind} = {previous})"),
            None if before.current => format!(" AND WAS CURRENT {role} FILE"),
            None => String::new(),
        };
        Ok(vec![message::allocated(volume, format_args!("{state}{current}"))])
    }

    pub(super) async fn deallocate(&self, volume: Volume) -> Outcome {
        match self.exchange.repository.deallocate(volume).await {
            Ok(()) => Ok(vec![message::deallocated(volume)]),
            Err(Error::NotDefined(_)) => Err(message::undefined_not_deallocated(volume)),
            Err(Error::Current(_)) => Err(message::current_not_deallocated(volume)),
            Err(Error::InUse(_)) => Err(message::busy_not_deallocated(volume)),
            Err(other) => Err(message::command_failed(other)),
        }
    }
}
