//! A file of contracts.

pub mod edit;
mod pieces;
pub mod save;

use super::terms::{canonical, quoted, Statement};
use super::{spec, Contracts, Spec};
use anyhow::{anyhow, bail, ensure, Context, Result};
use estp_protocol::definition::Key;
use estp_protocol::message::MAX_CONTRACTS;
use pieces::{Piece, Pieces, MAX_TOKENS};
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use toml_edit::{ImDocument, Item, TableLike, Value};

/// The file that is applied at boot.
pub const PATH: &str = "/etc/estp/contracts.toml";
const LAYOUT: &str =
    "start each contract with [[contract]], and write each term once, like cir = \"100Mbit\"";
const ONE_VALUE: &str = "give one value in quotes: only prefix takes a list";

/// Where something stands in a piece.
type Span = Option<Range<usize>>;

/// A contract, and where the file has it.
struct Entry {
    spec: Spec,
    /// From its header or opening brace on.
    range: Range<usize>,
    /// Each key in our spelling, with its `key = value`.
    keys: Vec<(&'static str, Range<usize>)>,
}

/// Parses what [`estp_units::decode`] returned. An error starts with the number of its line.
///
/// `default` is the contract of the module's parameters, for a file that covers no default.
pub fn parse(text: &str, default: Option<Spec>) -> Result<Contracts> {
    let text = unbent(text);
    let file = File(&text);
    let (mut contracts, places) = file.contracts()?;
    if let Some(default) = default {
        if (contracts.values()).all(|it| it.prefixes.is_disjoint(&default.prefixes)) {
            ensure!(
                contracts.len() < MAX_CONTRACTS,
                "with the module's default, that is over {MAX_CONTRACTS} contracts: remove one"
            );
            contracts.insert(default.key(), default);
        }
    }
    let line = |key: &Key| places.get(key).map(|place| file.line(*place));
    spec::check(&contracts, line)?;
    let outer: HashSet<_> = contracts
        .values()
        .filter_map(|it| it.definition.within)
        .collect();
    match contracts
        .values()
        .find(|it| it.covers_nothing() && !outer.contains(&it.key()))
    {
        Some(idle) => bail!(
            "{}: {} covers nothing, and no contract is within it: give it a prefix or a dev",
            line(&idle.key()).unwrap_or_default(),
            idle.key()
        ),
        None => Ok(contracts),
    }
}

/// Like [`parse`], but checks each contract only by itself.
pub fn parse_alone(text: &str) -> Result<Contracts> {
    Ok(File(&unbent(text)).contracts()?.0)
}

/// Word processors bend quotes, and no value has a use for bent ones.
fn unbent(text: &str) -> String {
    text.replace(['“', '”', '„'], "\"").replace(['‘', '’'], "'")
}

/// The whole text. A place is an offset in it.
struct File<'a>(&'a str);

impl File<'_> {
    /// The contracts, and the place of each.
    fn contracts(&self) -> Result<(Contracts, HashMap<Key, usize>)> {
        let mut contracts = Contracts::new();
        let mut places = HashMap::new();
        for piece in Pieces::of(self.0) {
            for Entry { spec, range, .. } in self.entries(&piece)? {
                let (key, place) = (spec.key(), range.start);
                ensure!(
                    contracts.len() < MAX_CONTRACTS,
                    "{}: a host holds at most {MAX_CONTRACTS} contracts: merge some prefixes",
                    self.line(place)
                );
                if let Some(first) = places.insert(key, place) {
                    let (line, first) = (self.line(place), self.line(first));
                    bail!("{line}: {key} has a contract on {first} already: keep one");
                }
                contracts.insert(key, spec);
            }
        }
        Ok((contracts, places))
    }

    /// The contracts in one piece.
    fn entries(&self, piece: &Piece) -> Result<Vec<Entry>> {
        let document = self.document(piece)?;
        let mut entries = Vec::new();
        for (key, item) in document.iter() {
            let at_key = || self.line_of_key(piece, document.as_table(), key);
            for (table, span) in tables(key, item).with_context(at_key)? {
                entries.push(self.entry(piece, table, piece.places(span))?);
            }
        }
        Ok(entries)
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

    fn entry(&self, piece: &Piece, table: &dyn TableLike, range: Range<usize>) -> Result<Entry> {
        let (mut statement, mut keys) = (Statement::default(), Vec::new());
        for (key, item) in table.iter() {
            let text = match (canonical(key), item.as_array()) {
                (Some("prefix"), Some(list)) => list
                    .iter()
                    .map(scalar)
                    .collect::<Result<Vec<_>>>()
                    .map(|it| it.join(",")),
                _ => value(item),
            };
            let taken = text
                .with_context(|| quoted(key))
                .and_then(|text| statement.state(key, &text));
            taken.with_context(|| self.line_of_key(piece, table, key))?;
            let start = piece.place(table.key(key).and_then(|key| key.span()));
            keys.extend(canonical(key).map(|key| (key, start..piece.places(item.span()).end)));
        }
        let spec = statement.spec().with_context(|| self.line(range.start))?;
        Ok(Entry { spec, range, keys })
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
    scalar(item.as_value().context(ONE_VALUE)?)
}

fn scalar(value: &Value) -> Result<String> {
    match value {
        Value::String(text) => Ok(text.value().clone()),
        Value::Integer(number) => Ok(number.value().to_string()),
        Value::Float(number) => Ok(number.value().to_string()),
        Value::Boolean(switch) => Ok(switch.value().to_string()),
        _ => bail!(ONE_VALUE),
    }
}
