//! From TOML text to layers of checked keys.

use std::collections::HashSet;
use std::mem::discriminant;

use estp_units::Term;
use toml_edit::{ImDocument, Item, TableLike, Value as Toml};

use super::keys::{self, Keys};
use super::mistake::{advice, Checked, Mistake};
use super::settings::{Choice, Entry, Layer};
use super::value::{Kind, Value};

/// The arrays of tables: the keys of each, and how many tables it can have.
const ARRAYS: [(&str, &[Keys], usize); 5] = [
    (
        "hosts",
        &[keys::HOST, keys::CONTRACT],
        keys::MAX_HOSTS as usize,
    ),
    ("udp", &[keys::UDP], 64),
    ("flows", &[keys::FLOW], 256),
    ("changes", &[keys::CHANGE, keys::LINE], 1_000),
    ("legs", &[keys::LEG], keys::MAX_PROXIES as usize + 1),
];
const MAX_CASES: usize = 1_000;

/// The top level of the file, and its cases.
pub fn parse(text: &str, algorithms: &[String]) -> Checked<(Layer, Vec<Layer>)> {
    let document = ImDocument::parse(text).map_err(|error| syntax(&error, text))?;
    let root = document.as_table();
    let reader = Reader { algorithms };
    let base = reader.layer(
        root,
        &[keys::CAMPAIGN, keys::RUN, keys::CONTRACT, keys::LINE],
        true,
    )?;
    let mut cases = Vec::new();
    if let Some(item) = root.get("cases") {
        for (at, table) in tables("cases", item, place(root, "cases"), MAX_CASES)? {
            let case = reader.layer(
                table,
                &[keys::CASE, keys::RUN, keys::CONTRACT, keys::LINE],
                false,
            )?;
            if !case.has("name") {
                return Err(Mistake::new(at, "this case needs a name = \"…\""));
            }
            cases.push(case);
        }
    }
    Ok((base, cases))
}

fn syntax(error: &toml_edit::TomlError, text: &str) -> Mistake {
    let at = error.span().map(|span| span.start);
    let before = at.and_then(|at| text.get(..at)).unwrap_or_default();
    let line = text
        .lines()
        .nth(before.matches('\n').count())
        .unwrap_or_default();
    let hint = match line.split_once('=') {
        _ if error.message().contains("recursion") => "; nothing in a scenario nests so deep",
        _ if line.contains(['“', '”', '‘', '’']) => "; use straight quotes (\")",
        Some((_, value)) if !value.contains(['"', '\'']) && !error.message().contains("dupl") => {
            "; a word, or a number with a unit, goes in quotes: \"100Mbit\""
        }
        _ => "",
    };
    Mistake::new(at, error.message().replace('\n', ": ") + hint)
}

struct Reader<'a> {
    algorithms: &'a [String],
}

/// Where a table's keys go, and which it may have.
#[derive(Clone, Copy)]
struct Scope<'a> {
    /// `flows.2.` in a table of an array, or else empty.
    prefix: &'a str,
    keys: &'a [Keys],
}

impl Reader<'_> {
    fn layer(&self, table: &dyn TableLike, keys: &[Keys], top: bool) -> Checked<Layer> {
        let mut layer = Layer::default();
        for (name, item) in table.iter().filter(|(name, _)| !(top && *name == "cases")) {
            let at = place(table, name);
            let Some(&(_, keys, most)) = ARRAYS.iter().find(|array| array.0 == name) else {
                self.item(name, item, at, Scope { prefix: "", keys }, &mut layer)?;
                continue;
            };
            for (index, (at, table)) in tables(name, item, at, most)?.into_iter().enumerate() {
                let prefix = &format!("{name}.{}.", index + 1);
                let value = Choice::One(Value::Flag(true));
                layer
                    .0
                    .insert(prefix.trim_end_matches('.').into(), Entry { value, at });
                for (name, item) in table.iter() {
                    self.item(
                        name,
                        item,
                        place(table, name),
                        Scope { prefix, keys },
                        &mut layer,
                    )?;
                }
            }
        }
        Ok(layer)
    }

    fn item(
        &self,
        key: &str,
        item: &Item,
        at: usize,
        scope: Scope,
        into: &mut Layer,
    ) -> Checked<()> {
        let known = || scope.keys.iter().flat_map(|keys| keys.iter());
        let Some(&(_, kind)) = known().find(|(name, _)| *name == key) else {
            if !known().any(|(name, _)| section(name) == Some(key)) {
                return Err(Mistake::new(at, unknown(key, scope)));
            }
            let table = (item.as_table_like())
                .ok_or_else(|| Mistake::new(at, format!("{key} is a table: write [{key}]")))?;
            return table.iter().try_for_each(|(name, item)| {
                self.item(
                    &format!("{key}.{}", keys::usual_name(key, name)),
                    item,
                    place(table, name),
                    scope,
                    into,
                )
            });
        };
        let value = self.choice(key, kind, item, at)?;
        let full = |key: &str| format!("{}{key}", scope.prefix);
        if into.0.insert(full(key), Entry { value, at }).is_some() {
            let message = format!("{key} is set twice, under two of its names: keep one");
            return Err(Mistake::new(at, message));
        }
        match (keys::RIVALS.iter()).find(|(a, b)| into.has(&full(a)) && into.has(&full(b))) {
            Some((a, b)) => Err(Mistake::new(
                at,
                format!("{a} and {b} set one thing: keep one"),
            )),
            None => Ok(()),
        }
    }

    fn choice(&self, key: &str, kind: Kind, item: &Item, at: usize) -> Checked<Choice> {
        let mistake = |at, message: &str| Mistake::new(at, format!("{key}: {message}"));
        let start = |toml: &Toml| toml.span().map_or(at, |span| span.start);
        let one = |toml: &Toml| {
            (kind.parse(toml, self.algorithms)).map_err(|message| mistake(start(toml), &message))
        };
        let fixed = ["description", "repetitions", "seed", "draws", "name"].contains(&key);
        match item.as_value() {
            None => Err(mistake(at, "expected a value, not a table")),
            Some(Toml::Array(_) | Toml::InlineTable(_)) if fixed => {
                Err(mistake(at, "it can't be swept: give one value"))
            }
            Some(Toml::Array(list)) => {
                let values = list.iter().map(one).collect::<Checked<Vec<_>>>()?;
                let mut seen = HashSet::new();
                if let Some(twice) = values.iter().find(|value| !seen.insert(*value)) {
                    let message =
                        format!("{twice} is listed twice: use repetitions to repeat a run");
                    return Err(mistake(at, &message));
                }
                match &values[..] {
                    [] => Err(mistake(at, "the list is empty: give at least one value")),
                    [first, rest @ ..]
                        if rest.iter().any(|v| discriminant(v) != discriminant(first)) =>
                    {
                        Err(mistake(
                            at,
                            "give all the values of a list in one kind of unit",
                        ))
                    }
                    _ => Ok(Choice::Sweep(values.into())),
                }
            }
            Some(Toml::InlineTable(range)) => {
                let form = "a range is { from = …, to = … }, with two amounts above zero";
                let (Some(from), Some(to), 2) = (range.get("from"), range.get("to"), range.len())
                else {
                    return Err(mistake(at, form));
                };
                let (from, to) = (one(from)?, one(to)?);
                from.towards(&to, 0.0).ok_or_else(|| mistake(at, form))?;
                Ok(Choice::Between(from, to))
            }
            Some(toml) => one(toml).map(Choice::One),
        }
    }
}

