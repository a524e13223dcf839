//! Properties of the parser, on scenarios drawn from the tables of keys with fixed seeds.

use estp_units::{Rate, Share, Size, Span};

use super::keys::{self, Keys};
use super::value::Kind;
use super::{Scenario, Source, MODULE_ALGORITHMS};
use crate::line::{Devices, Emulation};
use crate::plan::Plan;
use crate::random::Random;
use crate::results::Clock;

const TABLES: [Keys; 6] = [
    keys::CAMPAIGN,
    keys::RUN,
    keys::LINE,
    keys::FLOW,
    keys::CHANGE,
    keys::LEG,
];

struct Generator(Random);

impl Generator {
    fn below(&mut self, bound: usize) -> usize {
        (self.0.bits() % bound as u64) as usize
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// Often an end of the range, and otherwise spread over its orders of magnitude.
    fn amount(&mut self, least: u64, most: u64) -> u64 {
        let (low, high) = (least.max(1) as f64, most as f64);
        let inside = (low * (high / low).powf(self.0.fraction())) as u64;
        self.pick(&[least, most, inside, inside, inside, inside])
            .clamp(least, most)
    }

    fn value(&mut self, kind: Kind) -> String {
        let text = match kind {
            Kind::Speed(a, b) => Rate::from_bps(self.amount(a.bps(), b.bps())).to_string(),
            Kind::Bytes(a, b) => Size::from_bytes(self.amount(a.bytes(), b.bytes())).to_string(),
            Kind::Time(a, b) => Span::from_nanos(self.amount(a.nanos(), b.nanos())).to_string(),
            Kind::Percent => Share::from_fraction(self.amount(0, 100_000) as f64 / 1e5).to_string(),
            Kind::Count(least, most) => self.amount(least, most).to_string(),
            Kind::Depth => self.pick(&["1", "200", "1B", "3MB", "1us", "60s"]).into(),
            Kind::Flag => self.pick(&["true", "false"]).into(),
            Kind::Word(words) => self.pick(words).into(),
            Kind::Algorithm => self.pick(MODULE_ALGORITHMS).into(),
            Kind::Triple(least) => format!("{least} ").repeat(3),
            Kind::Text => "text".into(),
        };
        format!("{text:?}")
    }

    /// Up to `most` of `keys`, each with a value, a list or a range.
    fn lines(&mut self, keys: Keys, most: usize, taken: &str) -> String {
        let mut text = String::new();
        for _ in 0..self.below(most + 1) {
            let (key, kind) = self.pick(keys);
            let (a, b) = (self.value(kind), self.value(kind));
            if key != "draws" && !taken.contains(key) && !text.contains(key) {
                text += &match self.below(12) {
                    0 => format!("{key} = [{a}, {b}]\n"),
                    1 => format!("{key} = {{ from = {a}, to = {b} }}\n"),
                    _ => format!("{key} = {a}\n"),
                };
            }
        }
        text
    }

    fn scenario(&mut self) -> String {
        let mut text = String::from("algorithms = \"reno\"\npath.rtt = \"1s\"\ndraws = 2\n");
        text += self.pick(&["", "contract.cir = \"10M\"\n"]);
        text += self.pick(&["", "bottleneck.rate = \"20M\"\n"]);
        text += &self.lines(keys::RUN, 3, &text);
        text += &self.lines(keys::LINE, 4, &text);
        for (head, keys) in [
            ("[[flows]]\n", keys::FLOW),
            ("[[changes]]\nat = \"50ms\"\n", keys::LINE),
            ("[[legs]]\n", keys::LEG),
            ("[[cases]]\nname = \"x\"\n", keys::LINE),
        ] {
            for _ in 0..self.pick(&[0, 0, 0, 0, 1, 1, 2]) {
                text += &(head.to_owned() + &self.lines(keys, 3, ""));
            }
        }
        text
    }

    /// A few slips of the keyboard.
    fn damage(&mut self, text: &str) -> String {
        let slips: Vec<char> = "\"'[]{}=.,#\n\\0-e µ“\u{1b}".chars().collect();
        let mut letters: Vec<char> = text.chars().collect();
        for _ in 0..=self.below(3) {
            let at = self.below(letters.len());
            match self.below(3) {
                0 => drop(letters.remove(at)),
                1 => letters.insert(at, self.pick(&slips)),
                _ => letters[at] = self.pick(&slips),
            }
        }
        letters.into_iter().collect()
    }
}

fn check(text: &str) -> Result<Scenario, String> {
    let source = Source {
        origin: "x.toml".into(),
        text: text.into(),
    };
    source.check(&[]).map_err(|error| error.to_string())
}

/// Either every run can be carried out, or the refusal is short and quotes the line that it names.
fn is_accepted(text: &str) -> bool {
    let scenario = match check(text) {
        Ok(scenario) => scenario,
        Err(message) => {
            assert!(
                message.len() < 1000 && !message.contains('\u{1b}'),
                "{message}"
            );
            let number = message.split(':').nth(1).unwrap().parse::<usize>();
            if let Ok(number) = number {
                let line = text.lines().nth(number - 1).unwrap_or_default();
                let start: String = line
                    .chars()
                    .take_while(|c| !c.is_control())
                    .take(20)
                    .collect();
                assert!(
                    message.contains(&format!("{number} | {start}")),
                    "{message}"
                );
            }
            return false;
        }
    };
    assert_eq!(scenario.plans().count() as u32, scenario.runs(), "{text}");
    for plan in scenario.plans().take(4) {
        let sent = serde_json::to_string(&plan).unwrap();
        assert_eq!(serde_json::from_str::<Plan>(&sent).unwrap(), plan, "{text}");
        assert!(plan.flows().next().is_some(), "{text}");
        let devices = Devices {
            sender: "a".into(),
            receiver: "b".into(),
            shared: false,
        };
        let emulation = Emulation::new(&plan, devices, Clock::Virtual);
        for command in plan.lines().flat_map(|line| emulation.set_up(line)) {
            let words = command.arguments;
            assert!(
                !words.contains("NaN") && !words.contains("inf"),
                "{words}\n{text}"
            );
        }
    }
    true
}

#[test]
fn any_mix_of_keys_is_sound_or_refused() {
    let scenarios = (0..3000).map(|seed| Generator(Random::new(seed)).scenario());
    let accepted = scenarios.filter(|text| is_accepted(text)).count();
    assert!((300..2700).contains(&accepted), "{accepted} were accepted");
}

#[test]
fn a_damaged_file_is_sound_or_refused() {
    let damaged = (0..3000).map(|seed| {
        let mut generator = Generator(Random::new(seed));
        let text = generator.scenario();
        generator.damage(&text)
    });
    let accepted = damaged.filter(|text| is_accepted(text)).count();
    assert!((1..1000).contains(&accepted), "{accepted} were accepted");
}

#[test]
fn of_overlapping_changes_the_latest_to_begin_holds() {
    for seed in 0..100 {
        let mut generator = Generator(Random::new(seed));
        let mut text =
            String::from("algorithms = \"reno\"\npath = { rtt = \"100ms\", port = \"100M\" }\n");
        let mut changes = Vec::new();
        for value in 1..=8 {
            let at = generator.below(20) as u64;
            let until = at + 1 + generator.below(15) as u64;
            let (key, unit) = generator.pick(&[("rtt", "ms"), ("port", "M")]);
            text += &format!("[[changes]]\nat = \"{at}s\"\nuntil = \"{until}s\"\npath.{key} = \"{value}{unit}\"\n");
            changes.push((at..until, key, value));
        }
        let plan = check(&text).unwrap().plan(0).unwrap();
        for second in 0..30 {
            let expected = |wanted| {
                let in_force = changes
                    .iter()
                    .filter(|it| it.1 == wanted && it.0.contains(&second));
                in_force.max_by_key(|it| it.0.start).map_or(100, |it| it.2)
            };
            let latest = plan
                .changes
                .iter()
                .rfind(|it| it.at <= Span::from_secs(second));
            let line = latest.map_or(&plan.line, |change| &change.line);
            assert_eq!(line.rtt, Span::from_millis(expected("rtt")), "{text}");
            assert_eq!(line.port, Rate::from_mbit(expected("port")), "{text}");
        }
    }
}

#[test]
fn the_manual_names_every_key() {
    let manual = include_str!("../../../docs/scenarios.md");
    for (key, _) in TABLES.into_iter().flatten() {
        let last = key.rsplit('.').next().unwrap();
        let named = [key, last]
            .iter()
            .any(|name| manual.contains(&format!("`{name}`")));
        assert!(named, "docs/scenarios.md lacks {key}");
    }
}
