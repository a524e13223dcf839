//! Printing a result as text or JSON.

use anyhow::Result;
use serde::Serialize;
use std::fmt::Display;
use std::io::{self, Write};

/// Rises when a JSON field is removed or changes its meaning.
const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    pub fn print(self, result: &(impl Serialize + Display)) -> Result<()> {
        #[derive(Serialize)]
        struct Versioned<'a, T> {
            format_version: u32,
            #[serde(flatten)]
            result: &'a T,
        }
        if !self.json {
            return write(printable(&result.to_string()));
        }
        let versioned = Versioned {
            format_version: FORMAT_VERSION,
            result,
        };
        write(serde_json::to_string(&versioned)? + "\n")
    }
}

/// A device's name may hold control characters, which must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// Prints `error` in one line. It may quote a file, which must not steer the terminal.
pub fn complain(error: &anyhow::Error) {
    eprintln!(
        "estpctl: {}",
        format!("{error:#}").replace(char::is_control, " ")
    );
}

/// `word` as a shell would take it for one argument.
pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || ",.:/_-".contains(c);
    match shlex::try_quote(word) {
        Ok(quoted) if !word.chars().all(is_plain) => quoted.into(),
        _ => word.into(),
    }
}

/// Unlike `print!`, this doesn't panic when the reader has gone.
pub fn write(text: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = io::stdout().lock();
    let written = stdout
        .write_all(text.as_ref())
        .and_then(|()| stdout.flush());
    written.map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => ClosedPipe.into(),
        _ => error.into(),
    })
}

#[derive(Debug)]
struct ClosedPipe;

impl Display for ClosedPipe {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("nobody reads the output")
    }
}

impl std::error::Error for ClosedPipe {}

/// Whether the only fault is that the reader stopped early, as `head` does.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.is::<ClosedPipe>()
}

/// `value` to this many decimal places, so that JSON shows no digits that weren't measured.
pub fn rounded(value: f64, places: i32) -> f64 {
    let scale = 10f64.powi(places);
    (value * scale).round() / scale
}

/// A rate in bit/s as Mbit/s, to the kbit/s.
pub fn mbit(bps: f64) -> f64 {
    rounded(bps / 1e6, 3)
}

/// Three digits, rounded down since too much is worse than too little, unless the next figure up
/// is within the noise.
pub fn order_form_figure(measured: f64) -> u64 {
    let figure = (measured * 1.0005) as u64;
    let step = 10u64.pow(figure.max(1).ilog10().saturating_sub(2));
    figure / step * step
}

/// Serializes a field as the text that it prints as.
pub fn as_text<S: serde::Serializer>(value: &impl Display, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(value)
}

/// `count` and its `noun`, in the plural where that is due.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Writes aligned columns, without those that are empty in every row.
pub fn table<const N: usize>(
    f: &mut std::fmt::Formatter<'_>,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> std::fmt::Result {
    let rows: Vec<_> = [header.map(String::from)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<_> = (0..N).flat_map(width).collect();
    let is_used = |column: &usize| rows[1..].iter().any(|row| !row[*column].is_empty());
    let used: Vec<_> = (0..N).filter(is_used).collect();
    for row in &rows {
        let cells: Vec<_> = (used.iter())
            .map(|&column| format!("{:1$}", row[column], widths[column]))
            .collect();
        writeln!(f, "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}
