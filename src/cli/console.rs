//! `console`: one `$$` command, or a prompt for them.

use super::{
    Error, Result, output,
    request::{ask, login},
};
use crate::{
    daemon::{self, Environment},
    operator::{COMMANDS, Event, Request, operand_words},
};
use rustyline::{
    Context, Editor, ExternalPrinter, Helper, completion::Completer, error::ReadlineError, highlight::Highlighter,
    hint::Hinter, history::DefaultHistory, validate::Validator,
};
use std::time::Duration;

async fn run(environment: &Environment, line: String) -> Result {
    ask(environment, Request::Console(line), async |mut dialogue| {
        let mut result = Ok(());
        while let Some(event) = dialogue.event().await? {
            match event {
                Event::Messages(messages) => messages.iter().try_for_each(output::say)?,
                Event::Refused(message) => result = output::say(message).map_err(Error::from).and(Err(Error::Shown)),
                _ => {}
            }
        }
        result
    })
    .await
}

pub async fn console(environment: &Environment, words: Vec<String>, wait: bool, json: bool) -> Result {
    if words.is_empty() {
        return prompt(environment).await;
    }
    if words[0].starts_with(|c: char| c.is_ascii_digit()) {
        output::warn("the shell turns $$ into a number; put the command in single quotes");
    }
    let line = words.join(" ");
    if wait { super::wait::wait(environment, line, json).await } else { run(environment, line).await }
}

/// Fails at the end if any command was refused, so that a piped script can tell.
async fn prompt(environment: &Environment) -> Result {
    environment.require_site()?;
    let unusable = |error: ReadlineError| Error::Said(format!("the terminal cannot be read: {error}"));
    let mut editor = Editor::<Verbs, DefaultHistory>::new().map_err(unusable)?;
    let (history, mut result) = (environment.site.path("run/history"), Ok(()));
    let settings = environment.settings().ok().map(|(settings, _)| settings);
    let lists = settings.iter().flat_map(|settings| &settings.lists).map(|list| format!("L={}", list.name)).collect();
    let prompt = settings.and_then(|settings| settings.operating.prompt).unwrap_or("restante>".into()) + " ";
    editor.set_helper(Some(Verbs { lists }));
    // There is a printer only on a terminal, so a piped script gets its answers alone.
    if let Ok(printer) = editor.create_external_printer() {
        tokio::spawn(show_messages(environment.clone(), printer));
    }
    let _ = editor.load_history(&history);
    loop {
        let line = match editor.readline(&prompt) {
            Ok(line) if ["QUIT", "EXIT"].contains(&line.trim().to_ascii_uppercase().as_str()) => return result,
            Ok(line) if !line.trim().is_empty() => line,
            Ok(_) | Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return result,
            Err(error) => return Err(unusable(error)),
        };
        let _ = editor.add_history_entry(&line).and_then(|_| editor.append_history(&history));
        if let Err(error) = run(environment, line).await {
            if !matches!(error, Error::Shown) {
                output::warn(error);
            }
            result = Err(Error::Shown);
        }
    }
}

/// Shows the console's messages above the prompt, whenever a server is running.
async fn show_messages(environment: Environment, mut printer: impl ExternalPrinter + Send) {
    loop {
        if let Ok(Some(mut channel)) = daemon::reach_server(&environment.site).await
            && channel.send(&(login(), Request::Watch)).await.is_ok()
        {
            while let Ok(event) = channel.expect().await {
                if let Event::Messages(messages) = event {
                    messages.iter().for_each(|message| drop(printer.print(format!("{message}\n"))));
                }
            }
        }
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
}

/// Completes verbs, their keywords, and the names of lists.
struct Verbs {
    lists: Vec<String>,
}

impl Completer for Verbs {
    type Candidate = String;

    fn complete(&self, line: &str, at: usize, _: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let line = &line[..at];
        let start = line.rfind([' ', ',']).map_or(0, |separator| separator + 1);
        let (mut typed, mut words) = (line[start..].to_ascii_uppercase(), Vec::new());
        match line[..start].split([' ', ',']).find(|word| !word.is_empty()).map(operand_words) {
            Some(keywords) if typed.starts_with("L=") && keywords.contains(&"L=") => {
                words.extend(self.lists.iter().map(String::as_str))
            }
            Some(keywords) => words = keywords,
            None => {
                typed = format!("$${}", typed.trim_start_matches('$'));
                words.extend(COMMANDS.iter().map(|(verb, ..)| *verb));
            }
        }
        let whole = |word: &str| if word.ends_with('=') { word.into() } else { format!("{word} ") };
        Ok((start, words.into_iter().filter(|word| word.starts_with(&typed)).map(whole).collect()))
    }
}

impl Hinter for Verbs {
    type Hint = String;
}
impl Highlighter for Verbs {}
impl Validator for Verbs {}
impl Helper for Verbs {}
