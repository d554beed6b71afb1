//! `$$LIST`, `$$HELP` and `$$DUMP`.

use super::{COMMANDS, Operator, command::Display, console::Outcome, peers::Answers};
use crate::{
    batch::BatchNumber,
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
            Display::All => [self.sessions().await, self.files(false).await, self.queue().await].concat(),
            Display::Sessions => self.sessions().await,
            Display::Nodes => self.node_lines().await?,
            Display::Files { waiting } => self.files(waiting).await,
            Display::Rules => self.online()?.agents.status().await,
            Display::Queue => self.queue().await,
            Display::Doubts => self.doubt_lines().await?,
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

    async fn sessions(&self) -> Vec<Message> {
        let Answers { given, warnings } = self.work(usize::MAX).await;
        let (active, limit) = given.iter().fold((0, 0), |sum, work| (sum.0 + work.callers.0, sum.1 + work.callers.1));
        let mut lines = vec![message::ftp_sessions(active, limit)];
        let mut sessions = Vec::from_iter(given.iter().flat_map(|work| &work.sessions));
        sessions.sort_by_key(|session| session.list.is_some());
        for session in sessions {
            let [remote, address] = [&session.remote, &session.address].map(|known| known.as_deref().unwrap_or("-"));
            lines.push(match &session.list {
                Some(list) => message::call_line(&session.thread, remote, list),
                None => message::session_line(&session.thread, remote, address, &session.doing),
            });
        }
        for work in &given {
            let on_node = work.node.as_ref().map(|node| format!(" ON {node}")).unwrap_or_default();
            lines.extend(work.running.iter().map(|list| message::list_running(list, &on_node)));
        }
        [lines, warnings, vec![message::end_of("$$LIST FTP")]].concat()
    }

    async fn node_lines(&self) -> Outcome {
        let nodes = self.nodes().await.map_err(message::command_failed)?;
        let lines = nodes.iter().map(|node| node.line());
        Ok(lines
            .chain([if nodes.is_empty() { message::no_nodes() } else { message::end_of("$$LIST NODES") }])
            .collect())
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
            Display::Doubts,
            Display::Rules,
            Display::Certificates { all: true },
            Display::Backup,
            Display::Resources,
            Display::Nodes,
        ] {
            lines.extend(self.display(display).await.unwrap_or_else(|refusal| vec![refusal]));
        }
        if let Some(thread) = thread {
            let start = format!("SESS ID={} ", self.full_thread(&thread)).to_ascii_uppercase();
            lines.retain(|line| line.text.to_ascii_uppercase().starts_with(&start));
            lines.first().ok_or_else(|| message::bad_value("TCPT", "no session has that thread"))?;
        }
        let time = self.exchange.clock.local_now().strftime("%Y%m%d-%H%M%S").to_string();
        let path = self.site.path(format!("traces/DUMP-{time}-{}.txt", site::random_text(4)));
        let text = String::from_iter(lines.iter().map(|line| format!("{line}\n")));
        site::write_new(&path, text.as_bytes(), 0o600).map_err(message::command_failed)?;
        Ok(vec![message::processed(path.display())])
    }
}
