//! The ways in which partners' servers differ, and the settings with which we call them.

use crate::repository::simulated::Dice;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum HandsOut {
    Never,
    AtOpen,
    AtClose,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sizes {
    True,
    TooLarge,
    TooSmall,
    Constant(u64),
    Missing,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Times {
    True,
    ByTheMinute,
    Constant(&'static str),
    /// Always the present.
    Now,
    Missing,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Answers {
    True,
    Refused,
    /// "No such file", whatever is asked.
    AlwaysAbsent,
    /// What is not there is a folder.
    AnyPathIsAFolder,
    /// It does not say whether a file is missing or forbidden.
    Vague,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Namesakes {
    Never,
    Listed,
    /// The next shows only when the first has gone.
    Queued,
}

#[derive(Debug, Clone)]
pub struct Habits {
    /// As SFTP does, where FTP does not.
    pub marks_end: bool,
    pub lists_metadata: bool,
    pub refuses_to_overwrite: bool,
    pub is_mailbox: bool,
    pub hands_out: HandsOut,
    pub namesakes: Namesakes,
    /// Of several files of one name, it describes the newest and gives the oldest.
    pub describes_newest: bool,
    pub sizes: Sizes,
    pub times: Times,
    pub answers: Answers,
    pub folds_case: bool,
    pub takes_at_close: bool,
    /// Having taken a file, it leaves an empty one of that name, or says that the transfer failed.
    pub leaves_stub: bool,
    pub fails_after_taking: bool,
    pub renames: bool,
    pub deletes: bool,
    /// It says "deleted" of a file that is not there.
    pub deletes_anything: bool,
    pub keeps_fragments: bool,
    pub lists_drop_folder: bool,
    pub gives_back: bool,
    pub longest_listing: usize,
    pub relay_cuts_downloads: bool,
    pub relay_cuts_uploads: bool,
    pub has_writer: bool,

    pub we_delete: bool,
    pub we_use_suffix: bool,
    pub we_hold: bool,
    pub we_read_back: bool,
}

fn pick<T: Copy>(dice: &mut Dice, usual: T, others: &[T]) -> T {
    if dice.below(2) == 0 { usual } else { others[dice.below(others.len())] }
}

impl Habits {
    /// Any mix, but for those in which no client could tell a part from a whole. The reliability page lists them.
    pub fn choose(dice: &mut Dice) -> Self {
        let hands_out = pick(dice, HandsOut::Never, &[HandsOut::AtOpen, HandsOut::AtClose]);
        let odd_sizes =
            [Sizes::TooLarge, Sizes::TooSmall, Sizes::Constant(0), Sizes::Constant(1 << 21), Sizes::Missing];
        let constant = [Times::Constant("19700101000000"), Times::Constant("20200105120007")];
        let odd_times = [Times::ByTheMinute, constant[0], constant[1], Times::Now, Times::Missing];
        let odd_answers = [Answers::Refused, Answers::AlwaysAbsent, Answers::AnyPathIsAFolder, Answers::Vague];
        let (sizes, times) = (pick(dice, Sizes::True, &odd_sizes), pick(dice, Times::True, &odd_times));
        let answers = pick(dice, Answers::True, &odd_answers);
        let namesakes = pick(dice, Namesakes::Never, &[Namesakes::Listed, Namesakes::Queued]);
        let mut one_in = |odds| dice.below(odds) == 0;
        let (marks_end, takes_at_close, we_read_back, gives_back) = (one_in(2), one_in(5), one_in(6), !one_in(3));
        let tells_size = sizes == Sizes::True && !matches!(answers, Answers::Refused | Answers::AlwaysAbsent);
        let (has_relay, describes_newest) = (!marks_end && one_in(2), one_in(4));
        let is_kept = hands_out == HandsOut::Never;
        let habits = Self {
            marks_end,
            lists_metadata: marks_end,
            refuses_to_overwrite: marks_end && one_in(2),
            is_mailbox: false,
            hands_out,
            namesakes: if is_kept && namesakes == Namesakes::Queued { Namesakes::Never } else { namesakes },
            describes_newest,
            sizes,
            times,
            answers,
            folds_case: one_in(4),
            takes_at_close,
            renames: !one_in(6),
            deletes: !one_in(8),
            deletes_anything: one_in(4),
            keeps_fragments: !one_in(4),
            lists_drop_folder: !one_in(5),
            gives_back,
            longest_listing: if one_in(6) { 2 } else { usize::MAX },
            relay_cuts_downloads: has_relay && !describes_newest && (tells_size || is_kept && sizes == Sizes::Missing),
            relay_cuts_uploads: has_relay && !takes_at_close && (tells_size || we_read_back && gives_back),
            has_writer: one_in(2) && (tells_size || is_kept),
            we_delete: one_in(2),
            we_use_suffix: one_in(2),
            we_hold: one_in(3),
            we_read_back,
            leaves_stub: takes_at_close && tells_size && gives_back && is_kept && one_in(2),
            fails_after_taking: takes_at_close && one_in(3),
        };
        if one_in(20) { habits.into_mailbox() } else { habits }
    }

    fn into_mailbox(self) -> Self {
        Self {
            is_mailbox: true,
            hands_out: HandsOut::AtClose,
            namesakes: Namesakes::Listed,
            describes_newest: false,
            sizes: Sizes::True,
            times: Times::True,
            answers: Answers::True,
            takes_at_close: true,
            leaves_stub: false,
            fails_after_taking: false,
            keeps_fragments: false,
            relay_cuts_downloads: !self.marks_end && self.relay_cuts_downloads,
            relay_cuts_uploads: false,
            has_writer: false,
            longest_listing: usize::MAX,
            ..self
        }
    }

    /// Whether a file of someone else's in the drop folder can be seen.
    pub fn shows_drop_folder(&self) -> bool {
        let tells = self.sizes != Sizes::Missing || self.times != Times::Missing || self.marks_end;
        tells && !matches!(self.answers, Answers::Refused | Answers::AlwaysAbsent)
            || self.lists_drop_folder && self.longest_listing == usize::MAX
    }

    /// Whether nothing of the server's keeps a file from being collected in the end.
    pub fn lets_all_be_collected(&self) -> bool {
        let is_emptied = self.hands_out != HandsOut::Never || self.we_delete && self.deletes;
        let is_short = matches!(self.sizes, Sizes::TooLarge | Sizes::Constant(1..)) || self.describes_newest;
        (is_emptied || self.namesakes == Namesakes::Never && self.longest_listing == usize::MAX)
            && (self.marks_end || !is_short)
    }
}
