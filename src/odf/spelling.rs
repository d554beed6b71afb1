//! What a misspelt word was meant to be.

/// The closest candidate, if it is close enough to be a slip. Candidates are in upper case.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_ascii_uppercase();
    let allowed = (word.len() / 3).clamp(1, 8);
    let similar = candidates.into_iter().filter(|candidate| candidate.len().abs_diff(word.len()) <= allowed);
    let scored = similar.map(|candidate| (strsim::osa_distance(&word, candidate), candidate));
    scored.filter(|(distance, _)| *distance <= allowed && *distance < word.len()).min().map(|(_, best)| best)
}

pub fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    nearest(word, candidates).map(|best| format!("did you mean {best}?"))
}
