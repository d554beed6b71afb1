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
}
