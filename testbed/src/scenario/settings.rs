//! The keys that a scenario sets, by their full names: `path.rtt`, `flows.2.count`.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::mistake::Mistake;
use super::value::{FromValue, Value};

#[derive(Clone, Debug)]
pub struct Entry<T> {
    pub value: T,
    /// The key's offset in the text.
    pub at: usize,
}

/// What the file gives for one key.
#[derive(Clone, Debug)]
pub enum Choice {
    One(Value),
    /// Shared, since a long list would otherwise be copied for each of its values.
    Sweep(Arc<[Value]>),
    Between(Value, Value),
}

/// A value for each key. A table of an array is a key too (`flows.2`), so an empty one counts.
#[derive(Clone, Debug)]
pub struct KeyMap<T>(pub BTreeMap<String, Entry<T>>);

/// The file's top level, or one of its cases.
pub type Layer = KeyMap<Choice>;
/// One point of the sweep.
pub type Settings = KeyMap<Value>;

pub const ARRAYS: [&str; 5] = ["flows", "changes", "legs", "hosts", "udp"];

impl<T> Default for KeyMap<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Clone> KeyMap<T> {
    /// These settings with `top` over them. An array in `top` replaces the one here as a whole.
    pub fn under(&self, top: &Self) -> Self {
        let mut merged = self.clone();
        for array in ARRAYS.into_iter().filter(|array| top.len(array) > 0) {
            merged.0.retain(|key, _| !key.starts_with(array));
        }
        for &(one, other) in super::keys::RIVALS {
            if top.has(one) || top.has(other) {
                merged.0.retain(|key, _| key != one && key != other);
            }
        }
        merged.0.extend(top.0.clone());
        merged
    }

    /// The keys under `prefix`, without it.
    pub fn part(&self, prefix: &str) -> Self {
        let prefix = format!("{prefix}.");
        let inside = (self.0.range(prefix.clone()..))
            .map_while(|(key, entry)| Some((key.strip_prefix(&prefix)?.into(), entry.clone())));
        Self(inside.collect())
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    /// How many tables an array has.
    pub fn len(&self, array: &str) -> usize {
        (1..)
            .take_while(|n| self.has(&format!("{array}.{n}")))
            .count()
    }

    /// Blames the first of `keys` that is set.
    pub fn mistake(&self, keys: &[&str], message: impl fmt::Display) -> Mistake {
        let at = keys.iter().find_map(|key| Some(self.0.get(*key)?.at));
        Mistake::new(at, message)
    }
}

impl Layer {
    /// The value of a key that isn't swept.
    pub fn one(&self, key: &str) -> Option<&Value> {
        match &self.0.get(key)?.value {
            Choice::One(value) => Some(value),
            _ => None,
        }
    }
}

impl Settings {
    pub fn get<T: FromValue>(&self, key: &str) -> Option<T> {
        T::from_value(self.value(key)?)
    }

    pub fn value(&self, key: &str) -> Option<&Value> {
        self.0.get(key).map(|entry| &entry.value)
    }

    pub fn is(&self, key: &str, word: &str) -> bool {
        matches!(self.value(key), Some(Value::Text(text)) if text == word)
    }

    /// Each table of an array. Its own place in the text is under the empty key.
    pub fn tables(&self, array: &str) -> Vec<Settings> {
        let table = |number| {
            let name = format!("{array}.{number}");
            let mut table = self.part(&name);
            table.0.insert(String::new(), self.0[&name].clone());
            table
        };
        (1..=self.len(array)).map(table).collect()
    }
}
