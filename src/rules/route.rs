//! ROUTE: the batch as a file, and the instruction's parameters, for the site's own submit program.
//!
//! That program talks to Connect:Direct; nothing here does.

use super::{
    Agents,
    event::About,
    language::Route,
    perform::{Fault, Outcome, Run},
};
use crate::{
    batch::{Batch, BidPattern, Content, Form, MailboxPattern, Selection},
    exchange::{Refusal, Request, Transmission},
    message::Failure,
    repository::Purpose,
    site::{InFile, random_text},
};
use std::{
    fs,
    os::unix::fs::DirBuilderExt,
    path::{self, Path, PathBuf},
};
use tokio::io::AsyncWriteExt;

const FOLDER: &str = "run/route";

/// A file that goes when this is dropped.
struct Extracted(PathBuf);

impl Drop for Extracted {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

fn failed(error: impl ToString) -> Fault {
    Fault::Failed(error.to_string())
}

impl From<Refusal> for Fault {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Storage(error) => error.into(),
            other => failed(other),
        }
    }
}

/// A parameter under the names by which a Connect:Direct Process knows it.
fn resolved(keyword: &str, value: String) -> Vec<(String, String)> {
    let pairs =
        |pairs: &[(&str, &str)]| pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    let member = value.strip_suffix(')').and_then(|rest| rest.split_once('('));
    match (keyword, member, value.split_once(',')) {
        ("PROCDSN", ..) => pairs(&[("DSN", &value)]),
        ("FTYPE", ..) => pairs(&[("FILETYP", &value)]),
        ("PROFDSN", Some((file, member)), _) => pairs(&[("PROFDSN", file), ("PROFMEM", member)]),
        ("TRANSPORT", _, Some((transport, address))) => pairs(&[("TRANSPORT", transport), ("COMADDR", address)]),
        _ => pairs(&[(keyword, &value)]),
    }
}

async fn write(transmission: &mut Transmission, path: &Path) -> Outcome {
    let mut options = tokio::fs::File::options();
    let mut file = options.write(true).create_new(true).mode(0o600).open(path).await.in_file(path).map_err(failed)?;
    transmission.start().await?;
    while let Some(chunk) = transmission.next().await? {
        file.write_all(&chunk.bytes).await.in_file(path).map_err(failed)?;
    }
    file.flush().await.in_file(path).map_err(failed)
}

impl Agents {
    /// Removes what a crash has left.
    pub(super) fn clear_route_files(&self) {
        let _ = fs::remove_dir_all(self.site.path(FOLDER));
    }
}

impl Run<'_> {
    /// The batch is flagged `E` only after the program has succeeded.
    pub async fn route(&self, route: &Route) -> Outcome {
        let About::Batch(batch, _) = &self.event.about else { return Err(failed("there is no batch")) };
        let (site, settings) = (&self.agents.site, self.agents.exchange.settings());
        let program =
            settings.agents.route_program.as_ref().ok_or_else(|| failed("the ODF has no RULES_ROUTE_PROGRAM"))?;
        let mut parameters = Vec::new();
        for (keyword, value) in &route.parameters {
            parameters.extend(resolved(keyword, self.fill(value)?));
        }
        let own = [
            ("RMTID", batch.mailbox.to_string()),
            ("BATCHNO", batch.number.to_string()),
            ("BATCHID", batch.id.to_string()),
            ("MBNAME", settings.calling.system_name.clone()),
            ("VPF", settings.storage.name.clone()),
        ];
        parameters.extend(own.map(|(name, value)| (name.into(), value)));

        let folder = path::absolute(site.path(FOLDER)).map_err(failed)?;
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder).in_file(&folder).map_err(failed)?;
        let file = Extracted(folder.join(format!("{}-{}", batch.number, random_text(8))));
        let mut launch = self.launch(program, route.time);
        launch.arguments.push(file.0.to_string_lossy().into());
        launch.arguments.extend(parameters.iter().map(|(name, value)| format!("{name}={value}")));
        // Every user of the machine can read a process's arguments, so passwords are only in its environment.
        for (keyword, user, password) in &route.credentials {
            parameters.push((format!("{keyword}_USER"), user.clone()));
            if let Some(password) = password {
                parameters.push((format!("{keyword}_PASSWORD"), site.reveal(password)?));
            }
        }
        launch.variables.extend(parameters.into_iter().map(|(name, value)| (format!("ROUTE_{name}"), value)));

        let mut transmission = self.extract(batch).await?;
        let handed_over = async {
            write(&mut transmission, &file.0).await?;
            self.agents.run_program(launch).await
        };
        match handed_over.await {
            Ok(()) => Ok(transmission.delivered().await?),
            Err(fault) => {
                transmission.fail(Failure::RULE, "ROUTE did not hand it over", false).await;
                Err(fault)
            }
        }
    }

    async fn extract(&self, batch: &Batch) -> Outcome<Transmission> {
        let selection = Selection::new(MailboxPattern::ALL, BidPattern::Number(batch.number));
        let mut tries = 0;
        // Waiting here, and not by asking again, keeps refusals out of the log.
        while self
            .agents
            .exchange
            .repository
            .claim(selection.clone(), Purpose::Extract, 1, |_| true)
            .await?
            .passed()
            .in_use
            > 0
        {
            self.wait_for_batch("ROUTE", &mut tries).await?;
        }
        let request = Request::new(selection, Form::plain(Content::Binary));
        match self.visit.offer(Request { allow_empty: true, exactly: Some(vec![batch.arrival]), ..request }).await {
            Err(Refusal::NoBatches) => Err(failed("the batch has been erased, or is flagged U")),
            offered => Ok(offered?),
        }
    }
}
