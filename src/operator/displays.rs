//! `$$LIST`, `$$HELP` and `$$DUMP`.

use super::{COMMANDS, Operator, command::Display, console::Outcome};
use crate::{
    batch::{BatchNumber, Name},
    message::{self, Message},
    site, tls,
};

/// The note that tells of the last backup.
pub const LAST_BACKUP: &str = "last backup";

pub fn help(only: Option<&str>) -> Vec<Message> {
    let wanted = COMMANDS.iter().filter(|(verb, ..)| only.is_none_or(|only| only == *verb));
    wanted.map(|(verb, operands, help)| message::help_line(verb, operands, help)).collect()
}

/// A figure of this process, as the kernel gives it.
fn process_figure(name: &str) -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status.lines().find_map(|line| line.strip_prefix(name)).map_or("UNKNOWN", str::trim).into()
}

impl Operator {
    pub(super) async fn display(&self, display: Display) -> Outcome {
        Ok(match display {
            Display::All => [self.sessions(), self.files(false).await, self.queue().await].concat(),
            Display::Sessions => self.sessions(),
            Display::Files { waiting } => self.files(waiting).await,
            Display::Rules => self.online()?.agents.status().await,
            Display::Queue => self.queue().await,
            Display::Lists => self.list_names().await,
            Display::Certificates { all } => self.certificates(all)?,
            Display::Backup => {
                let last = self.exchange.repository.note(LAST_BACKUP.into()).await.map_err(message::command_failed)?;
                vec![message::last_backup(last.as_deref().unwrap_or("NONE"))]
            }
            Display::Resources => {
                let (status, files) = (self.exchange.repository.status().await, std::fs::read_dir("/proc/self/fd"));
                let (memory, peak, threads) =
                    (process_figure("VmRSS:"), process_figure("VmHWM:"), process_figure("Threads:"));
                vec![
                    message::resources(memory, peak, threads, files.map_or(0, Iterator::count)),
                    message::batch_numbers(BatchNumber::MAX, status.batches, status.last_number, status.rollovers),
                ]
            }
        })
    }

    fn sessions(&self) -> Vec<Message> {
        let present = self.online.as_ref().map(|online| online.door.roster.present()).unwrap_or_default();
        let open = self.online.as_ref().is_some_and(|online| !online.door.roster.is_closed());
        let limit = if open { self.exchange.settings().admission.max_sessions } else { 0 };
        let mut lines = vec![message::ftp_sessions(present.len(), limit)];
        for session in present {
            let remote = session.remote.as_ref().map_or("-", Name::as_str);
            lines.push(message::session_line(&session.thread, remote, session.address, &session.doing));
        }
        let calls = self.auto_connect.calls().into_iter();
        lines.extend(calls.map(|call| message::call_line(call.thread, call.remote, call.list)));
        lines.extend(self.auto_connect.running().into_iter().map(message::list_running));
        lines.push(message::end_of("$$LIST FTP"));
        lines
    }

    fn certificates(&self, all: bool) -> Outcome {
        let settings = self.exchange.settings();
        let found = tls::certificates(
            &self.site,
            settings.tls.as_ref().ok_or_else(message::no_certificates)?,
            all,
            &self.exchange.clock,
        );
        let lines = found.into_iter().map(|certificate| match certificate {
            Ok(one) => {
                message::certificate_line(if one.left.is_negative() { "EXPIRED" } else { "EXPIRES" }, one.end, one.name)
            }
            Err(error) => message::certificate_unreadable(error),
        });
        Ok([if all { message::certificates_title() } else { message::certificate_title() }]
            .into_iter()
            .chain(lines)
            .collect())
    }

    pub(super) async fn dump(&self, thread: Option<String>) -> Outcome {
        let mut lines = self.space(None, true).await?;
        for display in [
            Display::All,
            Display::Lists,
            Display::Rules,
            Display::Certificates { all: true },
            Display::Backup,
            Display::Resources,
        ] {
            lines.extend(self.display(display).await.unwrap_or_else(|refusal| vec![refusal]));
        }
        if let Some(thread) = thread {
            lines.retain(|line| line.text.starts_with(&format!("SESS ID={} ", thread.to_ascii_uppercase())));
            lines.first().ok_or_else(|| message::bad_value("TCPT", "no session has that thread"))?;
        }
        let time = self.exchange.clock.local_now().strftime("%Y%m%d-%H%M%S").to_string();
        let path = self.site.path(format!("traces/DUMP-{time}-{}.txt", site::random_text(4)));
        let text = String::from_iter(lines.iter().map(|line| format!("{line}\n")));
        site::write_new(&path, text.as_bytes(), 0o600).map_err(message::command_failed)?;
        Ok(vec![message::processed(path.display())])
    }
}
