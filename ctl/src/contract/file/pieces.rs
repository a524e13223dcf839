//! Cuts a file into its contracts, each a small TOML document of its own.
//!
//! A parsed document can take over a hundred times the memory of its text. Parsed piece by piece,
//! no file takes much more than its contracts, and a wrong one costs only its first fault.

use estp_protocol::message::MAX_CONTRACTS;
use std::ops::Range;
use toml_parser::lexer::{Lexer, TokenKind};
use toml_parser::Source;

/// The most words and punctuation marks in a line, or in an entry of a list.
/// The fullest contract has under 100, apart from its list of prefixes.
pub const MAX_TOKENS: usize = 1000;

/// Makes a document of a piece that starts within `contract = [...]`.
const LIST_START: &str = "contract=[";

pub struct Piece {
    pub toml: String,
    /// Whether it ends because a line or an entry has passed [`MAX_TOKENS`].
    pub is_cut_short: bool,
    /// What the file has of it.
    pub range: Range<usize>,
    /// The length of what was put before that.
    added: usize,
}

impl Piece {
    /// What the file has of `span` in the piece.
    pub fn places(&self, span: Option<Range<usize>>) -> Range<usize> {
        self.place(span.clone())..self.place(span.map(|span| span.end..span.end))
    }

    /// The offset in the file of what is at `span` in the piece.
    pub fn place(&self, span: Option<Range<usize>>) -> usize {
        let offset = span.map_or(0, |span| span.start.saturating_sub(self.added));
        self.range.end.min(self.range.start + offset)
    }
}

pub struct Pieces<'a> {
    text: &'a str,
    tokens: Lexer<'a>,
    /// Where the next piece starts.
    start: usize,
    /// How many brackets and braces are open.
    depth: usize,
    is_in_list: bool,
    has_seen_header: bool,
    /// Whether the latest bracket opened a list of prefixes, and the tokens of those in the piece.
    is_in_prefixes: bool,
    in_prefixes: usize,
    /// The tokens of the line or entry so far, and those of the piece before it.
    in_line: usize,
    in_earlier_lines: usize,
    added: &'static str,
}

impl<'a> Pieces<'a> {
    pub fn of(text: &'a str) -> Self {
        Self {
            text,
            tokens: Source::new(text).lex(),
            start: 0,
            depth: 0,
            is_in_list: false,
            has_seen_header: false,
            is_in_prefixes: false,
            in_prefixes: 0,
            in_line: 0,
            in_earlier_lines: 0,
            added: "",
        }
    }

    /// Ends the piece at `end`. A list that is cut is closed here, and opened again in the next.
    fn cut(&mut self, end: usize, cuts_list: bool) -> Piece {
        let (closing, opening) = if cuts_list {
            ("]", LIST_START)
        } else {
            ("", "")
        };
        let range = self.start..end;
        let piece = Piece {
            toml: [self.added, &self.text[range.clone()], closing].concat(),
            is_cut_short: self.in_line > MAX_TOKENS,
            added: self.added.len(),
            range,
        };
        (self.start, self.added, self.in_earlier_lines) = (end, opening, 0);
        self.in_prefixes = 0;
        piece
    }
}

impl Iterator for Pieces<'_> {
    type Item = Piece;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let token = self.tokens.next()?;
            let (start, end) = (token.span().start(), token.span().end());
            let piece = match token.kind() {
                TokenKind::Newline if self.depth == 0 => {
                    self.in_earlier_lines += std::mem::take(&mut self.in_line);
                    // No sound piece is that long, and its parser will say what is wrong.
                    if self.in_earlier_lines > MAX_TOKENS || !self.added.is_empty() {
                        return Some(self.cut(end, false));
                    }
                    continue;
                }
                TokenKind::Newline | TokenKind::Whitespace | TokenKind::Comment => continue,
                TokenKind::BasicString | TokenKind::LiteralString | TokenKind::Comma
                    if self.is_in_prefixes && self.in_prefixes < 2 * MAX_CONTRACTS =>
                {
                    self.in_prefixes += 1;
                    continue;
                }
                TokenKind::Eof => Some(self.cut(end, false)),
                kind @ (TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket) => {
                    let is_outermost = self.depth == 0 && kind == TokenKind::LeftSquareBracket;
                    let is_header = is_outermost && self.in_line == 0;
                    if self.depth == 0 {
                        // `contract = [` has one key, and stands before every header.
                        self.is_in_list =
                            is_outermost && self.in_line == 2 && !self.has_seen_header;
                    }
                    self.has_seen_header |= is_header;
                    self.is_in_prefixes =
                        kind == TokenKind::LeftSquareBracket && !(self.is_in_list && is_outermost);
                    self.depth += 1;
                    is_header.then(|| self.cut(start, false))
                }
                TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                    self.depth = self.depth.saturating_sub(1);
                    self.is_in_prefixes = false;
                    None
                }
                TokenKind::Comma if self.is_in_list && self.depth == 1 => {
                    self.in_line = 0;
                    Some(self.cut(end, true))
                }
                _ => None,
            };
            self.in_line += 1;
            if piece.is_some() {
                return piece;
            }
            if self.in_line > MAX_TOKENS {
                return Some(self.cut(end, false));
            }
        }
    }
}
