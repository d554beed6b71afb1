//! The commands that have made a session what it is, so that a second connection can be made the same.

use crate::ftp::wire::Reply;

const MAX_COMMANDS: usize = 1000;

const SETTINGS: &str = "USER ACCT HOST OPEN PBSZ PROT CCC OPTS LANG CLNT SMNT";
const REPRESENTATION: &str = "TYPE MODE STRU";
const CHANGES_OF_DIRECTORY: &str = "CWD XCWD CDUP XCUP";
/// A SITE command with `=` in it is a setting too, as on z/OS.
const SITE_SETTINGS: &str = "IDENT IDLE LISTFMT NAMEFMT UMASK";
/// These do one thing and leave the session as it was.
const SITE_ACTIONS: &str = "CHGRP CHMOD CHOWN COPY CPFR CPTO HELP MKDIR QUOTA RATIO RMDIR SYMLINK UTIME";

/// A verb and its argument.
pub type Command = (String, String);

#[derive(Default)]
pub struct Dialog {
    /// Each with the code of its reply.
    commands: Vec<(Command, u16)>,
    /// The session depends on something that is not among the commands.
    has_gap: bool,
    pending: Option<Command>,
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

impl Dialog {
    pub fn note(&mut self, verb: &str, argument: &str, reply: &Reply) {
        let command = || (verb.to_ascii_uppercase(), argument.to_owned());
        self.pending = (reply.code == 350).then(command);
        if reply.code >= 400 {
            return;
        }
        if is_among(REPRESENTATION, verb) {
            self.commands.retain(|((earlier, _), _)| !earlier.eq_ignore_ascii_case(verb));
        } else if is_among(CHANGES_OF_DIRECTORY, verb) {
            if argument.starts_with('/') {
                self.forget_changes_of_directory();
            }
        } else if verb.eq_ignore_ascii_case("SITE") {
            let word = argument.split(' ').next().unwrap_or_default();
            if is_among(SITE_ACTIONS, word) {
                return;
            }
            // It is not safe to repeat an unknown one, or to leave it out.
            self.has_gap |= !is_among(SITE_SETTINGS, word) && !argument.contains('=');
        } else if verb == "PASS" {
            // It may have changed the password.
            self.has_gap |= matches!(Vec::from_iter(argument.split('/'))[..], [_, new, again] if new == again);
        } else if !is_among(SETTINGS, verb) {
            return;
        }
        self.has_gap |= self.commands.len() == MAX_COMMANDS;
        if !self.has_gap {
            self.commands.push((command(), reply.code));
        }
    }

    /// Those since the last setting, which a change to a full path makes needless.
    fn forget_changes_of_directory(&mut self) {
        let is_setting = |verb: &str| !is_among(CHANGES_OF_DIRECTORY, verb) && !is_among(REPRESENTATION, verb);
        let since = self.commands.iter().rposition(|((verb, _), _)| is_setting(verb)).map_or(0, |at| at + 1);
        let later = self.commands.split_off(since);
        self.commands.extend(later.into_iter().filter(|((verb, _), _)| !is_among(CHANGES_OF_DIRECTORY, verb)));
    }

    /// The last command, if it is the first of a pair, as RNFR is.
    pub fn pending(&self) -> Option<&Command> {
        self.pending.as_ref()
    }

    /// `None` if they would not give the same session.
    pub fn repeatable(&self) -> Option<Vec<(Command, u16)>> {
        (!self.has_gap && self.pending.is_none()).then(|| self.commands.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each command ends with the code of its reply.
    fn repeated(commands: &str) -> Option<String> {
        let mut dialog = Dialog::default();
        for command in commands.split(';') {
            let (line, code) = command.rsplit_once(' ').unwrap();
            let (verb, argument) = line.split_once(' ').unwrap_or((line, ""));
            dialog.note(verb, argument, &Reply::new(code.parse().unwrap(), ""));
        }
        let lines = dialog.repeatable()?.into_iter().map(|((verb, argument), _)| format!("{verb} {argument}"));
        Some(Vec::from_iter(lines).join(";"))
    }

    #[test]
    fn settings_are_repeated_and_nothing_that_acts_or_was_refused() {
        let said = "USER u 331;PASS old 530;USER u 331;PASS p 230;TYPE A 200;DELE x 250;site LRECL=80 200;\
                    SITE CHMOD 600 a=b 200;RNFR a 350;RNTO b 250;CWD in 250;CWD no 550;TYPE I 200";
        assert_eq!(repeated(said).unwrap(), "USER u;USER u;PASS p;SITE LRECL=80;CWD in;TYPE I");
    }

    #[test]
    fn a_full_path_replaces_the_way_that_led_elsewhere() {
        let said = format!("USER u 230;{}CWD new 250", "CWD sub 250;TYPE I 200;CWD /out 250;".repeat(2000));
        assert_eq!(repeated(&said).unwrap(), "USER u;TYPE I;CWD /out;CWD new");
    }

    #[test]
    fn a_session_that_we_do_not_understand_is_not_repeated() {
        assert_eq!(repeated("USER u 230;SITE COMMIT 200"), None);
        assert_eq!(repeated("USER u 331;PASS old/new/new 230"), None);
        assert_eq!(repeated("USER u 230;REST 5 350"), None);
        assert_eq!(repeated(&["CWD a 250"; 1001].join(";")), None);
    }
}
