//! Text files, however an editor saved them.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// The largest file that is read.
pub const MAX_TEXT_BYTES: usize = 16 << 20;

/// What editors put in, and what it stands for. A mark also turns up in the middle of joined files.
const PLAIN_FORMS: [(&str, &str); 6] = [
    ("\u{feff}", ""),
    ("\u{200b}", ""),
    ("\r\n", "\n"),
    ("\r", "\n"),
    ("\u{a0}", " "),
    ("\u{202f}", " "),
];

/// Why a file is not readable text. From [`read_text`], the message names the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TextError(String);

impl fmt::Display for TextError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for TextError {}

/// Reads a file or pipe, and [`decode`]s it.
pub fn read_text(path: impl AsRef<Path>) -> Result<String, TextError> {
    let name = path.as_ref().display();
    read_text_from(File::open(&path).map_err(|it| unreadable(&name, it))?, name)
}

/// Reads `source` to its end or to the limit, and [`decode`]s it. An error calls it `name`.
pub fn read_text_from(source: impl Read, name: impl fmt::Display) -> Result<String, TextError> {
    let mut bytes = Vec::new();
    let outcome = source
        .take(MAX_TEXT_BYTES as u64 + 1)
        .read_to_end(&mut bytes);
    outcome.map_err(|error| unreadable(&name, error))?;
    decode(&bytes).map_err(|error| TextError(format!("{name}: {error}")))
}

fn unreadable(name: impl fmt::Display, error: io::Error) -> TextError {
    TextError(format!("cannot read {name}: {error}"))
}

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
///
/// Every line of the result ends in `\n` alone, and keeps its number. Non-breaking spaces become
/// plain ones. A legacy code page can't be told from another, so it is refused, except in a line
/// that is all `#` comment, where no guess can do harm.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    if bytes.len() > MAX_TEXT_BYTES {
        return Err(TextError(format!(
            "the file is larger than the limit of {} MiB: is it the right one?",
            MAX_TEXT_BYTES >> 20
        )));
    }
    // Without a mark, the zero bytes of the first character, which is ASCII, tell the encoding.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => Some(String::from_utf8_lossy(bytes).into_owned()),
    };
    let mut text = text
        .filter(|text| !text.contains('\0'))
        .ok_or_else(|| TextError("the file is not text: save it as plain UTF-8".into()))?;
    for (saved, plain) in PLAIN_FORMS {
        if text.contains(saved) {
            text = text.replace(saved, plain);
        }
    }
    // DOS ends a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    let is_garbled = |line: &str| {
        line.contains(char::REPLACEMENT_CHARACTER) && !line.trim_start().starts_with('#')
    };
    match text.lines().position(is_garbled) {
        Some(index) => Err(TextError(format!(
            "line {} is not Unicode text: save the file as UTF-8",
            index + 1
        ))),
        None => Ok(text),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let units: Option<Vec<u16>> = bytes
        .chunks(2)
        .map(|chunk| chunk.try_into().ok().map(unit))
        .collect();
    String::from_utf16(&units?).ok()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    bytes
        .chunks(4)
        .map(|chunk| char::from_u32(unit(chunk.try_into().ok()?)))
        .collect()
}
