//! The points of a scenario: each case, with each combination of its lists.

use std::collections::HashSet;
use std::sync::Arc;

use super::mistake::{Checked, Mistake};
use super::settings::{Choice, Entry, Layer, Settings};
use super::value::Value;
use crate::random::Random;
use crate::results::{Setting, Swept, MAX_RUNS};

/// Over all points. It bounds the time and the memory that a check takes.
const MAX_KEYS: u64 = 5_000_000;
/// In one case. Each is a column of the report, which sets every one against the others.
const MAX_LISTS: usize = 100;

pub struct Sweep {
    base: Layer,
    cases: Vec<Case>,
    /// For each case, the number of points up to its end.
    ends: Vec<u64>,
    /// The lists of the top level that every case keeps. Only these can be a report's axes.
    axes: Vec<String>,
    seed: u64,
}

struct Case {
    name: Option<String>,
    /// Without the top level, of which each case would otherwise hold a copy.
    own: Layer,
    /// The keys that have a list, in the order of the file, but the algorithms last.
    lists: Vec<(String, Arc<[Value]>)>,
    draws: u64,
}

pub struct Combination {
    pub settings: Settings,
    pub swept: Vec<Swept>,
}

impl Sweep {
    pub fn new(base: &Layer, cases: &[Layer], seed: u64, repetitions: u64) -> Checked<Self> {
        let mut names = HashSet::new();
        let mut sweep = Self {
            base: base.clone(),
            cases: Vec::new(),
            ends: Vec::new(),
            axes: lists(base).into_iter().map(|list| list.0).collect(),
            seed,
        };
        let only = [Layer::default()];
        let (mut points, mut keys) = (0.0, 0.0);
        for layer in if cases.is_empty() { &only } else { cases } {
            let whole = base.under(layer);
            let case = Case::new(layer, &whole)?;
            if !names.insert(case.name.clone()) {
                return Err(layer.mistake(&["name"], "two cases have this name: change one"));
            }
            points += case.points();
            keys += case.points() * whole.0.len() as f64;
            check_size(&case, &whole, points * repetitions as f64, keys)?;
            sweep
                .axes
                .retain(|key| key != "algorithms" && whole.has(key));
            sweep.cases.push(case);
            sweep.ends.push(points as u64);
        }
        Ok(sweep)
    }

    pub fn len(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    pub fn point(&self, index: u64) -> Option<Combination> {
        let position = self.ends.partition_point(|end| *end <= index);
        let case = self.cases.get(position)?;
        let first = self.ends[position] - case.points() as u64;
        Some(self.point_of(case, index - first))
    }

    fn point_of(&self, case: &Case, mut index: u64) -> Combination {
        let (whole, mut settings) = (self.base.under(&case.own), Settings::default());
        // What differs within the case but is no axis goes into its name.
        let mut details = Vec::new();
        for (key, values) in case.lists.iter().rev() {
            let value = values[(index % values.len() as u64) as usize].clone();
            index /= values.len() as u64;
            if key != "algorithms" && !self.axes.contains(key) {
                details.insert(0, detail(key, &value));
            }
            let at = whole.0[key].at;
            settings.0.insert(key.clone(), Entry { value, at });
        }
        let mut random = Random::new(self.seed).fork(u64::MAX).fork(index);
        let mut drawn = Vec::new();
        for (key, Entry { value, at }) in whole.0 {
            let value = match value {
                Choice::One(value) => value,
                Choice::Sweep(_) => continue,
                Choice::Between(from, to) => {
                    let value = from.towards(&to, random.fraction()).unwrap_or(from);
                    drawn.push(detail(&key, &value));
                    value
                }
            };
            settings.0.insert(key, Entry { value, at });
        }
        let number = (!drawn.is_empty()).then(|| format!("draw {}", index + 1));
        let name: Vec<_> = (case.name.clone().into_iter().chain(number))
            .chain(drawn)
            .chain(details)
            .collect();
        let name = (!name.is_empty()).then(|| Swept {
            key: "case".into(),
            value: Setting::Text(name.join(", ")),
        });
        let axes = self.axes.iter().map(|key| Swept {
            key: key.clone(),
            value: settings.0[key].value.setting(),
        });
        let swept = name.into_iter().chain(axes).collect();
        Combination { settings, swept }
    }
}

impl Case {
    fn new(own: &Layer, whole: &Layer) -> Checked<Self> {
        let range = (whole.0.values()).find(|entry| matches!(entry.value, Choice::Between(..)));
        let draws = match (range, whole.one("draws")) {
            (None, _) => 1,
            (Some(_), Some(Value::Count(draws))) => *draws,
            (Some(range), _) => {
                let message = "a range is drawn from at random: add draws = 20, say, at the top";
                return Err(Mistake::new(range.at, message));
            }
        };
        Ok(Self {
            name: whole.one("name").map(Value::to_string),
            lists: lists(whole),
            draws,
            own: own.clone(),
        })
    }

    /// In floating point, since a careless product overflows any integer.
    fn points(&self) -> f64 {
        let lengths = self.lists.iter().map(|list| list.1.len() as f64);
        lengths.product::<f64>() * self.draws as f64
    }
}

/// `runs` and `keys` are the totals up to and with `case`.
fn check_size(case: &Case, whole: &Layer, runs: f64, keys: f64) -> Checked<()> {
    let so_far =
        (case.name.as_ref()).map_or(String::new(), |name| format!(" up to the case {name:?}"));
    let message = if runs > f64::from(MAX_RUNS) {
        format!(
            "the lists and repetitions multiply to {runs} runs{so_far}, and a campaign has at most \
             {MAX_RUNS}: shorten a list, or name the combinations that matter as [[cases]]"
        )
    } else if keys > MAX_KEYS as f64 {
        format!(
            "the combinations have {keys} keys{so_far}, and a campaign has at most {MAX_KEYS}: \
             shorten a list, or use fewer [[changes]] and [[flows]]"
        )
    } else if case.lists.len() > MAX_LISTS {
        format!("at most {MAX_LISTS} keys can have a list: write a single value without [ ]")
    } else {
        return Ok(());
    };
    let longest = case.lists.iter().max_by_key(|list| list.1.len());
    let longest = longest.map_or("", |list| &list.0);
    Err(whole.mistake(&[longest, "draws", "name"], message))
}

fn lists(layer: &Layer) -> Vec<(String, Arc<[Value]>)> {
    let mut lists: Vec<_> = (layer.0.iter())
        .filter_map(|(key, entry)| match &entry.value {
            Choice::Sweep(values) => Some((key.clone(), values.clone())),
            _ => None,
        })
        .collect();
    lists.sort_by_key(|(key, _)| (key == "algorithms", layer.0[key].at));
    lists
}

fn detail(key: &str, value: &Value) -> String {
    match (key.split('.').next(), key.rsplit('.').next().unwrap_or(key)) {
        (Some("hosts"), "count") => format!("hosts {value}"),
        (Some("udp"), "rate") => format!("udp {value}"),
        (_, name) => format!("{name} {value}"),
    }
}
