//! What is said, once, about each keyword.

use super::syntax::{Form, Syntax};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Works,
    /// Names a REXX script, which is checked too.
    Script,
    /// Names a program of the site.
    Program,
    /// Names a security exit, without which the site must not run.
    Guard,
    /// Accepted, but not in effect in this release.
    Later,
    /// Only for z/OS; the text says what happens here.
    Mainframe(&'static str),
    /// Part of a definition or section that is reported, as a whole, as not run.
    NotRun,
    /// An error, because running without it would be unsafe.
    Refused,
}

impl Effect {
    pub fn reaches_settings(self) -> bool {
        matches!(self, Self::Works | Self::Script | Self::Program | Self::Guard)
    }
}

/// Where the value comes from when the keyword is not written.
#[derive(Clone, Copy)]
pub enum Fallback {
    None,
    Text(&'static str),
    /// Under DEFAULT_MODE=BID24, and under BID64.
    ByMode(&'static str, &'static str),
    /// For an FTP_SERVER, for one with SSL_IMPLICIT=YES, and for an SFTP_SERVER.
    ByProtocol(&'static str, &'static str, &'static str),
    /// The name of the definition.
    OwnName,
    Inherited(&'static Declaration),
}

/// A switch in *OPTIONS without which a keyword does nothing.
#[derive(Clone, Copy)]
pub struct Needs {
    pub switch: &'static Key<bool>,
    /// The value in force while the switch is off.
    pub otherwise: Option<&'static str>,
}

#[derive(Clone, Copy)]
pub struct Declaration {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub form: &'static dyn Form,
    pub fallback: Fallback,
    pub help: &'static str,
    pub effect: Effect,
    /// A value that describes what happens anyway, and so earns no warning.
    pub harmless: Option<&'static str>,
    pub needs: Option<Needs>,
    pub secret: bool,
}

impl Declaration {
    pub fn spellings(&self) -> impl Iterator<Item = &'static str> + use<> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }

    /// Names repeat from table to table, so identity is the address of the static.
    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }

    pub fn same_value(&self, one: &str, other: &str) -> bool {
        self.form.canonical(one) == self.form.canonical(other)
    }
}

/// A keyword as it is written: `GROUP.MEMBER` is `GROUP=(MEMBER)`.
pub fn written_name(name: &str) -> String {
    name.split_once('.').map_or_else(|| name.into(), |(group, member)| format!("{group}=({member})"))
}

/// A declaration with the type of its value, so that reading it as another type does not compile.
pub struct Key<T: 'static> {
    pub declaration: Declaration,
    pub syntax: &'static dyn Syntax<Value = T>,
}

pub const fn key<S: Syntax>(syntax: &'static S, help: &'static str) -> Key<S::Value> {
    let declaration = Declaration {
        name: "",
        aliases: &[],
        form: syntax,
        fallback: Fallback::None,
        help,
        effect: Effect::Works,
        harmless: None,
        needs: None,
        secret: false,
    };
    Key { declaration, syntax }
}

/// A keyword that overrides `parent`, and has its type, help and effect.
pub const fn overriding<T>(parent: &'static Key<T>) -> Key<T> {
    let fallback = Fallback::Inherited(&parent.declaration);
    Key { declaration: Declaration { aliases: &[], fallback, ..parent.declaration }, syntax: parent.syntax }
}

impl<T> Key<T> {
    pub const fn named(mut self, names: &'static [&'static str]) -> Self {
        self.declaration.name = names[names.len() - 1];
        self
    }

    pub const fn alias(mut self, aliases: &'static [&'static str]) -> Self {
        self.declaration.aliases = aliases;
        self
    }

    pub const fn fallback(mut self, fallback: Fallback) -> Self {
        self.declaration.fallback = fallback;
        self
    }

    pub const fn or(self, default: &'static str) -> Self {
        self.fallback(Fallback::Text(default))
    }

    pub const fn by_mode(self, bid24: &'static str, bid64: &'static str) -> Self {
        self.fallback(Fallback::ByMode(bid24, bid64))
    }

    pub const fn effect(mut self, effect: Effect) -> Self {
        self.declaration.effect = effect;
        self
    }

    pub const fn later(self) -> Self {
        self.effect(Effect::Later)
    }

    pub const fn unless(mut self, harmless: &'static str) -> Self {
        self.declaration.harmless = Some(harmless);
        self
    }

    pub const fn needs(mut self, switch: &'static Key<bool>) -> Self {
        self.declaration.needs = Some(Needs { switch, otherwise: None });
        self
    }

    pub const fn needs_else(mut self, switch: &'static Key<bool>, otherwise: &'static str) -> Self {
        self.declaration.needs = Some(Needs { switch, otherwise: Some(otherwise) });
        self
    }

    pub const fn secret(mut self) -> Self {
        self.declaration.secret = true;
        self
    }
}

/// The keywords of one kind of record.
pub struct Table {
    /// Completes "a keyword of ...".
    pub title: &'static str,
    pub parts: &'static [&'static [&'static Declaration]],
}

impl Table {
    pub fn keywords(&self) -> impl Iterator<Item = &'static Declaration> + use<> {
        self.parts.iter().flat_map(|part| part.iter().copied())
    }

    pub fn find(&self, name: &str) -> Option<&'static Declaration> {
        self.keywords().find(|keyword| keyword.name == name || keyword.aliases.contains(&name))
    }

    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

/// Declares a static for each keyword, and `ALL`. A keyword that is no Rust name follows its static in quotes.
macro_rules! keywords {
    ($($name:ident $($spelling:literal)?: $value:ty = $key:expr;)*) => {
        $(pub static $name: $crate::odf::declaration::Key<$value> = $key.named(&[stringify!($name) $(, $spelling)?]);)*
        pub static ALL: &[&$crate::odf::declaration::Declaration] = &[$(&$name.declaration),*];
    };
}
pub(super) use keywords;
