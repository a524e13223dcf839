//! What is wrong with a scenario, and where.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mistake {
    /// An offset into the text, if one place is to blame.
    pub at: Option<usize>,
    pub message: String,
}

pub type Checked<T> = Result<T, Mistake>;

impl Mistake {
    pub fn new(at: impl Into<Option<usize>>, message: impl fmt::Display) -> Self {
        Self {
            at: at.into(),
            message: message.to_string(),
        }
    }

    /// As a compiler would put it: the file and the line, the message, and the line's text.
    pub fn explain(&self, file: &str, text: &str) -> String {
        const LONGEST_QUOTE: usize = 120;
        let Some(before) = self.at.and_then(|at| text.get(..at)) else {
            return format!("{file}: {}", self.message);
        };
        let number = before.matches('\n').count() + 1;
        let line = text.lines().nth(number - 1).unwrap_or_default();
        let printable = line.chars().map(|c| if c.is_control() { ' ' } else { c });
        let quote: String = printable.take(LONGEST_QUOTE).collect();
        format!("{file}:{number}: {}\n  {number} | {quote}", self.message)
    }
}

/// The close candidate as a question, or else all of them.
pub fn advice<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let candidates: Vec<_> = candidates.into_iter().collect();
    match estp_units::suggest(word, &candidates) {
        Some(close) => format!("did you mean {close}?"),
        None => format!("choose from {}", candidates.join(", ")),
    }
}
