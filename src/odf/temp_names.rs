//! The names under which programs keep a file until it is whole.

/// TEMP_PREFIXES and TEMP_SUFFIXES. Letter case does not count.
#[derive(Debug, Clone, Default)]
pub struct TempNames {
    pub prefixes: Vec<String>,
    pub suffixes: Vec<String>,
}

impl TempNames {
    pub fn is_temporary(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        self.prefixes.iter().any(|prefix| name.starts_with(&prefix.to_lowercase()))
            || self.suffixes.iter().any(|suffix| name.ends_with(&suffix.to_lowercase()))
    }

    /// `name` without a temporary prefix and a temporary suffix, so long as something is left.
    pub fn final_name<'a>(&self, name: &'a str) -> &'a str {
        let fits =
            |part: &str, rest: &str, affix: &str| !rest.is_empty() && part.to_lowercase() == affix.to_lowercase();
        let stem = self.suffixes.iter().find_map(|suffix| {
            let (stem, end) = name.split_at_checked(name.len().checked_sub(suffix.len())?)?;
            fits(end, stem, suffix).then_some(stem)
        });
        let name = stem.unwrap_or(name);
        let rest = self.prefixes.iter().find_map(|prefix| {
            let (start, rest) = name.split_at_checked(prefix.len())?;
            fits(start, rest, prefix).then_some(rest)
        });
        rest.unwrap_or(name)
    }
}