fn section(key: &str) -> Option<&str> {
    key.split_once('.').map(|(section, _)| section)
}

fn place(table: &dyn TableLike, name: &str) -> usize {
    let span = table
        .get_key_value(name)
        .and_then(|(key, item)| key.span().or(item.span()));
    span.map_or(0, |span| span.start)
}

fn tables<'a>(
    name: &str,
    item: &'a Item,
    at: usize,
    most: usize,
) -> Checked<Vec<(usize, &'a dyn TableLike)>> {
    let start = |span: Option<std::ops::Range<usize>>| span.map_or(at, |span| span.start);
    let tables: Option<Vec<(usize, &dyn TableLike)>> = match item {
        Item::ArrayOfTables(tables) => {
            Some(tables.iter().map(|t| (start(t.span()), t as _)).collect())
        }
        Item::Value(Toml::Array(list)) => (list.iter())
            .map(|toml| Some((start(toml.span()), toml.as_inline_table()? as _)))
            .collect(),
        // One table, as `[flows]` or `flows.count = 4`, can mean only one thing.
        _ => item.as_table_like().map(|table| vec![(at, table)]),
    };
    match tables {
        Some(tables) if tables.len() > most => Err(Mistake::new(
            at,
            format!("there can be at most {most} [[{name}]]"),
        )),
        Some(tables) if !tables.is_empty() => Ok(tables),
        _ => Err(Mistake::new(
            at,
            format!("{name} takes tables: write [[{name}]], then its keys"),
        )),
    }
}

fn unknown(key: &str, scope: Scope) -> String {
    let names = |keys: &[Keys]| -> Vec<&'static str> {
        keys.iter()
            .flat_map(|keys| keys.iter())
            .map(|key| key.0)
            .collect()
    };
    let last = |key: &'_ str| key.rsplit('.').next().unwrap_or_default().to_owned();
    let (here, anywhere) = (
        names(scope.keys),
        names(&[keys::CAMPAIGN, keys::RUN, keys::CONTRACT, keys::LINE]),
    );
    let problem = format!("unknown key {key:?}");
    if anywhere.contains(&key) {
        return format!("{key} can't be set here: it belongs at the top level of the file");
    }
    if let Some(home) = here.iter().find(|name| last(name) == last(key)) {
        return match section(home) {
            Some(section) => format!("{problem}: did you mean {home}, in [{section}]?"),
            None => format!("{problem}: {home} goes above the first [table]"),
        };
    }
    let mut siblings: Vec<_> = match section(key) {
        Some(own) => (here.iter())
            .filter_map(|name| name.strip_prefix(own)?.strip_prefix('.'))
            .collect(),
        None => here
            .iter()
            .map(|name| section(name).unwrap_or(name))
            .collect(),
    };
    if section(key).is_none() && scope.prefix.is_empty() {
        siblings.extend(ARRAYS.map(|array| array.0));
        siblings.push("cases");
    }
    siblings.sort_unstable();
    siblings.dedup();
    // CIR, EIR and MIR lie a letter apart, so the nearest word is no good guess.
    if section(key).is_some_and(keys::has_terms) {
        let others = siblings.iter().filter(|it| Term::named(it).is_none());
        return match Term::meant_by(&last(key), &Vec::from_iter(others.copied())) {
            Some(close) => format!("{problem}: did you mean {close}?"),
            None => format!("{problem}: choose from {}", siblings.join(", ")),
        };
    }
    format!("{problem}: {}", advice(&last(key), siblings))
}
