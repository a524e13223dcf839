//! A file of contracts.

mod pieces;

use super::terms::{parse_prefix, quoted, Terms};
use super::Contracts;
use anyhow::{anyhow, bail, ensure, Context, Result};
use estp_law::Contract;
use estp_protocol::message::MAX_CONTRACTS;
use estp_protocol::prefix::Prefix;
use pieces::{Piece, Pieces, MAX_TOKENS};
use std::collections::HashMap;
use std::ops::Range;
use toml_edit::{ImDocument, Item, TableLike, Value};

const LAYOUT: &str =
    "start each contract with [[contract]], and write each term once, like cir = \"100Mbit\"";

/// Where something stands in a piece.
type Span = Option<Range<usize>>;

/// Parses what [`estp_units::decode`] returned. An error starts with the number of its line.
pub fn parse(text: &str) -> Result<Contracts> {
    // Word processors bend quotes, and no value has a use for bent ones.
    let text = text.replace(['“', '”', '„'], "\"").replace(['‘', '’'], "'");
    let file = File(&text);
    let mut contracts = Contracts::new();
    let mut places = HashMap::new();
    for piece in Pieces::of(&text) {
        for (place, prefix, contract) in file.contracts(&piece)? {
            ensure!(
                contracts.len() < MAX_CONTRACTS,
                "{}: a host holds at most {MAX_CONTRACTS} contracts: merge some prefixes",
                file.line(place)
            );
            if let Some(first) = places.insert(prefix, place) {
                let (line, first) = (file.line(place), file.line(first));
                bail!("{line}: {prefix} has a contract on {first} already: keep one");
            }
            contracts.insert(prefix, contract);
        }
    }
    Ok(contracts)
}

/// The whole text. A place is an offset in it.
struct File<'a>(&'a str);

impl File<'_> {
    /// The contracts in one piece, each with its place.
    fn contracts(&self, piece: &Piece) -> Result<Vec<(usize, Prefix, Contract)>> {
        let document = self.document(piece)?;
        let mut contracts = Vec::new();
        for (key, item) in document.iter() {
            let at_key = || self.line_of_key(piece, document.as_table(), key);
            for (table, span) in tables(key, item).with_context(at_key)? {
                let place = piece.place(span);
                let (prefix, contract) = self.contract(piece, table, place)?;
                contracts.push((place, prefix, contract));
            }
        }
        Ok(contracts)
    }

    fn document<'a>(&self, piece: &'a Piece) -> Result<ImDocument<&'a str>> {
        let too_long = || {
            let fault = format!("over {MAX_TOKENS} words and punctuation marks");
            self.unreadable(piece.range.end, &fault)
        };
        let error = match ImDocument::parse(&*piece.toml) {
            Ok(_) if piece.is_cut_short => return Err(too_long()),
            Ok(document) => return Ok(document),
            Err(error) => error,
        };
        let place = piece.place(error.span());
        // A fault on an earlier line is the cause: a bracket left open there has joined the lines.
        if piece.is_cut_short && self.line(place) == self.line(piece.range.end) {
            return Err(too_long());
        }
        let fault = error.message().lines().collect::<Vec<_>>().join(", ");
        Err(self.unreadable(place, &fault))
    }

    fn contract(
        &self,
        piece: &Piece,
        table: &dyn TableLike,
        place: usize,
    ) -> Result<(Prefix, Contract)> {
        let (mut prefix, mut terms) = (None, Terms::default());
        for (key, item) in table.iter() {
            let mut take = || {
                let value = value(item).with_context(|| quoted(key))?;
                if !key.trim().eq_ignore_ascii_case("prefix") {
                    return terms.state(key, &value);
                }
                let earlier = prefix.replace(parse_prefix(&value)?);
                ensure!(earlier.is_none(), "prefix is given twice: keep one");
                Ok(())
            };
            take().with_context(|| self.line_of_key(piece, table, key))?;
        }
        let missing = "prefix is missing: give one such as \"192.0.2.0/24\", or \"default\"";
        (prefix.context(missing))
            .and_then(|prefix| Ok((prefix, terms.contract()?)))
            .with_context(|| self.line(place))
    }

    fn unreadable(&self, place: usize, fault: &str) -> anyhow::Error {
        let start = self.before(place).rfind('\n').map_or(0, |end| end + 1);
        let content = quoted(self.0[start..].lines().next().unwrap_or_default().trim());
        let line = self.line(place);
        anyhow!("{line}: cannot read {content} ({fault:.200}): {LAYOUT}")
    }

    fn line_of_key(&self, piece: &Piece, table: &dyn TableLike, key: &str) -> String {
        self.line(piece.place(table.key(key).and_then(|key| key.span())))
    }

    /// Counting lines is slow, so it is done only for an error.
    fn line(&self, place: usize) -> String {
        format!("line {}", self.before(place).matches('\n').count() + 1)
    }

    fn before(&self, place: usize) -> &str {
        self.0.get(..place).unwrap_or(self.0)
    }
}

/// The contracts under one of the file's own keys.
fn tables<'a>(key: &str, item: &'a Item) -> Result<Vec<(&'a dyn TableLike, Span)>> {
    let misplaced = || anyhow!("start each contract with [[contract]], and put its terms below");
    match (&*key.trim().to_lowercase(), item) {
        ("version", _) if value(item).is_ok_and(|it| it.trim() == "1") => Ok(Vec::new()),
        ("version", _) => bail!("this estpctl reads only version = 1: install a newer one"),
        ("contract" | "contracts", Item::ArrayOfTables(tables)) => {
            Ok(tables.iter().map(|it| (it as _, it.span())).collect())
        }
        ("contract" | "contracts", Item::Table(table)) => Ok(vec![(table, table.span())]),
        ("contract" | "contracts", Item::Value(Value::Array(values))) => {
            let table = |it: &'a Value| Some((it.as_inline_table()? as _, it.span()));
            values
                .iter()
                .map(|it| table(it).ok_or_else(misplaced))
                .collect()
        }
        _ => Err(misplaced().context(format!("{} is out of place", quoted(key)))),
    }
}

fn value(item: &Item) -> Result<String> {
    match item.as_value() {
        Some(Value::String(text)) => Ok(text.value().clone()),
        Some(Value::Integer(number)) => Ok(number.value().to_string()),
        Some(Value::Float(number)) => Ok(number.value().to_string()),
        _ => bail!("give one value in quotes, and a [[contract]] to each prefix"),
    }
}
