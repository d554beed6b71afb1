//! Every bound on what a script can use. docs/rexx.md lists them for the script writer.

/// The stack that a thread needs to parse or run any script. It covers `CALL_DEPTH`, `EVALUATION_DEPTH` and
/// `EXPRESSION_DEPTH` together in a debug build; an ordinary script touches a few pages of it.
pub const STACK_BYTES: usize = 32 << 20;

/// Routines and INTERPRET instructions active at once. Error 11.
pub const CALL_DEPTH: usize = 500;

/// Parentheses, calls and operators inside one another in one expression. Error 11.
pub const EXPRESSION_DEPTH: usize = 200;

/// The same, summed over all active routines. Error 11.
pub const EVALUATION_DEPTH: usize = 3000;

/// One script, or one string given to INTERPRET. Error 5.
pub const SOURCE_BYTES: usize = 1 << 20;

/// One value. Error 5.
pub const STRING_BYTES: usize = 16 << 20;

/// Variables, the data stack, arguments, intermediate results and interpreted code together. Error 5.
pub const MEMORY_BYTES: usize = 64 << 20;

/// What each variable, stack line or intermediate result counts for, beyond its bytes.
pub const ITEM_COST: usize = 128;

/// What each byte given to INTERPRET counts for, as parsed code is far larger than its source.
pub const CODE_COST: usize = 128;

/// What each active loop counts for: it holds a limit and a step.
pub const LOOP_COST: usize = 2 * DIGITS + ITEM_COST;

/// NUMERIC DIGITS. It keeps any one operation to milliseconds, so arithmetic need not poll. Error 5.
pub const DIGITS: usize = 1000;

/// The arguments of MAX or MIN. Error 40.
pub const COMPARED_NUMBERS: usize = 1000;

/// The size of a number's exponent. Error 42.
pub const EXPONENT: i64 = 999_999_999;

/// A symbol (error 30), or the name of an environment (error 29).
pub const NAME_BYTES: usize = 250;

/// The tail of a compound variable, after substitution. Error 30.
pub const TAIL_BYTES: usize = 4096;

/// What CONDITION('D') keeps of a command.
pub const DESCRIPTION_BYTES: usize = 4096;

/// The work between two polls of the host, in bytes handled.
pub const POLL_WORK: usize = 1 << 16;

/// The work that a clause counts for, so that the host is polled at least every 256 clauses.
pub const CLAUSE_WORK: usize = POLL_WORK / 256;
