//! `console`: one `$$` command, or a prompt for them.

use super::{Error, Result, output, request::ask};
use crate::{
    daemon::Environment,
    operator::{COMMANDS, Event, Request},
};
use rustyline::{
    Context, Editor, Helper, completion::Completer, error::ReadlineError, highlight::Highlighter, hint::Hinter,
    history::DefaultHistory, validate::Validator,
};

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

pub async fn console(environment: &Environment, words: Vec<String>) -> Result {
    if words.is_empty() {
        return prompt(environment).await;
    }
    if words[0].starts_with(|c: char| c.is_ascii_digit()) {
        output::warn("the shell turns $$ into a number; put the command in single quotes");
    }
    run(environment, words.join(" ")).await
}

/// Fails at the end if any command was refused, so that a piped script can tell.
async fn prompt(environment: &Environment) -> Result {
    environment.require_site()?;
    let unusable = |error: ReadlineError| Error::Said(format!("the terminal cannot be read: {error}"));
    let mut editor = Editor::<Verbs, DefaultHistory>::new().map_err(unusable)?;
    let (history, mut result) = (environment.site.path("run/history"), Ok(()));
    editor.set_helper(Some(Verbs));
    let _ = editor.load_history(&history);
    loop {
        let line = match editor.readline("restante> ") {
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

/// Completes a command's first word.
struct Verbs;

impl Completer for Verbs {
    type Candidate = String;

    fn complete(&self, line: &str, at: usize, _: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let typed = format!("$${}", line[..at].trim_start_matches('$').to_ascii_uppercase());
        Ok((
            0,
            COMMANDS
                .iter()
                .filter(|command| command.starts_with(&typed))
                .map(|command| format!("{command} "))
                .collect(),
        ))
    }
}

impl Hinter for Verbs {
    type Hint = String;
}
impl Highlighter for Verbs {}
impl Validator for Verbs {}
impl Helper for Verbs {}
