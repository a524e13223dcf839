//! A file of contracts.

use super::terms::{parse_prefix, quoted, Terms};
use super::Contracts;
use anyhow::{anyhow, bail, ensure, Context, Result};
use estp_contracts::message::MAX_CONTRACTS;
use estp_contracts::prefix::Prefix;
use estp_law::Contract;
use std::collections::HashMap;
use std::ops::Range;
use toml_edit::{ImDocument, Item, TableLike, Value};

/// Where something stands in the text.
type Span = Option<Range<usize>>;

/// Parses what [`estp_units::decode`] returned. An error starts with the number of its line.
pub fn parse(text: &str) -> Result<Contracts> {
    // Word processors bend quotes, and no value has a use for bent ones.
    let text = text.replace(['“', '”', '„'], "\"").replace(['‘', '’'], "'");
    let file = File(&text);
    let document = ImDocument::parse(&*text).map_err(|error| {
        let fault = error.message().lines().collect::<Vec<_>>().join(", ");
        let (line, content) = (file.line(error.span()), quoted(file.content(error.span())));
        anyhow!(
            "{line}: cannot read {content} ({fault:.200}): start each contract with [[contract]], \
             and write each term once, like cir = \"100Mbit\""
        )
    })?;
    let mut contracts = Contracts::new();
    let mut spans = HashMap::new();
    for (key, item) in document.iter() {
        let at_key = || file.line(document.key(key).and_then(|key| key.span()));
        for (table, span) in file.tables(key, item).with_context(at_key)? {
            let at = || file.line(span.clone());
            ensure!(
                contracts.len() < MAX_CONTRACTS,
                "{}: a host holds at most {MAX_CONTRACTS} contracts: merge some prefixes",
                at()
            );
            let (prefix, contract) = file.contract(table, &span)?;
            if let Some(first) = spans.insert(prefix, span.clone()) {
                let first = file.line(first);
                bail!(
                    "{}: {prefix} has a contract on {first} already: keep one",
                    at()
                );
            }
            contracts.insert(prefix, contract);
        }
    }
    Ok(contracts)
}

struct File<'a>(&'a str);

impl File<'_> {
    /// The contracts under one of the file's own keys.
    fn tables<'a>(&self, key: &str, item: &'a Item) -> Result<Vec<(&'a dyn TableLike, Span)>> {
        let misplaced =
            || anyhow!("start each contract with [[contract]], and put its terms below");
        match (&*key.trim().to_lowercase(), item) {
            ("version", _) if self.value(item).is_ok_and(|it| it.trim() == "1") => Ok(Vec::new()),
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

    fn contract(&self, table: &dyn TableLike, span: &Span) -> Result<(Prefix, Contract)> {
        let (mut prefix, mut terms) = (None, Terms::default());
        for (key, item) in table.iter() {
            let mut take = || {
                let value = self.value(item).with_context(|| quoted(key))?;
                if !key.trim().eq_ignore_ascii_case("prefix") {
                    return terms.state(key, &value);
                }
                let earlier = prefix.replace(parse_prefix(&value)?);
                ensure!(earlier.is_none(), "prefix is given twice: keep one");
                Ok(())
            };
            take().with_context(|| self.line(table.key(key).and_then(|key| key.span())))?;
        }
        let missing = "prefix is missing: give one such as \"192.0.2.0/24\", or \"default\"";
        (prefix.context(missing))
            .and_then(|prefix| Ok((prefix, terms.contract()?)))
            .with_context(|| self.line(span.clone()))
    }

    fn value(&self, item: &Item) -> Result<String> {
        match item.as_value() {
            Some(Value::String(text)) => Ok(text.value().clone()),
            Some(Value::Integer(number)) => Ok(number.value().to_string()),
            Some(Value::Float(number)) => Ok(number.value().to_string()),
            _ => bail!("give one value in quotes, and a [[contract]] to each prefix"),
        }
    }

    /// The text before `span`. Counting in it is slow, so it is done only for an error.
    fn before(&self, span: Span) -> &str {
        self.0
            .get(..span.map_or(0, |span| span.start))
            .unwrap_or(self.0)
    }

    fn line(&self, span: Span) -> String {
        format!("line {}", self.before(span).matches('\n').count() + 1)
    }

    fn content(&self, span: Span) -> &str {
        let start = self.before(span).rfind('\n').map_or(0, |end| end + 1);
        self.0[start..].lines().next().unwrap_or_default().trim()
    }
}
