//! Scenarios drawn from the tables of keys, for tests with fixed seeds.

use estp_units::{Rate, Share, Size, Span};

use super::keys::{self, Keys, MODULE_ALGORITHMS};
use super::value::Kind;
use crate::random::Random;

pub struct Generator(pub Random);

impl Generator {
    pub fn below(&mut self, bound: usize) -> usize {
        (self.0.bits() % bound as u64) as usize
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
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
            Kind::Depth => match self.below(3) {
                0 => self.amount(1, 1000).to_string(),
                1 => format!("{}B", self.amount(1, 1_000_000_000)),
                _ => format!("{}us", self.amount(1, 60_000_000)),
            },
            Kind::Flag => self.pick(&["true", "false"]).into(),
            Kind::Word(words) => self.pick(words).into(),
            Kind::Algorithm => {
                self.pick(MODULE_ALGORITHMS).to_owned() + self.pick(&["", "", "+shaper"])
            }
            Kind::Triple(least) => format!("{least} ").repeat(3),
            Kind::Bucket(least) => match self.below(4) {
                0 => format!("{}us", self.amount(1, 60_000_000)),
                _ => format!("{}B", self.amount(least.bytes(), 1_000_000_000)),
            },
            Kind::Factor => self.amount(1, 100).to_string(),
            Kind::Either(first, second) => {
                let kind = self.pick(&[first, second, second]);
                return self.value(*kind);
            }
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

    pub fn scenario(&mut self) -> String {
        let mut text = String::from("algorithms = \"reno\"\npath.rtt = \"1s\"\ndraws = 2\n");
        text += self.pick(&["", "contract.cir = \"10M\"\n"]);
        text += self.pick(&["", "bottleneck.rate = \"20M\"\n"]);
        text += &self.lines(keys::RUN, 3, &text);
        text += &self.lines(keys::CONTRACT, 1, &text);
        text += &self.lines(keys::LINE, 4, &text);
        for (head, keys) in [
            ("[[flows]]\n", keys::FLOW),
            ("[[changes]]\nat = \"50ms\"\n", keys::LINE),
            ("[[hosts]]\n", keys::HOST),
            ("[[udp]]\nrate = \"1M\"\n", &keys::UDP[2..]),
            ("[[legs]]\n", keys::LEG),
            ("[[cases]]\nname = \"x\"\n", keys::LINE),
        ] {
            for _ in 0..self.pick(&[0, 0, 0, 0, 1, 1, 2]) {
                text += &(head.to_owned() + &self.lines(keys, 3, ""));
            }
        }
        text
    }

    /// One flow on a line with a bottleneck, where `tc` has the most limits of its own.
    pub fn narrow_line(&mut self) -> String {
        let mut text = String::from("algorithms = \"reno\"\n");
        for (key, kind) in keys::LINE.iter().chain(keys::RUN) {
            let in_four = match *key {
                "path.rtt" | "bottleneck.rate" | "bottleneck.ecn" => 4,
                "bottleneck.queue" | "path.port" | "path.mtu" => 2,
                "policer.cir" | "bottleneck.green" | "bottleneck.red_probability" => 1,
                _ => 0,
            };
            if self.below(4) < in_four {
                text += &format!("{key} = {}\n", self.value(*kind));
            }
        }
        text += self.pick(&["", "bottleneck.kind = \"red\"\n"]);
        text.clone() + &self.lines(keys::LINE, 2, &text)
    }

    /// A few slips of the keyboard.
    pub fn damage(&mut self, text: &str) -> String {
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
