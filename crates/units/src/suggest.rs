/// The candidate that `word` is most likely a slip for, if any is close.
pub fn suggest<T: AsRef<str>>(word: &str, candidates: impl IntoIterator<Item = T>) -> Option<T> {
    // Longer than any name, and the distance is quadratic.
    const LONGEST_WORD: usize = 64;
    if word.len() > LONGEST_WORD {
        return None;
    }
    let word = word.trim().to_lowercase();
    let slips_allowed = word.len().div_ceil(3);
    candidates
        .into_iter()
        .filter_map(|candidate| {
            let name = candidate.as_ref().to_lowercase();
            let slips = strsim::osa_distance(&word, &name);
            let extends = word.len().min(name.len()) >= 3
                && (name.starts_with(&word) || word.starts_with(&name));
            (slips <= slips_allowed || extends).then_some((slips, candidate))
        })
        .min_by_key(|(slips, _)| *slips)
        .map(|(_, candidate)| candidate)
}
