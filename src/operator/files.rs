//! The commands for VBQs and VLFs.

use super::{Operator, console::Outcome};
use crate::{
    message::{self, Message},
    repository::{Error, Volume, VolumeStatus},
};

impl Operator {
    pub(super) async fn files(&self, only_waiting: bool) -> Vec<Message> {
        let line = |file: &str, state, folder: &str| {
            message::file_line(file, state, self.exchange.repository.whereabouts(folder))
        };
        let mut lines =
            if only_waiting { Vec::new() } else { vec![line("VPF", "AL", "index"), line("VCF", "AL", "vcf")] };
        for VolumeStatus { volume, allocated, current, .. } in self.exchange.repository.status().await.volumes {
            let waiting = self.waiting_files.lock().iter().any(|(file, _)| *file == volume);
            let state = match (current, waiting, allocated) {
                (true, ..) => "AL,CC",
                (_, true, _) => "AL,PD",
                (.., true) => "AL",
                _ => "",
            };
            lines.extend(
                (waiting || !only_waiting)
                    .then(|| line(&volume.to_string(), state, &volume.to_string().to_lowercase())),
            );
        }
        lines.push(message::end_of(if only_waiting { "$$LIST FILES,PD" } else { "$$LIST FILES" }));
        lines
    }

    pub(super) async fn space(&self, only: Option<Volume>, table: bool) -> Outcome {
        let mut volumes = self.exchange.repository.status().await.volumes;
        volumes.retain(|file| only.is_none_or(|only| only == file.volume));
        if let (Some(volume), true) = (only, volumes.is_empty()) {
            return Err(message::file_undefined(volume));
        }
        let free = self.exchange.repository.free_bytes().await.map_or("-".into(), |free| free.to_string());
        let line = |VolumeStatus { volume, used, capacity, .. }| {
            let percent = u128::from(used) * 100 / u128::from(capacity.max(1));
            if table {
                message::space_row(volume, percent, capacity, format!("{free:>14}"), used)
            } else {
                message::space_line(volume, percent, capacity, used)
            }
        };
        let lines = table.then(message::space_columns).into_iter().chain(volumes.into_iter().map(line));
        Ok(lines
            .chain(only.is_none().then(|| message::end_of(if table { "$$SPACEX ALL" } else { "$$SPACE ALL" })))
            .collect())
    }

    pub(super) async fn allocate(&self, volume: Volume, make_current: bool) -> Outcome {
        self.waiting_files.lock().retain(|(file, _)| *file != volume);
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

    /// What is not given comes from the ODF.
    pub(super) async fn deallocate(&self, volume: Volume, retry: Option<bool>, utilities: Option<bool>) -> Outcome {
        let (settings, is_vbq) = (self.exchange.settings(), matches!(volume, Volume::Vbq(_)));
        let retry = retry.unwrap_or(if is_vbq { settings.operating.retry_vbq } else { settings.operating.retry_vlf });
        let utilities = utilities.unwrap_or(settings.operating.utilities_on_offline_vbq || !is_vbq);
        let outcome = self.exchange.repository.deallocate(volume, utilities).await;
        let mut waiting = self.waiting_files.lock();
        waiting.retain(|(file, _)| *file != volume);
        match outcome {
            Ok(()) => Ok(vec![message::deallocated(volume)]),
            Err(Error::InUse(_)) if retry => {
                waiting.push((volume, utilities));
                Ok(vec![message::deallocation_waits(volume, settings.operating.retry_interval.as_secs())])
            }
            Err(Error::NotDefined(_)) => Err(message::undefined_not_deallocated(volume)),
            Err(Error::Current(_)) => Err(message::current_not_deallocated(volume)),
            Err(Error::InUse(_)) => Err(message::busy_not_deallocated(volume)),
            Err(other) => Err(message::command_failed(other)),
        }
    }
}
