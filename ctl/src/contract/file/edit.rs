//! Changes one contract in a file's text, and leaves the rest and every comment as they are.

use super::pieces::Pieces;
use super::{unbent, Entry, File};
use crate::contract::Spec;
use anyhow::Result;
use estp_protocol::definition::Key;
use estp_units::Rate;
use std::ops::Range;
use toml_edit::{Array, Value};
use toml_parser::lexer::TokenKind;
use toml_parser::Source;

/// `text` with `new` as the contract of `key`, or without one. Its quotes come out straight.
pub fn edit(text: &str, key: &Key, new: Option<&Spec>) -> Result<String> {
    let mut text = unbent(text);
    let (mut old, mut header) = (None, "[[contract]]");
    for piece in Pieces::of(&text) {
        for entry in File(&text).entries(&piece)? {
            // TOML lets no table be added to a list of another layout, so take the other name.
            if !text[entry.range.start..].starts_with("[[") {
                header = "[[contracts]]";
            }
            old = old.or(Some(entry).filter(|it| it.spec.key() == *key));
        }
    }
    match (old, new) {
        (Some(old), Some(new)) if text[old.range.start..].starts_with('[') => {
            rewrite(&mut text, &old, new);
            return Ok(text);
        }
        (Some(old), _) => remove(&mut text, &old),
        (None, _) => {}
    }
    if let Some(new) = new {
        let gap = if text.trim().is_empty() { "" } else { "\n\n" };
        let lines = lines(new, false).into_iter().map(|(_, line)| line + "\n");
        text = format!(
            "{}{gap}{header}\n{}",
            text.trim_end(),
            lines.collect::<String>()
        );
    }
    Ok(text)
}

/// Each key of `spec`, with its `key = value`.
fn lines(spec: &Spec, states_excess: bool) -> Vec<(&'static str, String)> {
    let prefixes: Vec<_> = spec.prefixes.iter().map(ToString::to_string).collect();
    let mut values: Vec<(_, Value)> = Vec::new();
    values.extend(spec.name().map(|name| ("name", name.into())));
    match &prefixes[..] {
        [] => {}
        [one] => values.push(("prefix", one.into())),
        many => values.push(("prefix", Array::from_iter(many).into())),
    }
    values.extend(spec.device_name().map(|name| ("dev", name.into())));
    let contract = spec.definition.contract;
    for (key, text) in spec.terms() {
        values.push(match (key, contract) {
            ("eir", Some(it)) if states_excess && !it.is_auto() => (
                "excess",
                Rate::from_bps(it.ceiling().0 - it.cir().0)
                    .to_string()
                    .into(),
            ),
            ("overhead", Some(it)) => (key, (it.overhead().0 as i64).into()),
            _ => (key, text.into()),
        });
    }
    values.extend(contract.is_none().then(|| ("none", true.into())));
    values.extend(spec.route.then(|| ("route", true.into())));
    values
        .into_iter()
        .map(|(key, value)| (key, format!("{key} = {value}")))
        .collect()
}

/// Changes a table key by key, from its end, so that the places before stay right.
fn rewrite(text: &mut String, old: &Entry, new: &Spec) {
    let had = |key: &str| old.keys.iter().any(|it| it.0 == key);
    let lines = lines(new, had("excess"));
    let end = line_end(text, old.keys.last().map_or(old.range.end, |it| it.1.end));
    let added = lines.iter().filter(|(key, _)| !had(key));
    text.insert_str(
        end,
        &added
            .map(|(_, line)| format!("\n{line}"))
            .collect::<String>(),
    );
    for (key, range) in old.keys.iter().rev() {
        if *key != "prefix" || old.spec.prefixes != new.prefixes {
            let line = lines.iter().find(|it| it.0 == *key);
            splice(text, range.clone(), line.map_or("", |it| &it.1));
        }
    }
}

fn remove(text: &mut String, old: &Entry) {
    let mut range = old.range.clone();
    if text[range.start..].starts_with('{') {
        let blank = [
            TokenKind::Whitespace,
            TokenKind::Newline,
            TokenKind::Comment,
        ];
        let next = Source::new(&text[range.end..])
            .lex()
            .find(|it| !blank.contains(&it.kind()));
        range.end += next
            .filter(|it| it.kind() == TokenKind::Comma)
            .map_or(0, |it| it.span().end());
        return splice(text, range, "");
    }
    let has_header = text[range.start..].starts_with('[');
    for (_, pair) in old.keys.iter().rev() {
        // A dotted key has its table's name before it.
        let start = line_start(text, pair.start);
        splice(text, start..pair.end, "");
    }
    if has_header {
        let header = text[range.start..line_end(text, range.start)]
            .split('#')
            .next();
        let end = range.start + header.unwrap_or_default().len();
        splice(text, range.start..end, "");
    }
}

/// Puts `new` in place of `range`, after the comments that were in it. A line left empty goes.
fn splice(text: &mut String, mut range: Range<usize>, new: &str) {
    let old = &text[range.clone()];
    let comments = Source::new(old)
        .lex()
        .filter(|it| it.kind() == TokenKind::Comment);
    let comments = comments.map(|it| format!("{}\n", &old[it.span().start()..it.span().end()]));
    let new = comments.collect::<String>() + new;
    let (start, end) = (line_start(text, range.start), line_end(text, range.end));
    let is_blank = |range: Range<usize>| text[range].trim().is_empty();
    if new.is_empty() && is_blank(start..range.start) && is_blank(range.end..end) {
        range = start..text.len().min(end + 1);
    }
    text.replace_range(range, &new);
}

fn line_start(text: &str, place: usize) -> usize {
    text[..place].rfind('\n').map_or(0, |end| end + 1)
}

fn line_end(text: &str, place: usize) -> usize {
    text[place..]
        .find('\n')
        .map_or(text.len(), |length| place + length)
}
